#!/bin/bash
#SBATCH --job-name=hallmpi
#SBATCH --ntasks=256
#SBATCH --mem-per-cpu=500M
#SBATCH --time=04:00:00
##SBATCH --partition=...   # SITE: and --account, if you need them
#
# 256 ranks on as many nodes as they take:  sbatch jobscripts/multi_node.sh inputs/na07_exact.toml
# All nodes must see the folder of the output.
set -euo pipefail

# SITE: load the modules that you built with, and name the environment. `hallmpi launch` picks the launcher
# that fits its MPI; HALLMPI_LAUNCHER names another, such as "srun --mpi=pmix_v4".
# module load openmpi hdf5
hallmpi=("${HALLMPI_VENV:-.venv}/bin/python" -m hallmpi)

trap 'exit 75' USR1
"${hallmpi[@]}" launch doctor
# With `exec`, a signal to this script reaches hallmpi.
exec "${hallmpi[@]}" launch "${@:-inputs/na07_exact.toml}"
