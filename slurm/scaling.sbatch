#!/usr/bin/env bash
# Strong and weak scaling of one continuation step, on 1, 8, 64, ... ranks up to those of the job.
# From the root of a clone: sbatch --ntasks=512 slurm/scaling.sbatch [NX NY NZ]. The cells are those on one rank.
#SBATCH --job-name=scaling
#SBATCH --ntasks=64
#SBATCH --time=02:00:00
source "${PARHOPF_HOME:-$PWD}/slurm/common.sh"

cells=("${1:-28}" "${2:-14}" "${3:-7}")
measure=${PARHOPF_HOME:-$PWD}/benchmarks/scaling.py
warm scaling python "$measure" 12 8 5
for ((count = 1, factor = 1; count <= SLURM_NTASKS; count *= 8, factor *= 2)); do
    nodes=$(((count * SLURM_JOB_NUM_NODES + SLURM_NTASKS - 1) / SLURM_NTASKS))
    for kind in "strong ${STRONG_FACTOR:-2}" "weak $factor"; do
        read -r label times <<<"$kind"
        row=$(ranks --nodes="$nodes" --ntasks="$count" "${enter[@]}" python "$measure" \
            $((times * cells[0])) $((times * cells[1])) $((times * cells[2])))
        # parhopf's own notices come before the row.
        echo "$label: $(tail -n 1 <<<"$row")"
    done
done
