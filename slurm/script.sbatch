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
script_folder=$(dirname "$(readlink -f "$1")") # which an image must see

# SLURM runs a copy of this file, but knows where it came from.
submitted=$(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%o | head -n 1)
if [[ -z ${PARHOPF_HOME:-} && $submitted == *.sbatch* ]]; then
    clone=$(dirname "$(readlink -f "${submitted%%.sbatch*}.sbatch")")/..
    [[ ! -e $clone/slurm/common.sh ]] || PARHOPF_HOME=$clone
fi
if [[ ! -e ${PARHOPF_HOME:-$PWD}/slurm/common.sh ]]; then
    echo "parhopf: there is no clone at ${PARHOPF_HOME:-$PWD}. Name yours in PARHOPF_HOME." >&2
    exit 2
fi
source "${PARHOPF_HOME:-$PWD}/slurm/common.sh"

warm "$(basename "$1" .py)"
resumable python -u -P -m parhopf.cli.script "$@"
