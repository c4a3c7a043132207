# shellcheck shell=bash disable=SC2154
# `supervise COMMAND…` runs a resumable MPI job as the last act of a batch script.
#
#   USR1, SLURM's warning of the time limit   the ranks save, and the job is requeued
#   TERM, from scancel or preemption          the ranks save, and SLURM decides what follows
#   a crash                                   the job is requeued, up to most_crashes times
#   success or bad input                      the job ends

export SLURM_EXPORT_ENV=ALL # or srun would repeat an --export=NONE of sbatch, and lose the path

supervise() {
    local child='' signal='' deadline='' status=0
    trap 'signal=${signal:-USR1}' USR1
    trap 'signal=TERM' TERM

    # These two options are meant for the first start. Later, they would undo its work.
    local word command=()
    for word in "$@"; do
        if ((${SLURM_RESTART_COUNT:-0} == 0)) || [[ $word != --fresh && $word != --retry-failed ]]; then
            command+=("$word")
        fi
    done

    # mpirun passes USR1 on, but kills its ranks at TERM. In a session of its own it is spared the
    # signals to this script's process group, and both kinds reach it as USR1.
    setsid "${command[@]}" &
    child=$!
    while kill -0 "$child" 2>/dev/null; do
        if [[ -n $signal && -z $deadline ]]; then
            deadline=$((SECONDS + seconds_to_save))
            kill -USR1 "$child" || true
        elif [[ -n $deadline ]] && ((SECONDS >= deadline)); then
            kill -TERM "$child" || true
        fi
        sleep 1 || true
    done
    wait "$child" || status=$?

    local crashes=slurm-$SLURM_JOB_ID.crashes
    if [[ $signal == TERM ]] || ((status == 0 || status == 2)); then
        rm -f "$crashes"
    elif [[ $signal == USR1 ]] || ((status == 75)); then
        requeue "stopped with status $status"
    else
        echo "$status" >>"$crashes"
        if (($(wc -l <"$crashes") <= most_crashes)); then
            requeue "crashed with status $status"
        else
            echo "job $SLURM_JOB_ID: crashed more than $most_crashes times; giving up" >&2
        fi
    fi
    exit "$status"
}

requeue() {
    if ((${SLURM_RESTART_COUNT:-0} >= most_requeues)); then
        echo "job $SLURM_JOB_ID: $1, after $most_requeues requeues; giving up" >&2
        return
    fi
    # One task of an array has the array's own job number, which would requeue all of its tasks.
    local job=$SLURM_JOB_ID
    [[ -z ${SLURM_ARRAY_TASK_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    echo "job $job: $1; requeueing" >&2
    scontrol requeue "$job"
}
