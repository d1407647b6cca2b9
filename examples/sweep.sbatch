#!/bin/bash
# Runs one shard of a sweep in each task of a Slurm job array:
#
#   sbatch --array=1-16 sweep.sbatch FOLDER MODEL --vary k=1..10:200
#
# Everything after FOLDER goes to `hybc sweep`, and each task writes FOLDER/shard-I-of-N.csv.
# To finish what a time limit or a failed node cut short, submit it again, with all tasks or some.
#
#SBATCH --job-name=hybc-sweep
#SBATCH --cpus-per-task=1
#SBATCH --requeue
set -euo pipefail

folder=${1:?usage: sbatch --array=1-N sweep.sbatch FOLDER MODEL --vary NAME=VALUES}
shift
count=${SLURM_ARRAY_TASK_COUNT:?submit this with sbatch --array=1-N}
first=$SLURM_ARRAY_TASK_MIN
mkdir -p "$folder"

# The first submission settles the shards, so that a later one may name only some of its tasks.
shards=("$folder"/shard-*-of-*.csv)
if [[ -L $folder/.first-task || -e ${shards[0]} ]]; then
    if [[ -L $folder/.first-task ]]; then
        read -r first count <<<"$(readlink "$folder/.first-task")"
    else
        count=${shards[0]##*-of-}
        count=${count%.csv}
        ((SLURM_ARRAY_TASK_COUNT == count)) || first=1
    fi
elif ((SLURM_ARRAY_TASK_MAX - first + 1 == count)); then
    # A link is made whole or not at all, even if all tasks try at once.
    ln -s "$first $count" "$folder/.first-task" 2>/dev/null || true
else
    echo "the array must have no gaps, as in --array=1-$count" >&2
    exit 2
fi
index=$((SLURM_ARRAY_TASK_ID - first + 1))
if ((index < 1 || index > count)); then
    echo "$folder holds tasks $first to $((first + count - 1)); use another folder" >&2
    exit 2
fi

echo "shard $index of $count" >&2
exec hybc sweep "$@" --shard "$index/$count" --jobs "${SLURM_CPUS_PER_TASK:-1}" \
    -o "$folder/shard-$index-of-$count.csv" --resume
