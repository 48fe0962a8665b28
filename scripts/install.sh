#!/usr/bin/env bash
# Set up a virtual environment for this checkout. It never needs root.
#
#   scripts/install.sh [VENV]     ROUTE=system|wheels forces a route; PYTHON names the interpreter
#
# system: the machine's MPI, and h5py compiled against its parallel HDF5.
# wheels: MPICH and a serial h5py from wheels.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${1:-.venv}

hdf5_package() {
    for name in ${HDF5_PKGCONFIG_NAME:-hdf5-openmpi hdf5-mpich}; do
        pkg-config --exists "$name" 2>/dev/null && echo "$name" && return
    done
    return 1
}

route=${ROUTE:-}
if [ -z "$route" ]; then
    route=wheels
    if command -v mpicc >/dev/null && command -v mpirun >/dev/null; then
        if [ -n "${HDF5_DIR:-}" ] || hdf5_package >/dev/null; then route=system; fi
    fi
fi
case $route in
    system) echo "Installing into $venv with the system's MPI and parallel HDF5." ;;
    wheels) echo "Installing into $venv from wheels: MPICH, and serial HDF5 written by rank 0." ;;
    *) echo "ROUTE must be system or wheels, not $route." >&2 && exit 2 ;;
esac

# The two routes cannot share an environment.
if [ -f "$venv/route" ] && [ "$(cat "$venv/route")" != "$route" ]; then rm -rf "$venv"; fi
[ -x "$venv/bin/pip" ] || "${PYTHON:-python3}" -m venv "$venv"
echo "$route" >"$venv/route"
pip=("$venv/bin/python" -m pip --quiet --disable-pip-version-check)
"${pip[@]}" install --upgrade pip "setuptools>=77.0.3"
"${pip[@]}" install wheel "Cython>=3.3" "numpy>=2" scipy pkgconfig

if [ "$route" = wheels ]; then
    "${pip[@]}" install mpich
else
    if [ -n "${HDF5_DIR:-}" ]; then
        # On a cluster, mpi4py must be compiled against the loaded MPI module as well.
        "${pip[@]}" install --no-cache-dir --no-binary mpi4py "mpi4py>=4"
    else
        "${pip[@]}" install "mpi4py>=4"
        HDF5_PKGCONFIG_NAME=$(hdf5_package) || { echo "No parallel HDF5 found. Set HDF5_DIR." >&2 && exit 2; }
        export HDF5_PKGCONFIG_NAME
    fi
    # The wheel is kept, so that it is compiled once for each Python, MPI and HDF5.
    identity=$({ "$venv/bin/python" -V; mpirun --version; echo "${HDF5_DIR:-$(pkg-config --modversion "$HDF5_PKGCONFIG_NAME")}"; } | cksum)
    wheels=${XDG_CACHE_HOME:-$HOME/.cache}/hallmpi/h5py-${identity%% *}
    if ! compgen -G "$wheels/h5py-*.whl" >/dev/null; then
        echo "Compiling h5py for parallel HDF5; this takes a few minutes, once."
        # Build isolation would compile an old mpi4py from source.
        CC=mpicc HDF5_MPI=ON CFLAGS="-O1 -g0" "${pip[@]}" wheel --no-cache-dir --no-build-isolation --no-deps \
            --no-binary h5py --wheel-dir "$wheels" h5py
    fi
    "${pip[@]}" install --force-reinstall --no-deps "$wheels"/h5py-*.whl
fi

echo "Compiling the kernels."
"${pip[@]}" install --no-build-isolation --editable ".[dev]"
touch "$venv/installed"
