#!/usr/bin/env bash
# The 3D Ginzburg-Landau equation for several values of mu, one job each.
# From the root of a clone: sbatch slurm/sweep.sbatch [OPTIONS OF parhopf run]
#SBATCH --job-name=sweep
#SBATCH --array=0-4
#SBATCH --ntasks=16
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
source "${PARHOPF_HOME:-$PWD}/slurm/common.sh"

values=(0.0 0.1 0.2 0.3 0.4)
mu=${values[SLURM_ARRAY_TASK_ID]}
warm cgl3d
resumable parhopf run cgl3d --cells 56 28 15 --set "mu=$mu" --keep 3 --output "output/sweep/mu=$mu" "$@"
