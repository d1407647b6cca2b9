#!/bin/bash
# Runs one shard of a sweep in each task of a Slurm job array:
#
#   sbatch --array=1-16 sweep.sbatch FOLDER MODEL --vary k=1..10:200
#
# Everything after FOLDER goes to `hybc sweep`, and each task writes FOLDER/shard-I-of-N.csv.
# To finish what a time limit or a failed node cut short, submit the same command again.
#
#SBATCH --job-name=hybc-sweep
#SBATCH --cpus-per-task=1
#SBATCH --requeue
set -euo pipefail

folder=${1:?usage: sbatch --array=1-N sweep.sbatch FOLDER MODEL --vary NAME=VALUES}
shift
count=${SLURM_ARRAY_TASK_COUNT:?submit this with sbatch --array=1-N}
if ((SLURM_ARRAY_TASK_MAX - SLURM_ARRAY_TASK_MIN + 1 != count)); then
    echo "the array must have no gaps, as in --array=1-$count" >&2
    exit 2
fi
index=$((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN + 1))

mkdir -p "$folder"
exec hybc sweep "$@" --shard "$index/$count" --jobs "${SLURM_CPUS_PER_TASK:-1}" \
    -o "$folder/shard-$index-of-$count.csv" --resume
