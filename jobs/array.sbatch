#!/usr/bin/env bash
# A scan as a job array, whose tasks share one directory. jobs/submit adds the collecting job.
#     jobs/submit array input.yaml results/scan
#SBATCH --job-name=stsabc-array
#SBATCH --array=0-15
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120

export STSABC_JOBS=${STSABC_JOBS:-$SLURM_SUBMIT_DIR/jobs}
# shellcheck source=jobs/common.sh
. "$STSABC_JOBS/common.sh"

index=$(((SLURM_ARRAY_TASK_ID - SLURM_ARRAY_TASK_MIN) / ${SLURM_ARRAY_TASK_STEP:-1}))
solve --shard "$index/$SLURM_ARRAY_TASK_COUNT" "$@"
