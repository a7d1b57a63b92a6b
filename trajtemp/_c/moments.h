/* The sums of physics/moments.py, in one pass over the atoms in place of two dozen. */
#ifndef TRAJTEMP_MOMENTS_H
#define TRAJTEMP_MOMENTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* For each cell, with u = v - shift: the count, the sums of m, m u (3) and m u_a u_b (6), and the
 * shift (3), which is the velocity of its first atom. */
enum { COUNT, MASS, FIRST, SECOND = FIRST + 3, SHIFT = SECOND + 6, MOMENTS = SHIFT + 3 };

/* `velocities` is (3, atoms), and `moments` is (cells, MOMENTS) and all zero.
 * Returns false if a cell is out of range. */
bool sum_moments(const int64_t *cell, const double *masses, const double *velocities, size_t atoms,
                 double *moments, size_t cells);

#endif
