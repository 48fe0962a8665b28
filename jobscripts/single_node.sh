#!/bin/bash
#SBATCH --job-name=hallmpi
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
##SBATCH --partition=...   # SITE: and --account, if you need them
#
# One input on one node:  sbatch jobscripts/single_node.sh inputs/na07.toml
# hallmpi checkpoints and exits 75 before the time is up, or on `scancel --signal=USR1 JOB`.
# Submit it again to go on.
set -euo pipefail

# SITE: load the modules that you built with, and name the environment. `hallmpi launch` picks the launcher
# that fits its MPI; HALLMPI_LAUNCHER names another, such as "srun --mpi=pmix_v4".
# module load openmpi hdf5
hallmpi=("${HALLMPI_VENV:-.venv}/bin/python" -m hallmpi)

# With `exec`, a signal to this script reaches hallmpi.
exec "${hallmpi[@]}" launch "${@:-inputs/na07.toml}"
