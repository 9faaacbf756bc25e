/* Runs x[k+1] = a H x[k] + b x[k] + c x[k-1] with a basis's sweep, and exchanges the halos between
 * passes. It is compiled once for each precision. MPI stays in Python, so that this library works
 * with any MPI and needs none to be built. */
#include <stdatomic.h>
#include <stdbool.h>
#include <string.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#include "sweep.h"

/* In this copy, site to[i] of the target becomes site from[i] of the source, with its channels
 * permuted and negated as row codes[i] of the two tables says. The first `sites` entries are single
 * sites, and the others, up to `count`, start runs of adjacent sites. */
typedef struct {
    int64_t sites, count, channels, to_stride;
    const int64_t *to, *from;
    const uint8_t *codes;
    const int32_t *lengths; /* [run]. A negative length reads the source backwards */
    const int8_t *flips;    /* [run]: the factor from one site's signs to the next one's */
    const int64_t *offsets; /* [code][channel], from the source site */
    const float *signs;     /* [code][channel] */
} Copy;

/* A link is what a rank exchanges with one neighbour. Its pairs of buffers are for even and for odd
 * exchanges. If the two ranks share memory, each copies the packed sites to the other's inbox, and
 * then posts the number of the exchange there. */
typedef struct {
    Copy pack;
    int64_t bytes; /* a multiple of 16, as are the addresses in `inbox` */
    Real *packed[2], *inbox[2];
    _Atomic int64_t *posted, *arrived; /* NULL if messages carry the sites */
} Link;

/* A halo is a copy whose sources may lie on any rank. `HaloPlan` in library.py mirrors it. The
 * callbacks return 0 on success. */
typedef struct {
    Copy local, unpack;
    const Link *links;
    int64_t link_count;
    Real *incoming[2];
    int64_t *count;                    /* of the exchanges that have begun */
    int (*start)(void), (*wait)(void); /* NULL if there are no messages */
    int (*idle)(void);                 /* waits until all links in shared memory have arrived */
} Halo;

/* A schedule lists the tiles of one pass, in the order of the sweep. */
typedef struct {
    const void *tiles;
    int64_t early, count; /* the early tiles hold all that other ranks need */
    int64_t depth;        /* the steps that the tiles cover, from one exchange to the next */
} Schedule;

/* A copy prefetches this many sites ahead. */
enum { AHEAD = 48 };
/* A rank looks this often for a neighbour's sites, which takes a microsecond, before it goes idle. */
enum { PATIENCE = 2000 };

/* Copies the single sites of the plan. `channels` is a constant, so that its loops unroll. */
INLINE void copy_sites(const Copy plan, Real *target, const Real *source, int channels)
{
    for (int64_t i = 0; i < plan.sites; i++) {
        /* Runs of neighbouring sites are too short for the hardware's prefetcher. Two rows may
         * take turns, so two sites of each cache line are fetched. */
        if (i % 16 < 2 && i + AHEAD < plan.sites) {
            const int later = channels * plan.codes[i + AHEAD];
            UNROLLED for (int c = 0; c < channels; c++) {
                __builtin_prefetch(target + plan.to[i + AHEAD] + c * plan.to_stride, 1);
                __builtin_prefetch(source + plan.from[i + AHEAD] + plan.offsets[later + c]);
            }
        }
        const int row = channels * plan.codes[i];
        Real *to = target + plan.to[i];
        const Real *from = source + plan.from[i];
        UNROLLED for (int c = 0; c < channels; c++)
            to[c * plan.to_stride] = plan.signs[row + c] * from[plan.offsets[row + c]];
    }
}

enum { WIDE = 16 / sizeof(Real) };
typedef Real Wide __attribute__((vector_size(16), aligned(sizeof(Real)), may_alias));

/* Returns from[n], from[n + 1] and so on, or if `backwards`, from[-n], from[-n - 1] and so on. */
INLINE Wide wide_at(const Real *from, int64_t n, bool backwards)
{
    const Wide loaded = *(const Wide *)(from + (backwards ? 1 - WIDE - n : n));
    Wide reversed;
    UNROLLED for (int lane = 0; lane < WIDE; lane++) reversed[lane] = loaded[WIDE - 1 - lane];
    return backwards ? reversed : loaded;
}

/* Copies run i of the plan, which has at least WIDE sites. Runs are short and of all lengths, so
 * each mispredicted branch counts: all channels share one loop, whose last turn overlaps. */
