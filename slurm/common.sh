# Sourced by the jobs in this folder: how ranks start, where forms are compiled, and how a job outlives its time limit.
#
# PARHOPF_HOME      the clone (default: where sbatch was called)
# PARHOPF_IMAGE     an Apptainer image to run in, in place of the clone's stack
# PARHOPF_CACHE     a shared folder, where compiled forms wait between jobs (default: .forms where sbatch was called)
# PARHOPF_GRACE     the most seconds to wait for a checkpoint before the time limit (default: 540)
# PARHOPF_REQUEUES  how often a job may be requeued (default: 50)
# PARHOPF_MPI       srun's --mpi (default: pmix)
set -euo pipefail

# sbatch --export=NAME would keep these, and all that is set below, from the ranks.
export SLURM_EXPORT_ENV=ALL PATH
HOME=${HOME:-~}
export HOME

RESUME_STATUS=75 # of a program that has stopped at a checkpoint
MARGIN=60        # seconds before the time limit that are kept for requeueing
LOOK_INTERVAL=300 # the most seconds between two questions to SLURM about the time left
FOREVER=1000000000

warned=0
trap 'warned=1' USR1

say() { echo "parhopf: $*"; }

fail() {
    say "$*" >&2
    exit 1
}

least() { echo $(($1 < $2 ? $1 : $2)); }

