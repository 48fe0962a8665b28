#!/bin/bash
# Build against the cluster's own MPI and parallel HDF5. Run it once on a login node:
#
#   jobscripts/build_on_cluster.sh [VENV]
#
# The kernels choose their vector instructions at run time, so compute nodes may have other CPUs.
set -euo pipefail

# SITE: load Python 3.11 or later, an MPI with mpicc, and an HDF5 built for that MPI.
# module load python openmpi hdf5
# SITE: name the folder that holds HDF5's include/ and lib/. Modules often set one of these.
export HDF5_DIR=${HDF5_DIR:-${HDF5_ROOT:-${EBROOTHDF5:?set HDF5_DIR to the folder of a parallel HDF5}}}

venv=$(realpath -m "${1:-.venv}")
ROUTE=system "$(dirname "$0")/../scripts/install.sh" "$venv"
"$venv/bin/python" -m hallmpi doctor
