#include "shells.h"

#include <math.h>
#include <stdlib.h>

static const double TINY = 1e-150, NO_FIELD = 1e-12;
static const double ROUNDS = 0x1.8p52; /* adding and subtracting it rounds to a whole number */

void shell_offsets(const double *x, size_t atoms, const int64_t *counts, size_t frames,
                   const double *centres, const double *periods, int axis, double *offsets,
                   double *radii) {
    for (size_t frame = 0, start = 0; frame < frames; start += (size_t)counts[frame++]) {
        const double *centre = centres + 3 * frame, *period = periods + 3 * frame;
        double inverse[3];
        for (int a = 0; a < 3; a++) inverse[a] = period[a] ? 1 / period[a] : 0;
        for (size_t i = start; i < start + (size_t)counts[frame]; i++) {
            double squared = 0;
            for (int a = 0; a < 3; a++) {
                double offset = x[(size_t)a * atoms + i] - centre[a];
                offset -= (offset * inverse[a] + ROUNDS - ROUNDS) * period[a];
                offsets[(size_t)a * atoms + i] = offset;
                squared += a == axis ? 0 : offset * offset;
            }
            radii[i] = sqrt(squared);
        }
    }
}

/* Sums over a cell with the masses as weights, where e is the outward unit vector. */
typedef struct {
    double mass, outward, around, e[3], v[3], ee;
} Cell;

bool shell_flow(const double *offsets, const double *radii, const double *v, const double *masses,
                const int64_t *cell, size_t atoms, size_t cells, int axis, double *flow) {
    Cell *sums = calloc(cells + 1, sizeof *sums);
    if (!sums) return false;
    size_t first = (size_t)(axis + 1) % 3, second = (size_t)(axis + 2) % 3;
    for (size_t i = 0; i < atoms; i++) {
        Cell *own = sums + cell[i];
        double mass = masses[i], inverse = 1 / (radii[i] > TINY ? radii[i] : TINY);
        double e[3], u[3];
        for (size_t a = 0; a < 3; a++) {
            e[a] = flow[a * atoms + i] = (int)a == axis ? 0 : offsets[a * atoms + i] * inverse;
            u[a] = v[a * atoms + i];
            own->e[a] += mass * e[a];
            own->v[a] += mass * u[a];
        }
        own->mass += mass;
        own->outward += mass * (e[0] * u[0] + e[1] * u[1] + e[2] * u[2]);
        own->around += mass * (e[first] * u[second] - e[second] * u[first]);
        own->ee += radii[i] > 0 ? mass : 0;
    }
    for (Cell *own = sums; own < sums + cells; own++) { /* from sums to speeds */
        double norm = own->mass;
        if (!(norm > 0)) continue;
        if (axis == 3) { /* the slope of v against e, as a sphere's drift is removed too */
            norm = own->ee;
            for (int a = 0; a < 3; a++) {
                own->outward -= own->e[a] * own->v[a] / own->mass;
                norm -= own->e[a] * own->e[a] / own->mass;
            }
        }
        own->outward = norm > NO_FIELD * own->mass ? own->outward / norm : 0;
        own->around = axis == 3 ? 0 : own->around / norm;
    }
    for (size_t i = 0; i < atoms; i++) {
        const Cell *own = sums + cell[i];
        double along_first = flow[first * atoms + i], along_second = flow[second * atoms + i];
        for (size_t a = 0; a < 3; a++) flow[a * atoms + i] *= own->outward;
        flow[first * atoms + i] -= own->around * along_second;
        flow[second * atoms + i] += own->around * along_first;
    }
    free(sums);
    return true;
}
