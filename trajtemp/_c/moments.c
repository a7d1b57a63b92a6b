#include "moments.h"

#include <string.h>

typedef double Pair __attribute__((vector_size(16)));

static inline Pair load(const double *sums) {
    Pair held;
    memcpy(&held, sums, sizeof held);
    return held;
}

static inline void store(double *sums, Pair held) { memcpy(sums, &held, sizeof held); }

/* A cell's sums stay in registers for as long as successive atoms are in it. */
bool sum_moments(const int64_t *cell, const double *masses, const double *velocities, size_t atoms,
                 double *moments, size_t cells) {
    const double *vx = velocities, *vy = vx + atoms, *vz = vy + atoms;
    for (size_t i = 0; i < atoms;) {
        int64_t own = cell[i];
        if ((uint64_t)own >= cells) return false;
        double *sums = moments + own * MOMENTS, *shift = sums + SHIFT;
        if (sums[COUNT] == 0) shift[0] = vx[i], shift[1] = vy[i], shift[2] = vz[i];
        Pair shift_xy = load(shift), weight = load(sums + COUNT), first_xy = load(sums + FIRST);
        Pair xx_yy = load(sums + SECOND), zz_xy = load(sums + SECOND + 2);
        Pair xz_yz = load(sums + SECOND + 4);
        double shift_z = shift[2], first_z = sums[FIRST + 2];
        do {
            double m = masses[i], z = vz[i] - shift_z, mz = m * z;
            Pair xy = (Pair){vx[i], vy[i]} - shift_xy, mxy = m * xy;
            weight += (Pair){1, m};
            first_xy += mxy;
            first_z += mz;
            xx_yy += mxy * xy;
            zz_xy += (Pair){mz * z, mxy[0] * xy[1]};
            xz_yz += mxy * z;
        } while (++i < atoms && cell[i] == own);
        store(sums + COUNT, weight);
        store(sums + FIRST, first_xy);
        sums[FIRST + 2] = first_z;
        store(sums + SECOND, xx_yy);
        store(sums + SECOND + 2, zz_xy);
        store(sums + SECOND + 4, xz_yz);
    }
    return true;
}
