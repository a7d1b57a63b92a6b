/* What fixed distances forbid in one frame, as in physics/dof/projector.py: the diagonal of 1 - P,
 * or what it leaves of a uniform velocity in each cell. `x` and `lost` are stored axis by axis,
 * with so many numbers from one axis to the next. */
#ifndef TRAJTEMP_LOSSES_H
#define TRAJTEMP_LOSSES_H

#include "vectors.h"

typedef struct {
    const Box *box;
    const double *x;
    const int64_t *cell; /* of each atom, or -1 */
    double *lost;        /* by atom, or else by cell */
    size_t x_stride, lost_stride;
} Frame;

/* `corners` is (count, 3). These return false if a triangle is nearly straight. */
bool add_triangle_losses(const Frame *frame, const int64_t *corners, size_t count,
                         const double *masses);
bool add_triangles_blocked(const Frame *frame, const int64_t *corners, size_t count,
                           const double *masses);

/* The arrays of projector.Network, and its order of elimination with one pivot after another. */
typedef struct {
    size_t pairs, meetings, links; /* the links are the meetings, and then what fills in */
    const int64_t *ends, *first, *second, *shared;
    const double *inverse_mass, *scale, *coupling;
    const int64_t *pivots, *link_starts, *link, *neighbour;
    const int64_t *bridge_starts, *bridge_first, *bridge_second, *bridge;
} Network;

/* These return false if there is no memory. */
bool add_network_losses(const Frame *frame, const Network *network);
bool add_network_blocked(const Frame *frame, const Network *network);

#endif
