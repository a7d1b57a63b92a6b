/* Atoms in shells about a point, or about a line along `axis`. For spheres, `axis` is 3.
 * Vectors are stored component by component, as (3, atoms). */
#ifndef TRAJTEMP_SHELLS_H
#define TRAJTEMP_SHELLS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Fill in each atom's offset from its frame's centre, at the nearest image, and its radius.
 * `centres` and `periods` are (frames, 3), and a period is 0 along an axis that has none. */
void shell_offsets(const double *x, size_t atoms, const int64_t *counts, size_t frames,
                   const double *centres, const double *periods, int axis, double *offsets,
                   double *radii);

/* Fill in each atom's velocity in the flow that is fitted to its cell. False if out of memory. */
bool shell_flow(const double *offsets, const double *radii, const double *v, const double *masses,
                const int64_t *cell, size_t atoms, size_t cells, int axis, double *flow);

#endif
