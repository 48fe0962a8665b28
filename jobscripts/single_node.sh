#!/bin/bash
#SBATCH --job-name=hallmpi
#SBATCH --nodes=1
#SBATCH --ntasks=16
#SBATCH --time=01:00:00
##SBATCH --partition=...   # SITE: and --account, if you need them
#
# One input on one node:  sbatch jobscripts/single_node.sh inputs/na07.toml
# hallmpi checkpoints and exits 75 before the time is up. Submit it again to go on.
set -euo pipefail

# SITE: load the modules that you built with, and name the environment.
# module load openmpi hdf5
venv=${HALLMPI_VENV:-.venv}

mpirun -n "$SLURM_NTASKS" "$venv/bin/python" -m hallmpi "${@:-inputs/na07.toml}"
