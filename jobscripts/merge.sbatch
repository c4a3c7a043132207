#!/bin/bash
# The last step of submit-array: merge the ranges, solve whatever they lack, and fit.
#
#SBATCH --job-name=hvrecovery-merge
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=8
#SBATCH --time=4:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
source "${HVRECOVERY_JOBSCRIPTS:-jobscripts}/site.sh"
source "$HVRECOVERY_JOBSCRIPTS/supervise.sh"

samples=$1 out=$2
shift 2
shopt -s nullglob
stores=("$out"-parts/*/snapshots/store.json)
if ((${#stores[@]} == 0)); then
    echo "no range has left a store in $out-parts; see the logs of the array" >&2
    exit 1
fi
merging=() options=()
for word in "$@"; do
    case $word in
    # Given to the last step, or after a requeue, --fresh would set the merged solves aside.
    --fresh) ((${SLURM_RESTART_COUNT:-0} > 0)) || merging+=("$word") ;;
    --trust-store) merging+=("$word") options+=("$word") ;;
    *) options+=("$word") ;;
    esac
done
"${with_stack[@]}" "${launcher[@]}" hvrecovery merge "${stores[@]%/snapshots/store.json}" \
    "${merging[@]}" --out "$out"
supervise "${with_stack[@]}" "${launcher[@]}" hvrecovery run "${options[@]}" \
    --samples "$samples" --out "$out"
