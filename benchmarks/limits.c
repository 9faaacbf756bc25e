/* The limits of one core: multiply-adds on registers, and on operands from the level-1 cache. */
#include <stdio.h>
#include <time.h>

#define UNROLLED _Pragma("GCC unroll 48")
#ifdef __AVX512F__
enum { BYTES = 64 };
#elif defined __AVX__
enum { BYTES = 32 };
#else
enum { BYTES = 16 };
#endif
enum { SUMS = 12, OPERANDS = 48, ROUNDS = 5000000 };
typedef float Lanes __attribute__((vector_size(BYTES)));

static Lanes operands[OPERANDS];
volatile float seed = 1e-9f, sink;

static double now(void)
{
    struct timespec t;
    clock_gettime(CLOCK_MONOTONIC, &t);
    return t.tv_sec + 1e-9 * t.tv_nsec;
}

static inline __attribute__((always_inline)) double vectors_a_second(int from_cache)
{
    Lanes sums[SUMS], factor = seed + (Lanes){0};
    UNROLLED for (int n = 0; n < SUMS; n++) sums[n] = factor * (float)n;
    const double started = now();
    for (int round = 0; round < ROUNDS; round++) {
        const Lanes *volatile hidden = operands, *row = hidden;
        UNROLLED for (int n = 0; n < OPERANDS; n++)
            sums[n % SUMS] += factor * (from_cache ? row[n] : sums[n % SUMS]);
    }
    const double seconds = now() - started;
    UNROLLED for (int n = 0; n < SUMS; n++) sink += sums[n][0];
    return (double)ROUNDS * OPERANDS / seconds;
}

int main(void)
{
    printf("%d %g %g\n", BYTES, vectors_a_second(0), vectors_a_second(1));
}