INLINE void copy_run(const Copy plan, int64_t i, Real *target, const Real *source, int channels,
                     bool backwards)
{
    const int row = channels * plan.codes[i];
    const int64_t length = plan.lengths[i - plan.sites], last = (backwards ? -length : length) - WIDE;
    const Real flip = plan.flips[i - plan.sites], *from[channels];
    Real *to = target + plan.to[i];
    Wide flips, signs[channels];
    UNROLLED for (int lane = 0; lane < WIDE; lane++) flips[lane] = lane % 2 ? flip : 1;
    UNROLLED for (int c = 0; c < channels; c++) {
        from[c] = source + plan.from[i] + plan.offsets[row + c];
        signs[c] = flips * (Real)plan.signs[row + c];
    }
    for (int64_t n = 0; n < last; n += WIDE)
        UNROLLED for (int c = 0; c < channels; c++)
            *(Wide *)(to + c * plan.to_stride + n) = signs[c] * wide_at(from[c], n, backwards);
    const Real at_last = 1 + (flip - 1) * (last & 1);
    UNROLLED for (int c = 0; c < channels; c++)
        *(Wide *)(to + c * plan.to_stride + last) = at_last * signs[c] * wide_at(from[c], last, backwards);
}

INLINE void copy_all(const Copy plan, Real *target, const Real *source, int channels)
{
    copy_sites(plan, target, source, channels);
    for (int64_t i = plan.sites; i < plan.count; i++)
        if (plan.lengths[i - plan.sites] < 0) copy_run(plan, i, target, source, channels, true);
        else copy_run(plan, i, target, source, channels, false);
}

EXPORT void COPY(const Copy *plan, Real *target, const Real *source)
{
    if (plan->channels == 1) copy_all(*plan, target, source, 1);
    if (plan->channels == 2) copy_all(*plan, target, source, 2);
    if (plan->channels == 6) copy_all(*plan, target, source, 6);
}

/* Copies bytes that another core is to read. Where two cores have no cache in common, it is faster
 * to read them from memory than from the other's cache, and where they have, it is hardly slower. */
static void copy_past_caches(void *target, const void *source, int64_t bytes)
{
#ifdef __SSE__
    for (int64_t n = 0; n < bytes / 4; n += 4)
        _mm_stream_ps((float *)target + n, _mm_loadu_ps((const float *)source + n));
    _mm_sfence();
#else
    memcpy(target, source, bytes);
#endif
}

/* Packs the sites that other ranks need, and starts the exchange. Returns true on success. */
static bool send(const Halo *halo, const Real *buffer)
{
    const int64_t count = ++*halo->count;
    for (const Link *link = halo->links; link < halo->links + halo->link_count; link++) {
        COPY(&link->pack, link->packed[count % 2], buffer);
        if (!link->posted) continue;
        copy_past_caches(link->inbox[count % 2], link->packed[count % 2], link->bytes);
        atomic_store_explicit(link->posted, count, memory_order_release);
    }
    return !halo->start || halo->start() == 0;
}

/* Copies the local sites, waits for the remote ones, and unpacks them. Returns true on success. */
static bool receive(const Halo *halo, Real *buffer)
{
    const int64_t count = *halo->count;
    COPY(&halo->local, buffer, buffer);
    if (halo->wait && halo->wait() != 0) return false;
    for (const Link *link = halo->links; link < halo->links + halo->link_count; link++) {
        int looks = 0;
        while (link->arrived && atomic_load_explicit(link->arrived, memory_order_acquire) < count)
            if (++looks > PATIENCE && halo->idle() != 0) return false;
    }
    COPY(&halo->unpack, buffer, halo->incoming[count % 2]);
    return true;
}

/* Makes subnormal numbers count as zero, and returns the earlier setting. The tail of a smooth
 * field falls to such numbers, on which x86 is very slow. */
static unsigned flush_subnormals(void)
{
#ifdef __SSE__
    const unsigned before = _mm_getcsr();
    _mm_setcsr(before | 0x8040);
    return before;
#else
    return 0;
#endif
}

static void restore_subnormals(unsigned before)
{
#ifdef __SSE__
    _mm_setcsr(before);
#else
    (void)before;
#endif
}

/* Takes `count` steps, each given by three numbers in `steps`. The ghosts of `current` must be
 * filled. The `kinds` of halo take turns after the passes. The result is in `current` after an even
 * number of steps, and else in `previous`. A failed exchange ends the recurrence early. */
EXPORT void RECUR(Sweep *sweep, const void *operator, const Schedule *schedule, const Halo *halos,
                  int64_t kinds, const double *steps, int64_t count, Real *current, Real *previous)
{
    const unsigned before = flush_subnormals();
    for (int64_t pass = 0; count > 0; pass++) {
        const Halo *halo = halos + pass % kinds;
        const int64_t taken = count < schedule->depth ? count : schedule->depth;
        Real *newest = taken % 2 ? previous : current, *older = taken % 2 ? current : previous;
        sweep(operator, schedule->tiles, 0, schedule->early, steps, taken, current, previous);
        if (!send(halo, newest)) break;
        sweep(operator, schedule->tiles, schedule->early, schedule->count, steps, taken, current,
              previous);
        if (!receive(halo, newest)) break;
        /* Several steps at once advance the ghosts too, for which they need both vectors. */
        if (schedule->depth > 1 && older != newest && !(send(halo, older) && receive(halo, older))) break;
        current = newest;
        previous = older;
        steps += 3 * taken;
        count -= taken;
    }
    restore_subnormals(before);
}
