#!/usr/bin/env bash
# The 3D Ginzburg-Landau equation.
# From the root of a clone: sbatch slurm/cgl3d.sbatch [OPTIONS OF parhopf run]
#SBATCH --job-name=cgl3d
#SBATCH --ntasks=64
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
source "${PARHOPF_HOME:-$PWD}/slurm/common.sh"

warm cgl3d
resumable parhopf run cgl3d --cells 124 62 31 --keep 3 "$@"
