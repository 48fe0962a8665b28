#!/bin/bash
#SBATCH --job-name=hallmpi
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
##SBATCH --partition=...   # SITE: and --account, if you need them
#
# A job that goes back into the queue until its input is done:  sbatch jobscripts/requeue.sh INPUT.toml
# hallmpi learns from SLURM when the allocation ends, checkpoints before that, and exits 75.
# `scancel --signal=USR1 JOB` does the same at once; plain `scancel JOB` ends the job for good.
set -euo pipefail

# SITE: load the modules that you built with, and name the environment. `hallmpi launch` picks the launcher
# that fits its MPI; HALLMPI_LAUNCHER names another, such as "srun --mpi=pmix_v4".
# module load openmpi hdf5
hallmpi=("${HALLMPI_VENV:-.venv}/bin/python" -m hallmpi)
most_restarts=100

if [[ " $* " == *" --fresh "* ]]; then
    echo "--fresh would discard the work at every restart. Delete the output instead." >&2
    exit 2
fi

# The shell acts on a signal only while it waits, so hallmpi runs in the background.
"${hallmpi[@]}" launch "${@:-inputs/na07.toml}" &
child=$!
trap 'kill -USR1 "$child" 2>/dev/null || true' USR1
# SLURM sends SIGTERM when it cancels or pre-empts the job, and then decides about requeueing itself.
trap 'most_restarts=0; kill -USR1 "$child" 2>/dev/null || true' TERM
while kill -0 "$child" 2>/dev/null; do wait "$child" || true; done
status=0
wait "$child" || status=$?
if [ "$status" -eq 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "$most_restarts" ]; then
    echo "Requeueing job $SLURM_JOB_ID."
    scontrol requeue "$SLURM_JOB_ID" || echo "Submit it again to go on." >&2
fi
exit "$status"