# One task of an array has the array's own number, which would name them all.
job=${SLURM_JOB_ID:?submit this file with sbatch}
[[ -z ${SLURM_ARRAY_JOB_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID

grace=${PARHOPF_GRACE:-540}
most_requeues=${PARHOPF_REQUEUES:-50}
[[ $grace =~ ^(0|[1-9][0-9]*)$ ]] || fail "PARHOPF_GRACE must be a whole number of seconds, not '$grace'."
[[ $most_requeues =~ ^(0|[1-9][0-9]*)$ ]] || fail "PARHOPF_REQUEUES must be a whole number, not '$most_requeues'."

mkdir -p "${PARHOPF_CACHE:-.forms}"
forms=$(readlink -f "${PARHOPF_CACHE:-.forms}")
idle_mark=$forms/$job.idle # the run before this one stored no new point

export OMP_NUM_THREADS=1
# Thousands of small files would crawl on a shared disk, so each node compiles into its own.
FIREDRAKE_CACHE_DIR=$(mktemp --dry-run "${SLURM_TMPDIR:-${TMPDIR:-/tmp}}/parhopf-$SLURM_JOB_ID-XXXXXX")
export FIREDRAKE_CACHE_DIR
unset PYOP2_CACHE_DIR FIREDRAKE_TSFC_KERNEL_CACHE_DIR
export PARHOPF_PROGRESS=$FIREDRAKE_CACHE_DIR/progress # the first rank makes this file when it stores a new point
archive=

if [[ -n ${PARHOPF_IMAGE:-} ]]; then
    [[ -e $PARHOPF_IMAGE ]] || fail "there is no image $PARHOPF_IMAGE. Build it, or name yours in PARHOPF_IMAGE."
    apptainer=$(command -v apptainer || command -v singularity) || fail "neither apptainer nor singularity is on the PATH."
    enter=("$apptainer" --quiet run --bind "$FIREDRAKE_CACHE_DIR" --bind "${script_folder:-$PWD}" "$PARHOPF_IMAGE")
else
    enter=("${PARHOPF_HOME:-$PWD}/run")
fi

on_each_node() {
    srun --nodes="$SLURM_JOB_NUM_NODES" --ntasks="$SLURM_JOB_NUM_NODES" --ntasks-per-node=1 --mpi=none --overlap "$@"
}

ranks() { srun --mpi="${PARHOPF_MPI:-pmix}" --cpu-bind=cores --kill-on-bad-exit "$@"; }

clean_up() {
    trap - EXIT
    rm -f "$idle_mark"
    # A job that is being cancelled can start no further step.
    on_each_node rm -rf "$FIREDRAKE_CACHE_DIR" 2>/dev/null || rm -rf "$FIREDRAKE_CACHE_DIR"
}

on_each_node mkdir -p -m 700 "$FIREDRAKE_CACHE_DIR"
trap clean_up EXIT

# warm NAME [COMMAND...]: give every node the forms that earlier jobs of this name have compiled.
# Where there are none yet, a COMMAND compiles them on one rank.
warm() {
    local name=$1 kinds
    shift
    # ./run names the folder after Firedrake's version and the node's processor.
    mapfile -t kinds < <(on_each_node "${enter[@]}" printenv PYOP2_CACHE_DIR | sort -u)
    ((${#kinds[@]})) || fail "nothing runs through ${enter[*]}; see above."
    if ((${#kinds[@]} > 1)); then
        say "the nodes are not of one kind, so each compiles the forms for itself."
        return
    fi
    archive=$forms/$name-$(basename "$(dirname "${kinds[0]}")").tar
    if [[ -e $archive ]] && ! tar -tf "$archive" &>/dev/null; then
        say "$archive is damaged, so the forms are compiled again."
        rm -f "$archive"
    fi
    if [[ ! -e $archive ]] && (($#)); then
        ranks --nodes=1 --ntasks=1 --nodelist="$SLURMD_NODENAME" "${enter[@]}" "$@" >/dev/null
        keep_forms
    fi
    if [[ -e $archive ]]; then
        sbcast --force "$archive" "$FIREDRAKE_CACHE_DIR/forms.tar"
        on_each_node tar -C "$FIREDRAKE_CACHE_DIR" -xf "$FIREDRAKE_CACHE_DIR/forms.tar"
        say "each node has the forms of $archive"
    fi
}

keep_forms() {
    [[ -n $archive ]] || return 0
    # Jobs of an array may get here at once. A full disk must not keep the job from being requeued.
    if tar -C "$FIREDRAKE_CACHE_DIR" --exclude=./forms.tar --exclude=./progress -cf "$archive.$job" .; then
        mv "$archive.$job" "$archive"
    else
        rm -f "$archive.$job"
    fi
}

# SLURM writes the time as [[DAYS-]HOURS:]MINUTES:SECONDS, or as a word.
seconds_left() {
    local left
    left=$(squeue --noheader --jobs="$job" --format=%L) || true
    if [[ $left =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]]; then
        local days=${BASH_REMATCH[2]:-0} hours=${BASH_REMATCH[4]:-0}
        local minutes=${BASH_REMATCH[5]} seconds=${BASH_REMATCH[6]}
        echo $((((10#$days * 24 + 10#$hours) * 60 + 10#$minutes) * 60 + 10#$seconds))
    elif [[ $left == INVALID ]]; then # the limit has passed
        echo 0
    else
        echo "$FOREVER"
    fi
}

is_running() { kill -0 "$1" 2>/dev/null; }

# Returns when the step has ended, the time is nearly up, or SIGUSR1 has come. A short job works for two thirds of its time.
await_warning() {
    local step=$1 notice left next_look=0
    notice=$(least $((grace + MARGIN)) $((($(seconds_left) + SECONDS) / 3)))
    while is_running "$step" && ((!warned)); do
        if ((SECONDS >= next_look)); then
            left=$(seconds_left)
            ((left > notice)) || warned=1
            # The limit may be changed, and SLURM may fail to answer.
            next_look=$((SECONDS + $(least $((left - notice)) "$LOOK_INTERVAL")))
        fi
        sleep 1 || true
    done
}

# srun hands the signal on to the ranks. A step that outlasts the grace is given up; the one before is stored.
stop_at_checkpoint() {
    local step=$1 left deadline
    left=$(seconds_left)
    deadline=$((SECONDS + $(least "$grace" $((left - $(least "$MARGIN" $((left / 3))))))))
    kill -USR1 "$step" 2>/dev/null || true
    while is_running "$step" && ((SECONDS < deadline)); do
        sleep 1 || true
    done
    kill -TERM "$step" 2>/dev/null || true
}

# resumable COMMAND...: run it on all ranks. Before the time limit it stops at a checkpoint, and the job is requeued.
resumable() {
    local status=0 step started=$FIREDRAKE_CACHE_DIR/started
    ((!warned)) || requeue
    # Ranks that stop at a checkpoint must not kill each other. But none may wait for ever on one that has died.
    srun --mpi="${PARHOPF_MPI:-pmix}" --cpu-bind=cores --kill-on-bad-exit=0 --wait=60 \
        sh -c 'touch "$0" && exec "$@"' "$started" "${enter[@]}" "$@" &
    step=$!
    await_warning "$step"
    ((!warned)) || stop_at_checkpoint "$step"
    while is_running "$step"; do
        sleep 1 || true
    done
    wait "$step" || status=$?
    # srun may report success for ranks that it could not launch.
    rm "$started" 2>/dev/null || ((warned)) || fail "SLURM has not started the ranks; srun gives the cause above."
    keep_forms
    if ((status == RESUME_STATUS || (warned && status))); then
        requeue
    fi
    return "$status"
}

# One run may go by without a new point, since the first also compiles the forms.
requeue() {
    local idle=0
    [[ -e $PARHOPF_PROGRESS ]] || idle=1
    if ((idle)) && [[ -e $idle_mark ]]; then
        fail "job $job has stored no new point in two runs, and is not requeued." \
            "Give each branch an output folder, and the job a --time that holds several steps."
    fi
    if ((${SLURM_RESTART_COUNT:-0} >= most_requeues)); then
        fail "job $job has used its $most_requeues requeues. Submit it again to resume, or raise PARHOPF_REQUEUES."
    fi
    say "requeueing job $job"
    clean_up
    ((!idle)) || touch "$idle_mark"
    scontrol requeue "$job" || fail "SLURM does not requeue job $job. Submit it again to resume."
    exit 0
}
