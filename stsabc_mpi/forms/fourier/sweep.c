/* H in the Fourier basis, as a stencil with constant coefficients:
 *
 *     a solenoidal field B   ->  -i q × (F × B)          + Θ q·g·q B
 *     a density ρ            ->   i q · (F ρ)            + Θ q·g·q ρ
 *     a function φ           ->   i q · (F φ) - φ div F  + Θ q·g·q φ
 *
 * A product with F is a sum over its harmonics. Waves lie in rows along z, and a row has a channel
 * for the real and one for the imaginary part of each component. Waves past the cut-off hold zero.
 */
#include <stdbool.h>

#include "../kernel/sweep.h"

/* The three components of F, and then -div F. */
enum { FACTORS = 4 };

/* From one channel of a row to the next. As a constant it frees six registers, and as an odd number
 * of cache lines it spreads the channels over the cache's sets. rows.py packs many rows into it. */
enum { CHANNEL = 16 * 1035 };

/* The harmonics s and -s of one factor, with either their real or their imaginary amplitude. */
typedef struct {
    int32_t behind, ahead; /* the columns of `neighbours` that hold q - s and q + s */
    int32_t shift;         /* s along z */
    double amplitude;
} Term;

/* stencil.py mirrors this. */
typedef struct {
    int64_t components, columns, depth;
    const int32_t *neighbours; /* [row][column]: where a row has z = 0. Column 0 is the row itself */
    const double *q_xy;        /* [row][2] */
    double q_z, q_z_step;      /* at z = 0, and from one wave to the next */
    double diffusion[3][3];    /* Θ g */
    const Term *terms;
    int64_t ends[FACTORS][2]; /* of the terms of each factor, with real and imaginary amplitudes */
    const int8_t *turned_channels, *turned_signs; /* [code][channel], as in recurrence.c */
} Stencil;

/* Part of a row, and which of the steps to take on it. */
typedef struct {
    int32_t row, step, z_begin, z_end;
    int32_t upcoming; /* where a row has z = 0 that the first step will soon bring in from memory */
    int32_t mirror;   /* the code by which z = 1 gives z = -1, or else -1 */
} Tile;

typedef struct {
    Lanes re, im;
} Complex;

/* A term, for the row in hand. */
typedef struct {
    const Real *behind, *ahead;
    Real amplitude;
} Source;

typedef __typeof__((Lanes){0} < (Lanes){0}) Mask;

INLINE Lanes masked(Lanes value, Mask kept) { return (Lanes)((Mask)value & kept); }

/* What the waves of one row share in a step. All but the last are times the step's a. */
typedef struct {
    Lanes q_x, q_y, of_h;
    Lanes constant, linear, quadratic; /* a Θ q·g·q + b, as a polynomial in q_z */
    Lanes of_previous, z_begin, z_end, q_z, q_z_step;
} Row;

INLINE Lanes all(Real value) { return value - (Lanes){0}; }

/* One term's sum or difference of the two neighbours, for the component that starts at `at`. */
INLINE Complex pair(Source s, int64_t at, bool imaginary)
{
    const Real *behind = s.behind + at, *ahead = s.ahead + at;
    if (imaginary)
        return (Complex){load(ahead + CHANNEL) - load(behind + CHANNEL), load(behind) - load(ahead)};
    return (Complex){load(behind) + load(ahead), load(behind + CHANNEL) + load(ahead + CHANNEL)};
}

INLINE void add(Complex *sum, Lanes factor, Complex value)
{
    sum->re += factor * value.re;
    sum->im += factor * value.im;
}

/* F × B, or else the four products of a scalar. */
INLINE void multiply(Complex sum[FACTORS], const Source *source, const Source *ends[FACTORS][2],
                     int64_t z, int components)
{
    const int factors = components == 3 ? 3 : FACTORS;
    UNROLLED for (int j = 0; j < factors; j++) {
        UNROLLED for (int imaginary = 0; imaginary < 2; imaginary++) {
            for (; source < ends[j][imaginary]; source++) {
                const int next = (j + 1) % 3, last = (j + 2) % 3;
                const Lanes F = all(source->amplitude);
                if (components == 3) {
                    add(&sum[last], F, pair(*source, z + 2 * next * CHANNEL, imaginary));
                    add(&sum[next], -F, pair(*source, z + 2 * last * CHANNEL, imaginary));
                } else {
                    add(&sum[j], F, pair(*source, z, imaginary));
                }
            }
        }
    }
}

