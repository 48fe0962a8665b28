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

# SITE: load the modules that you built with, name the environment, and pick from `srun --mpi=list`.
# module load openmpi hdf5
venv=${HALLMPI_VENV:-.venv}
launch=(srun --mpi=pmix)
most_restarts=100

if [[ " $* " == *" --fresh "* ]]; then
    echo "--fresh would discard the work at every restart. Delete the output instead." >&2
    exit 2
fi
# SLURM sends SIGTERM when it cancels or pre-empts the job, and then decides about requeueing itself.
trap 'exit 75' TERM

status=0
"${launch[@]}" "$venv/bin/python" -m hallmpi "${@:-inputs/na07.toml}" || status=$?
if [ "$status" -eq 75 ] && [ "${SLURM_RESTART_COUNT:-0}" -lt "$most_restarts" ]; then
    echo "Requeueing job $SLURM_JOB_ID."
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
