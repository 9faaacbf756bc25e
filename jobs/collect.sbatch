#!/usr/bin/env bash
# After a job array: writes the tables, and names the points that failed or are missing.
#SBATCH --job-name=stsabc-collect
#SBATCH --ntasks=1
#SBATCH --time=00:10:00

export STSABC_JOBS=${STSABC_JOBS:-$SLURM_SUBMIT_DIR/jobs}
# shellcheck source=jobs/common.sh
. "$STSABC_JOBS/common.sh"

python -m stsabc_mpi status "$output"