/* Takes the step for one vector of waves, from their products with F. */
INLINE void advance(const Row *row, const Complex sum[FACTORS], Lanes wave, const Real *here,
                    Real *out, int components)
{
    const Mask within = (wave >= row->z_begin) & (wave < row->z_end);
    const Lanes q_z = row->q_z + row->q_z_step * wave;
    const Lanes own = row->constant + q_z * (row->linear + row->quadratic * q_z);
    const Lanes of_h = masked(row->of_h, within);
    const Lanes q[3] = {masked(row->q_x, within), masked(row->q_y, within), of_h * q_z};
    UNROLLED for (int c = 0; c < components; c++, here += 2 * CHANNEL, out += 2 * CHANNEL) {
        Complex result = {row->of_previous * load(out), row->of_previous * load(out + CHANNEL)};
        add(&result, own, (Complex){load(here), load(here + CHANNEL)});
        if (components == 3) {
            const int next = (c + 1) % 3, last = (c + 2) % 3;
            add(&result, q[next], (Complex){sum[last].im, -sum[last].re});
            add(&result, q[last], (Complex){-sum[next].im, sum[next].re});
        } else {
            UNROLLED for (int j = 0; j < 3; j++) add(&result, q[j], (Complex){-sum[j].im, sum[j].re});
            add(&result, of_h, sum[3]);
        }
        store(out, result.re);
        store(out + CHANNEL, result.im);
    }
}

INLINE void sweep(const Stencil *shared, const Tile *tile, const Tile *end, const double *steps,
                  int64_t count, Real *const buffers[2], int components)
{
    const Stencil H = *shared; /* a copy, which no store can overlap */
    const int64_t terms = H.ends[FACTORS - 1][1];
    Source sources[terms + 1];
    const Source *ends[FACTORS][2];
    for (int n = 0; n < 2 * FACTORS; n++) ends[n / 2][n % 2] = sources + H.ends[n / 2][n % 2];
    for (int64_t n = 0; n < terms; n++) sources[n].amplitude = H.terms[n].amplitude;
    Lanes lane;
    for (int n = 0; n < LANES; n++) lane[n] = n;

    for (; tile < end; tile++) {
        if (tile->step >= count) continue;
        const double *step = steps + 3 * tile->step;
        const Real *current = buffers[tile->step % 2];
        const int32_t *rows = H.neighbours + H.columns * tile->row;
        for (int64_t n = 0; n < terms; n++) {
            sources[n].behind = current + rows[H.terms[n].behind] - H.terms[n].shift;
            sources[n].ahead = current + rows[H.terms[n].ahead] + H.terms[n].shift;
        }
        const Real *here = current + rows[0];
        Real *out = buffers[1 - tile->step % 2] + rows[0];

        const double a = step[0], x = H.q_xy[2 * tile->row], y = H.q_xy[2 * tile->row + 1];
        const double(*g)[3] = H.diffusion;
        const Row row = {
            all(a * x), all(a * y), all(a),
            all(step[1] + a * (x * (g[0][0] * x + 2 * g[0][1] * y) + g[1][1] * y * y)),
            all(2 * a * (g[0][2] * x + g[1][2] * y)), all(a * g[2][2]),
            all(step[2]), all(tile->z_begin), all(tile->z_end), all(H.q_z), all(H.q_z_step),
        };
        const int64_t upcoming = tile->upcoming, z_end = tile->z_end;
        const int64_t first_channel = H.depth > 1 ? tile->step : 2 * components;

        for (int64_t z = tile->z_begin & -LANES; z < z_end; z += LANES) {
            /* The steps share out the fetching of what comes next, so that memory is never idle.
             * A cache line holds several vectors, which take turns at the two buffers. */
            for (int64_t c = first_channel; c < 2 * components; c += H.depth) {
                const int64_t at = upcoming + c * CHANNEL + z;
                __builtin_prefetch(buffers[(uint64_t)z / LANES % 2] + at, 0, 2);
                if (VECTOR_BYTES == 64) __builtin_prefetch(buffers[~(uint64_t)z / LANES % 2] + at, 0, 2);
            }
            Complex sum[FACTORS] = {0};
            multiply(sum, sources, ends, z, components);
            advance(&row, sum, lane + (Real)z, here + z, out + z, components);
        }
        /* The halo could do this too, but only after the row has left the cache. */
        if (tile->mirror < 0) continue;
        UNROLLED for (int c = 0; c < 2 * components; c++) {
            const int n = 2 * components * tile->mirror + c;
            out[c * CHANNEL - 1] = H.turned_signs[n] * out[H.turned_channels[n] * CHANNEL + 1];
        }
    }
}

void SWEEP(const void *operator, const void *tiles, int64_t first, int64_t last,
           const double *steps, int64_t count, Real *current, Real *previous)
{
    const Stencil *H = operator;
    const Tile *begin = (const Tile *)tiles + first, *end = (const Tile *)tiles + last;
    Real *const buffers[2] = {current, previous};
    if (H->components == 1) sweep(H, begin, end, steps, count, buffers, 1);
    if (H->components == 3) sweep(H, begin, end, steps, count, buffers, 3);
}
