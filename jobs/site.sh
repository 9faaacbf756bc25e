# shellcheck shell=bash
# Everything that is particular to a cluster stands here. The templates read this file.

# jobs/submit hands these to sbatch.
# export SBATCH_ACCOUNT=my-project
# export SBATCH_PARTITION=compute

# Whatever makes `python -m stsabc_mpi info` work on a compute node.
load_environment() {
    # module load openmpi petsc slepc python
    if [[ -f $STSABC_JOBS/../.venv/bin/activate ]]; then
        # shellcheck source=/dev/null
        . "$STSABC_JOBS/../.venv/bin/activate"
    fi
}

# What starts one rank for each task of the job: srun, or the mpiexec of the loaded MPI.
read -ra LAUNCHER <<<"${STSABC_LAUNCHER:-srun --mpi=pmix}"
export LAUNCHER

# A job that requeues itself gives up after this many times.
export MOST_RESTARTS=20
