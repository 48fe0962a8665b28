#!/bin/bash
#SBATCH --job-name=hallmpi
#SBATCH --ntasks=256
#SBATCH --mem-per-cpu=500M
#SBATCH --time=04:00:00
##SBATCH --partition=...   # SITE: and --account, if you need them
#
# 256 ranks on as many nodes as they take:  sbatch jobscripts/multi_node.sh inputs/na07_paper.toml
# All nodes must see the folder of the output.
set -euo pipefail

# SITE: load the modules that you built with, name the environment, and pick from `srun --mpi=list`.
# module load openmpi hdf5
venv=${HALLMPI_VENV:-.venv}
launch=(srun --mpi=pmix)

"${launch[@]}" "$venv/bin/python" -m hallmpi doctor
"${launch[@]}" "$venv/bin/python" -m hallmpi "${@:-inputs/na07_paper.toml}"
