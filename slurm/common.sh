# Sourced by the jobs in this folder: how ranks start, where forms are compiled, and how a job outlives its time limit.
#
# PARHOPF_HOME   the clone (default: where sbatch was called)
# PARHOPF_IMAGE  an Apptainer image to run in, in place of the clone's stack
# PARHOPF_CACHE  where compiled forms wait between jobs (default: .forms where sbatch was called)
# PARHOPF_GRACE  seconds to wait for a checkpoint after SLURM's warning (default: 540)
# PARHOPF_MPI    srun's --mpi (default: pmix)
set -euo pipefail

export OMP_NUM_THREADS=1
# Thousands of small files would crawl on a shared disk, so each node compiles into its own.
export FIREDRAKE_CACHE_DIR=${SLURM_TMPDIR:-${TMPDIR:-/tmp}}/parhopf-$SLURM_JOB_ID
forms=${PARHOPF_CACHE:-$PWD/.forms}

if [[ -n ${PARHOPF_IMAGE:-} ]]; then
    enter=("$(command -v apptainer || command -v singularity)" run --bind "$FIREDRAKE_CACHE_DIR" "$PARHOPF_IMAGE")
else
    enter=("${PARHOPF_HOME:-$PWD}/run")
fi

on_each_node() { srun --ntasks="$SLURM_JOB_NUM_NODES" --ntasks-per-node=1 --mpi=none --overlap "$@"; }

ranks() { srun --mpi="${PARHOPF_MPI:-pmix}" --cpu-bind=cores --kill-on-bad-exit "$@"; }

# warm NAME COMMAND...: compile the forms once, by a small run on one rank, and give every node a copy.
warm() {
    local archive  # kernels are tuned to the processor
    archive=$forms/$1-$(grep -m 1 -i -E '^(flags|features)' /proc/cpuinfo | cksum | cut -d ' ' -f 1).tar
    shift
    trap 'on_each_node rm -rf "$FIREDRAKE_CACHE_DIR"' EXIT
    on_each_node mkdir -p "$FIREDRAKE_CACHE_DIR"
    if [[ ! -e $archive ]]; then
        ranks --nodes=1 --ntasks=1 --nodelist="$SLURMD_NODENAME" "${enter[@]}" "$@" >/dev/null
        mkdir -p "$forms"
        tar -C "$FIREDRAKE_CACHE_DIR" --exclude=./trial -cf "$archive.$SLURM_JOB_ID" .
        mv "$archive.$SLURM_JOB_ID" "$archive"  # jobs of an array may get here at once
    fi
    on_each_node tar -C "$FIREDRAKE_CACHE_DIR" -xf "$archive"
}

# resumable COMMAND...: run it on all ranks. After SLURM's warning it stops at a checkpoint, and the job is requeued.
resumable() {
    local status=0 step
    ((warned)) && requeue
    srun --mpi="${PARHOPF_MPI:-pmix}" --cpu-bind=cores "${enter[@]}" "$@" &
    step=$!
    # srun hands the signal on to the ranks. A step that outlasts the warning is given up; the one before is stored.
    trap 'warned=1; kill -USR1 "$step"; (sleep "${PARHOPF_GRACE:-540}" && kill -TERM "$step") &' USR1
    while kill -0 "$step" 2>/dev/null; do
        wait "$step" && status=0 || status=$?  # a signal ends `wait` early
    done
    if ((status == 75 || (warned && status))); then
        requeue
    fi
    return "$status"
}

requeue() {
    echo "parhopf: requeueing job $SLURM_JOB_ID"
    on_each_node rm -rf "$FIREDRAKE_CACHE_DIR"
    trap - EXIT
    scontrol requeue "$SLURM_JOB_ID"
    exit 0
}

warned=0
trap 'warned=1' USR1
