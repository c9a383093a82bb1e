#!/usr/bin/env bash
# The 3D Brusselator.
# From the root of a clone: sbatch slurm/brusselator3d.sbatch [OPTIONS OF parhopf run]
#SBATCH --job-name=brusselator3d
#SBATCH --ntasks=64
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
source "${PARHOPF_HOME:-$PWD}/slurm/common.sh"

warm brusselator3d
resumable parhopf run brusselator3d --cells 40 38 36 --keep 3 "$@"
