/* The layouts here are mirrored in library.py. */
#ifndef STSABC_STENCIL_H
#define STSABC_STENCIL_H

#include <stdint.h>

/* A tile has at most TILE_LENGTH sites along z, so that the scratch rows have a fixed stride. */
enum { TILE_LENGTH = 128, SCRATCH_ROW = TILE_LENGTH + 8 };

/* A part of the box. Along z it may spill into the padding, up to a whole SIMD vector. */
typedef struct {
    int32_t x_begin, x_end, y_begin, y_end, z_begin, z_end;
} Tile;

/* One component of F on one staggered sublattice. A stride is 0 where F does not vary. */
typedef struct {
    const double *origin;
    int64_t stride_x, stride_y;
} Samples;

/* A rank's box of the lattice, with one layer of ghost sites. */
typedef struct {
    int64_t degree;
    int64_t transposed; /* for degree 3 only */
    int64_t flat_fz;    /* F_z is constant along z, and a row stores only F_z - 2Θ/a and F_z + 2Θ/a */
    int64_t origin, stride_x, stride_y, stride_component;
    double spacing, theta;
    double *scratch;    /* 8 SCRATCH_ROW doubles for each row of a tile, and for one row more */
    Samples flow[8][3]; /* by the parity 4 x + 2 y + z of the cell, then by component */
} Box;

/* A rank's orbits of wave vectors, followed by its ghosts. A tile is a run of them, along "x". */
typedef struct {
    int64_t rows;    /* of the representation */
    int64_t motions; /* elements from this number on also conjugate */
    const int64_t *starts;
    const int32_t *sources;
    const uint8_t *elements;
    const double *matrices, *representation;
} Links;

/* previous = step[0] H current + step[1] current + step[2] previous, on the tiles.
 * H is a Box or a Links. */
typedef void Sweep(const void *operator, const Tile *tiles, int64_t count, const double *step,
                   const double *current, double *previous);

#endif
