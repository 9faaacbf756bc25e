/* Applies H = d dbar + dbar d to pencils, which pencils.py defines. One step takes two passes.
 *
 * The first pass writes dbar x and d x into the second buffer. Its row of `steps` holds NaN, and
 * then the number of the step. The second pass writes a H x + b x + c x_before over x in the first
 * buffer, and keeps x in the second.
 */
#include <math.h>

#include "../../kernel/sweep.h"

typedef struct {
    int32_t start, length; /* in a buffer */
    int32_t first, last;   /* its entries are those from `first` to before `last` */
} Pencil;

/* An entry adds its factor, times weights[n], times source[n] to element n of its pencil. */
typedef struct {
    int32_t source, weights; /* offsets in a buffer, and in the pool */
} Entry;

/* product.py mirrors this structure. */
typedef struct {
    const Pencil *pencils;
    const Entry *entries;
    const Real *pool;
    Real *factors;              /* [entry]. With a period they are made anew for each step */
    const Real *of_frozen;      /* [term][entry], and a last row that does not change in time */
    const double *coefficients; /* [step][term] */
    int64_t terms, count;       /* of frozen SDEs, or 0 for a steady one; of entries */
} Operator;

/* A tile has a range of pencils for each of the two passes. */
typedef struct {
    int64_t ranges[2][2];
} Tile;

/* This many SIMD vectors of a pencil stay in registers. */
enum { BLOCK = 4 };

/* Loading from ONES + 16 - n gives n ones, and then zeros. */
static const Real ONES[32] = {1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};

/* Computes `vectors` SIMD vectors of a pencil, from its element `at` on. `step` is NULL in the
 * first pass. The elements past the pencil's end stay zero, since other pencils read them. */
INLINE void advance(const Operator *H, Pencil pencil, int at, int vectors, const Real *step,
                    Real *current, Real *previous)
{
    Lanes sums[BLOCK] = {0};
    const Real *pool = H->pool + at, *from = current + at;
    for (int64_t n = pencil.first; n < pencil.last; n++) {
        const Real *source = from + H->entries[n].source, *weights = pool + H->entries[n].weights;
        const Real factor = H->factors[n];
        UNROLLED for (int v = 0; v < vectors; v++)
            sums[v] += factor * load(weights + v * LANES) * load(source + v * LANES);
    }
    const int left = pencil.length - at - (vectors - 1) * LANES;
    if (left < LANES) sums[vectors - 1] *= load(ONES + 16 - left);
    Real *out = previous + pencil.start + at, *before = current + pencil.start + at;
    UNROLLED for (int v = 0; v < vectors; v++) {
        if (step) {
            const Lanes x = load(out + v * LANES);
            sums[v] = step[0] * sums[v] + (step[1] * x + step[2] * load(before + v * LANES));
            store(before + v * LANES, x);
        }
        store(out + v * LANES, sums[v]);
    }
}

INLINE void advance_all(const Operator H, const int64_t *range, const Real *step, Real *current,
                        Real *previous)
{
    for (int64_t n = range[0]; n < range[1]; n++) {
        const Pencil pencil = H.pencils[n];
        int at = 0;
        for (; pencil.length - at > (BLOCK - 1) * LANES; at += BLOCK * LANES)
            advance(&H, pencil, at, BLOCK, step, current, previous);
        const int left = pencil.length - at;
        if (left > 2 * LANES) advance(&H, pencil, at, 3, step, current, previous);
        else if (left > LANES) advance(&H, pencil, at, 2, step, current, previous);
        else if (left > 0) advance(&H, pencil, at, 1, step, current, previous);
    }
}

/* Sums the factors of the frozen SDEs with the coefficients of this step. */
static void set_factors(const Operator H, int64_t step)
{
    Real *restrict factors = H.factors;
    memcpy(factors, H.of_frozen + H.terms * H.count, H.count * sizeof(Real));
    for (int64_t term = 0; term < H.terms; term++) {
        const Real *restrict own = H.of_frozen + term * H.count;
        const Real coefficient = H.coefficients[step * H.terms + term];
        for (int64_t n = 0; n < H.count; n++) factors[n] += coefficient * own[n];
    }
}

void SWEEP(const void *operator, const void *tiles, int64_t first, int64_t last,
           const double *steps, int64_t count, Real *current, Real *previous)
{
    (void)count;
    const Operator H = *(const Operator *)operator;
    const Real step[3] = {steps[0], steps[1], steps[2]};
    const int is_first_pass = isnan(steps[0]);
    if (is_first_pass && first == 0 && H.terms) set_factors(H, (int64_t)steps[1]);
    for (const Tile *tile = (const Tile *)tiles + first; tile < (const Tile *)tiles + last; tile++)
        if (is_first_pass) advance_all(H, tile->ranges[0], NULL, current, previous);
        else advance_all(H, tile->ranges[1], step, current, previous);
}
