/* Prints how many multiply-adds of single precision one core does in a second, on registers. */
#include <stdio.h>
#include <time.h>

#define UNROLLED _Pragma("GCC unroll 12")
#ifdef __AVX512F__
enum { BYTES = 64 };
#elif defined __AVX__
enum { BYTES = 32 };
#else
enum { BYTES = 16 };
#endif
enum { SUMS = 12, ROUNDS = 50000000 };
typedef float Lanes __attribute__((vector_size(BYTES)));

volatile float seed = 1e-9f, sink;

int main(void)
{
    Lanes sums[SUMS], factor = seed + (Lanes){0};
    UNROLLED for (int n = 0; n < SUMS; n++) sums[n] = factor * (float)n;
    const clock_t started = clock();
    for (int round = 0; round < ROUNDS; round++) {
        UNROLLED for (int n = 0; n < SUMS; n++) sums[n] += factor * sums[n];
    }
    const double seconds = (double)(clock() - started) / CLOCKS_PER_SEC;
    UNROLLED for (int n = 0; n < SUMS; n++) sink += sums[n][0];
    printf("%g\n", (double)ROUNDS * SUMS * BYTES / sizeof(float) / seconds);
}
