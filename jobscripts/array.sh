#!/bin/bash
#SBATCH --job-name=hallmpi
#SBATCH --nodes=1
#SBATCH --ntasks=8
#SBATCH --time=01:00:00
#SBATCH --array=0
##SBATCH --partition=...   # SITE: and --account, if you need them
#
# One array task for each input:  sbatch --array=0-2 jobscripts/array.sh a.toml b.toml c.toml
# Each output lies beside its input, so inputs of one name in different folders do not collide.
set -euo pipefail

# SITE: load the modules that you built with, and name the environment. `hallmpi launch` picks the launcher
# that fits its MPI; HALLMPI_LAUNCHER names another, such as "srun --mpi=pmix_v4".
# module load openmpi hdf5
hallmpi=("${HALLMPI_VENV:-.venv}/bin/python" -m hallmpi)

inputs=("$@")
input=${inputs[SLURM_ARRAY_TASK_ID]:?there are more array tasks than inputs}
# With `exec`, a signal to this script reaches hallmpi.
exec "${hallmpi[@]}" launch "$input" -o "${input%.toml}.h5"
