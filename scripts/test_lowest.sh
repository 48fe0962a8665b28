#!/usr/bin/env bash
# Build and run a small job on the lowest versions that pyproject.toml allows. It needs the system's mpicc.
#
#   scripts/test_lowest.sh VENV
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD
venv=$(realpath -m "$1")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

[ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
pip=("$venv/bin/python" -m pip --quiet --disable-pip-version-check)
"$venv/bin/python" scripts/lowest_versions.py | tee "$scratch/lowest.txt"
CFLAGS="-O0 -g0" "${pip[@]}" install --requirement "$scratch/lowest.txt"
# Build in a copy, so that no kernel of another environment is reused or replaced.
mkdir "$scratch/source"
tar --create --exclude='*.so' setup.py pyproject.toml README.md LICENSE hallmpi cython_ext inputs |
    tar --extract --directory "$scratch/source"
"${pip[@]}" install --no-build-isolation --no-deps --force-reinstall "$scratch/source"

cd "$scratch"
"$root/scripts/mpirun.sh" "$venv" 2 -m hallmpi doctor | tee doctor.txt
grep -q '^BLAS .* 1 thread' doctor.txt
"$root/scripts/mpirun.sh" "$venv" 2 -m hallmpi "$root/tests/lowest.toml"
"$venv/bin/hallmpi" plot lowest.h5 >/dev/null
"$venv/bin/python" - <<'PYTHON'
import hallmpi

results = hallmpi.load("lowest.h5")
reference = {"free": 2.44574342, "perturbation": 2.58170986, "dmft": 2.54745653, "atomic": 2.62530502}
reference["dqmc"] = reference["dmft"]  # they differ by less than the error of this short run
for method, hall, error in zip(results["method"], results["hall"], results["hall_error"], strict=True):
    assert abs(hall - reference[method]) < 4 * error + 1e-7, method
PYTHON
