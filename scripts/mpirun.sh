#!/usr/bin/env bash
# Start `python ARGUMENTS` on RANKS ranks, with the launcher that belongs to the environment.
#
#   scripts/mpirun.sh VENV RANKS ARGUMENTS...
set -euo pipefail
venv=$1 ranks=$2
shift 2
launcher=mpirun
if [ -x "$venv/bin/mpirun" ]; then launcher=$venv/bin/mpirun; fi
# Open MPI refuses root, and more ranks than cores, unless told otherwise. MPICH ignores these.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
# Under SLURM, mpirun may call srun, which would wait for the CPUs that an interactive step holds.
if [ -n "${SLURM_STEP_ID:-}" ]; then export SLURM_OVERLAP=1; fi
exec "$launcher" -n "$ranks" "$venv/bin/python" "$@"
