#include "moments.h"

bool sum_moments(const int64_t *cell, const double *masses, const double *velocities, size_t atoms,
                 double *moments, size_t cells) {
    const double *vx = velocities, *vy = vx + atoms, *vz = vy + atoms;
    for (size_t i = 0; i < atoms; i++) {
        if ((uint64_t)cell[i] >= cells) return false;
        double *sums = moments + cell[i] * MOMENTS;
        double m = masses[i], x = vx[i], y = vy[i], z = vz[i];
        sums[COUNT] += 1;
        sums[MASS] += m;
        sums[MEAN] += m * x;
        sums[MEAN + 1] += m * y;
        sums[MEAN + 2] += m * z;
    }
    for (double *sums = moments; sums < moments + cells * MOMENTS; sums += MOMENTS)
        for (int axis = 0; axis < 3 && sums[MASS] > 0; axis++) sums[MEAN + axis] /= sums[MASS];
    for (size_t i = 0; i < atoms; i++) {
        double *sums = moments + cell[i] * MOMENTS;
        double m = masses[i];
        double x = vx[i] - sums[MEAN], y = vy[i] - sums[MEAN + 1], z = vz[i] - sums[MEAN + 2];
        sums[CENTRAL] += m * x * x;
        sums[CENTRAL + 1] += m * y * y;
        sums[CENTRAL + 2] += m * z * z;
        sums[CENTRAL + 3] += m * x * y;
        sums[CENTRAL + 4] += m * x * z;
        sums[CENTRAL + 5] += m * y * z;
    }
    return true;
}
