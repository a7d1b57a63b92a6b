/* The loops of stencils.py and faults.py in physics/differences/. */
#ifndef TRAJTEMP_DIFFERENCES_H
#define TRAJTEMP_DIFFERENCES_H

#include "vectors.h"

enum { MOST_REACH = 4 };

/* A batch of frames, each with `reach` neighbours on either side. */
typedef struct {
    int reach;
    size_t frames;
    Vectors positions[2 * MOST_REACH + 1]; /* of all the frames, from the earliest neighbours on */
    const Box *boxes;                      /* (2 reach + 1, frames) */
} Windows;

/* What the motion of the box adds to a span, at given fractions of its edges. */
typedef struct {
    double growth[3][3], shift[3];
} Remap;

typedef struct {
    size_t count;
    const double *weights; /* (count, reach) of x(t + jh) - x(t - jh) */
    const double *rates;   /* (frames,) 1 / h */
    const Remap *remaps;   /* (reach, frames), or NULL */
    double jump;           /* the sum of squared spans beyond which an atom may have been wrapped */
} Stencils;

/* Fill `velocities`, (stencils, 3, atoms). Returns whether all the neighbours are finite. */
bool differentiate(const Windows *windows, const int64_t *counts, const Stencils *stencils,
                   double *velocities);

/* Set the flag of each row that moves by more than `limits` along some axis. */
void flag_long_steps(const Vectors *before, const Vectors *after, const double limits[3],
                     unsigned char *flags);

/* Fill `lengths`, (2 reach, count), for some `rows`, each of which is in a `frame`. */
void step_lengths(const Windows *windows, const int64_t *rows, const int64_t *frame, size_t count,
                  double *lengths);

#endif
