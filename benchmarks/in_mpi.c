/* Counts the processor time that a rank spends within MPI, for many_ranks.py to preload. It also
 * sees the calls of PETSc and MUMPS. All arguments of these calls are integers or pointers. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <time.h>

double seconds_in_mpi;
static int depth;

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

#define ARGUMENTS long a, long b, long c, long d, long e, long f, long g, long h, long i, long j, long k, long l
#define TIMED_AS(symbol)                                              \
    int symbol(ARGUMENTS)                                             \
    {                                                                 \
        static int (*real)(ARGUMENTS);                                \
        if (!real) real = dlsym(RTLD_NEXT, #symbol);                  \
        if (!depth++) seconds_in_mpi -= now();                        \
        const int status = real(a, b, c, d, e, f, g, h, i, j, k, l);  \
        if (!--depth) seconds_in_mpi += now();                        \
        return status;                                                \
    }
/* Fortran's calls arrive under the second name. */
#define TIMED(name) TIMED_AS(MPI_##name) TIMED_AS(PMPI_##name)

TIMED(Wait) TIMED(Waitall) TIMED(Waitany) TIMED(Waitsome) TIMED(Test) TIMED(Testall)
TIMED(Send) TIMED(Ssend) TIMED(Recv) TIMED(Mrecv) TIMED(Sendrecv)
TIMED(Probe) TIMED(Iprobe) TIMED(Mprobe) TIMED(Barrier) TIMED(Bcast)
TIMED(Reduce) TIMED(Allreduce) TIMED(Reduce_scatter) TIMED(Reduce_scatter_block) TIMED(Scan) TIMED(Exscan)
TIMED(Gather) TIMED(Gatherv) TIMED(Allgather) TIMED(Allgatherv) TIMED(Scatter) TIMED(Scatterv)
TIMED(Alltoall) TIMED(Alltoallv) TIMED(Comm_dup) TIMED(Comm_split) TIMED(Comm_create) TIMED(Comm_free)
