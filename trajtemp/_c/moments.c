#include "moments.h"

#include <string.h>

typedef double Pair __attribute__((vector_size(16)));

static inline void add(double *sums, Pair terms) {
    Pair held;
    memcpy(&held, sums, sizeof held);
    held += terms;
    memcpy(sums, &held, sizeof held);
}

bool sum_moments(const int64_t *cell, const double *masses, const double *velocities, size_t atoms,
                 double *moments, size_t cells) {
    const double *vx = velocities, *vy = vx + atoms, *vz = vy + atoms;
    for (size_t i = 0; i < atoms; i++) {
        if ((uint64_t)cell[i] >= cells) return false;
        double *sums = moments + cell[i] * MOMENTS, *shift = sums + SHIFT;
        if (sums[COUNT] == 0) shift[0] = vx[i], shift[1] = vy[i], shift[2] = vz[i];
        double m = masses[i], z = vz[i] - shift[2], mz = m * z;
        Pair xy = {vx[i] - shift[0], vy[i] - shift[1]}, mxy = m * xy;
        add(sums + COUNT, (Pair){1, m});
        add(sums + FIRST, mxy);
        sums[FIRST + 2] += mz;
        add(sums + SECOND, mxy * xy);
        add(sums + SECOND + 2, (Pair){mz * z, mxy[0] * xy[1]});
        add(sums + SECOND + 4, mxy * z);
    }
    return true;
}
