/* The sums of physics/moments.py, in two passes over the atoms in place of two dozen. */
#ifndef TRAJTEMP_MOMENTS_H
#define TRAJTEMP_MOMENTS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* For each cell: count, mass, mean velocity (3), and second moments about that mean (6). */
enum { COUNT, MASS, MEAN, CENTRAL = MEAN + 3, MOMENTS = CENTRAL + 6 };

/* `velocities` is (3, atoms); `moments` is (cells, MOMENTS), all zero. False if a cell is out of range. */
bool sum_moments(const int64_t *cell, const double *masses, const double *velocities, size_t atoms,
                 double *moments, size_t cells);

#endif
