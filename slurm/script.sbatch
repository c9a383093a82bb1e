#!/usr/bin/env bash
# A script of your own. Its branches resume after a requeue if they have an `output` folder.
# From any folder: sbatch CLONE/slurm/script.sbatch SCRIPT.py [ITS ARGUMENTS]
#SBATCH --job-name=parhopf
#SBATCH --ntasks=64
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
if [[ ! -f ${1:-} ]]; then
    echo "parhopf: there is no script '${1:-}'. Usage: sbatch slurm/script.sbatch SCRIPT.py [ITS ARGUMENTS]" >&2
    exit 2
fi
# SLURM runs a copy of this file, but knows where it came from.
submitted=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o | head -n 1)
if [[ -z ${PARHOPF_HOME:-} && $submitted == *script.sbatch* ]]; then
    clone=${submitted%%script.sbatch*}..
    [[ ! -e $clone/slurm/common.sh ]] || PARHOPF_HOME=$clone
fi
source "${PARHOPF_HOME:-$PWD}/slurm/common.sh" || exit

warm "$(basename "$1" .py)"
resumable python -u "$@"
