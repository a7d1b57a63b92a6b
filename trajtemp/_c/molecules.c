#include "molecules.h"

#include <math.h>
#include <stdlib.h>

enum { MASS, VELOCITY, INTERNAL = 4, CENTRE = 10, EXTENT = 13, TURNING = 19, SUMS = 22 };

/* An atom's mass, and its velocity and position less those of its molecule's first atom. */
typedef struct {
    double m, v[3], x[3];
} Atom;

static inline void add_products(double *sums, double m, const double *u) {
    sums[0] += m * u[0] * u[0], sums[1] += m * u[1] * u[1], sums[2] += m * u[2] * u[2];
    sums[3] += m * u[0] * u[1], sums[4] += m * u[0] * u[2], sums[5] += m * u[1] * u[2];
}

/* Makes `link` its own minimum image, and returns its greatest fraction of a periodic edge. */
static inline double shorten(double *link, const double *edges, const double *inverse) {
    double fractions[3], longest = 0;
    for (int e = 0; e < 3; e++)
        fractions[e] = link[0] * inverse[e] + link[1] * inverse[3 + e] + link[2] * inverse[6 + e];
    for (int e = 0; e < 3; e++) {
        if (fabs(fractions[e]) > 0.5) {
            double images = nearbyint(fractions[e]);
            for (int a = 0; a < 3; a++) link[a] -= images * edges[3 * e + a];
            fractions[e] -= images;
        }
        if (fabs(fractions[e]) > longest) longest = fabs(fractions[e]);
    }
    return longest;
}

double sum_molecules(const Molecules *all, double *out) {
    const size_t n = all->atoms;
    const double *v = all->velocities, *x = all->positions;
    int64_t most = 1;
    for (size_t k = 0; k < all->molecules; k++)
        if (all->starts[k + 1] - all->starts[k] > most) most = all->starts[k + 1] - all->starts[k];
    Atom *atoms = calloc((size_t)most, sizeof *atoms);
    if (!atoms) return -1;

    double longest = 0;
    for (size_t k = 0; k < all->molecules; k++) {
        const int64_t *rows = all->order + all->starts[k], *back = all->back + all->starts[k];
        const int64_t size = all->starts[k + 1] - all->starts[k], box = 9 * all->frame[k];
        double sums[SUMS] = {0};
        sums[MASS] = atoms[0].m = all->masses[rows[0]];
        for (int64_t i = 1; i < size; i++) {
            Atom *atom = atoms + i;
            sums[MASS] += atom->m = all->masses[rows[i]];
            for (int a = 0; a < 3; a++) {
                atom->v[a] = v[a * n + rows[i]] - v[a * n + rows[0]];
                sums[VELOCITY + a] += atom->m * atom->v[a];
            }
            if (!x) continue;
            int64_t parent = i - back[i];
            double link[3];
            for (int a = 0; a < 3; a++) link[a] = x[a * n + rows[i]] - x[a * n + rows[parent]];
            double length = shorten(link, all->edges + box, all->inverse + box);
            if (length > longest) longest = length;
            for (int a = 0; a < 3; a++) {
                atom->x[a] = atoms[parent].x[a] + link[a];
                sums[CENTRE + a] += atom->m * atom->x[a];
            }
        }
        double per_mass = 1 / sums[MASS];
        for (int a = 0; a < 3; a++) sums[VELOCITY + a] *= per_mass, sums[CENTRE + a] *= per_mass;

        for (const Atom *atom = atoms; atom < atoms + size; atom++) {
            double u[3], r[3];
            for (int a = 0; a < 3; a++) u[a] = atom->v[a] - sums[VELOCITY + a];
            add_products(sums + INTERNAL, atom->m, u);
            if (!x) continue;
            for (int a = 0; a < 3; a++) r[a] = atom->x[a] - sums[CENTRE + a];
            add_products(sums + EXTENT, atom->m, r);
            sums[TURNING] += atom->m * (r[1] * u[2] - r[2] * u[1]);
            sums[TURNING + 1] += atom->m * (r[2] * u[0] - r[0] * u[2]);
            sums[TURNING + 2] += atom->m * (r[0] * u[1] - r[1] * u[0]);
        }
        for (int a = 0; a < 3; a++) {
            sums[VELOCITY + a] += v[a * n + rows[0]];
            if (x) sums[CENTRE + a] += x[a * n + rows[0]];
        }
        for (int row = 0; row < (x ? SUMS : CENTRE); row++) out[row * all->molecules + k] = sums[row];
    }
    free(atoms);
    return longest;
}
