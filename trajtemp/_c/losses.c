#include "losses.h"

#include <math.h>
#include <stdlib.h>

static const double SMALLEST_PIVOT = 1e-12, SMALLEST_SINE_SQUARED = 1e-6;

INLINE void separation(const Frame *frame, int64_t from, int64_t to, double d[3]) {
    for (size_t a = 0; a < 3; a++)
        d[a] = frame->x[a * frame->x_stride + (size_t)to] - frame->x[a * frame->x_stride + (size_t)from];
    shorten(frame->box, d);
}

INLINE void cross(const double a[3], const double b[3], double out[3]) {
    out[0] = a[1] * b[2] - a[2] * b[1];
    out[1] = a[2] * b[0] - a[0] * b[2];
    out[2] = a[0] * b[1] - a[1] * b[0];
}

typedef struct {
    double m[3], r[3][3]; /* of the atoms, from the centre of mass */
    double normal[3];     /* times twice the area */
    double per_mass, per_area, per_turning; /* 1 / M, 1 / |normal|^2, and that over the inertia */
} Triangle;

INLINE bool find_triangle(const Frame *frame, const int64_t corners[3], const double *masses,
                          Triangle *t) {
    for (int i = 0; i < 3; i++) t->m[i] = masses[corners[i]], t->r[0][i] = 0;
    separation(frame, corners[0], corners[1], t->r[1]);
    separation(frame, corners[0], corners[2], t->r[2]);
    cross(t->r[1], t->r[2], t->normal);
    double area = dot(t->normal, t->normal), inertia = 0;
    if (!(area > SMALLEST_SINE_SQUARED * dot(t->r[1], t->r[1]) * dot(t->r[2], t->r[2]))) return false;
    t->per_mass = 1 / (t->m[0] + t->m[1] + t->m[2]);
    for (int a = 0; a < 3; a++) {
        double centre = (t->m[1] * t->r[1][a] + t->m[2] * t->r[2][a]) * t->per_mass;
        for (int atom = 0; atom < 3; atom++) t->r[atom][a] -= centre;
    }
    for (int atom = 0; atom < 3; atom++) inertia += t->m[atom] * dot(t->r[atom], t->r[atom]);
    t->per_turning = 1 / (area * inertia);
    t->per_area = t->per_turning * inertia;
    return true;
}

/* Along its normal n, each atom of a triangle is free. In its plane the triangle has a translation
 * and a rotation, so 1 - P_aa = (1 - n_a^2)(1 - m / M) - m (n x r)_a^2 / I. Add that, times a weight. */
INLINE void add_loss(const Frame *frame, const Triangle *t, double m, const double r[3], double weight,
                     int64_t place) {
    double turning[3];
    cross(t->normal, r, turning);
    for (size_t a = 0; a < 3; a++) {
        double in_plane = 1 - t->normal[a] * t->normal[a] * t->per_area;
        double loss = in_plane * (1 - m * t->per_mass) - m * turning[a] * turning[a] * t->per_turning;
        frame->lost[a * frame->lost_stride + (size_t)place] += weight * loss;
    }
}

VECTORISED bool add_triangle_losses(const Frame *frame, const int64_t *corners, size_t count,
                                    const double *masses) {
    for (Triangle t; count--; corners += 3) {
        if (!find_triangle(frame, corners, masses, &t)) return false;
        for (int atom = 0; atom < 3; atom++) add_loss(frame, &t, t.m[atom], t.r[atom], 1, corners[atom]);
    }
    return true;
}

/* Moving two atoms strains a triangle just as moving the third the other way does. */
VECTORISED bool add_triangles_blocked(const Frame *frame, const int64_t *corners, size_t count,
                                      const double *masses) {
    for (Triangle t; count--; corners += 3) {
        int64_t cell[3] = {frame->cell[corners[0]], frame->cell[corners[1]], frame->cell[corners[2]]};
        if (cell[0] == cell[1] && cell[1] == cell[2]) continue;
        if (!find_triangle(frame, corners, masses, &t)) return false;
        for (int atom = 0; atom < 3; atom++) {
            int64_t own = cell[atom], second = cell[(atom + 1) % 3], third = cell[(atom + 2) % 3];
            if (own == second || own == third) continue;
            if (own >= 0) add_loss(frame, &t, t.m[atom], t.r[atom], t.m[atom], own);
            if (second == third && second >= 0) add_loss(frame, &t, t.m[atom], t.r[atom], t.m[atom], second);
        }
    }
    return true;
}

/* Turn the matrix into its factors: 1 / D in `diagonal`, and L in `lower`. */
static void factorise(const Network *n, double *diagonal, double *off, double *lower) {
    for (size_t p = 0; p < n->pairs; p++) {
        double *pivot = diagonal + n->pivots[p];
        double inverse = *pivot = *pivot > SMALLEST_PIVOT ? 1 / *pivot : 0;
        for (int64_t l = n->link_starts[p]; l < n->link_starts[p + 1]; l++) {
            lower[l] = off[n->link[l]] * inverse;
            diagonal[n->neighbour[l]] -= lower[l] * off[n->link[l]];
        }
        for (int64_t b = n->bridge_starts[p]; b < n->bridge_starts[p + 1]; b++)
            off[n->bridge[b]] -= lower[n->bridge_first[b]] * off[n->link[n->bridge_second[b]]];
    }
}

/* Turn the factors into the inverse, wherever the matrix has an entry. */
static void invert(const Network *n, double *diagonal, double *off, const double *lower) {
    for (size_t p = n->pairs; p--;) {
        for (int64_t l = n->link_starts[p]; l < n->link_starts[p + 1]; l++)
            off[n->link[l]] = -lower[l] * diagonal[n->neighbour[l]];
        for (int64_t b = n->bridge_starts[p]; b < n->bridge_starts[p + 1]; b++) {
            int64_t first = n->bridge_first[b], second = n->bridge_second[b];
            off[n->link[first]] -= off[n->bridge[b]] * lower[second];
            off[n->link[second]] -= off[n->bridge[b]] * lower[first];
        }
        for (int64_t l = n->link_starts[p]; l < n->link_starts[p + 1]; l++)
            diagonal[n->pivots[p]] -= lower[l] * off[n->link[l]];
    }
}

typedef struct {
    double *diagonal, *off, *lower, (*rows)[3], (*strain)[3];
} Factors;

/* All of it is one allocation, which starts at `diagonal`. That is NULL if there is no memory. */
static Factors find_factors(const Frame *frame, const Network *n) {
    Factors f = {calloc(7 * n->pairs + 2 * n->links + 1, sizeof(double))};
    if (!f.diagonal) return f;
    f.off = f.diagonal + n->pairs;
    f.lower = f.off + n->links;
    f.rows = (double(*)[3])(f.lower + n->links);
    f.strain = f.rows + n->pairs;
    for (size_t k = 0; k < n->pairs; k++) {
        separation(frame, n->ends[n->pairs + k], n->ends[k], f.rows[k]);
        double length = sqrt(dot(f.rows[k], f.rows[k])), scale = length > 0 ? n->scale[k] / length : 0;
        for (int a = 0; a < 3; a++) f.rows[k][a] *= scale;
        f.diagonal[k] = 1;
    }
    for (size_t i = 0; i < n->meetings; i++)
        f.off[i] = n->coupling[i] * dot(f.rows[n->first[i]], f.rows[n->second[i]]);
    factorise(n, f.diagonal, f.off, f.lower);
    return f;
}

/* Add b^T A^-1 b for the strain b that a uniform velocity of one cell causes. It is left at 0. */
static void add_cell_blocked(const Frame *frame, const Network *n, Factors f, int64_t cell) {
    for (size_t p = 0; p < n->pairs; p++) {
        int64_t k = n->pivots[p];
        int sign = (frame->cell[n->ends[k]] == cell) - (frame->cell[n->ends[n->pairs + (size_t)k]] == cell);
        if (!sign && f.strain[k][0] == 0 && f.strain[k][1] == 0 && f.strain[k][2] == 0) continue;
        for (size_t a = 0; a < 3; a++) {
            double b = f.strain[k][a] + sign * f.rows[k][a];
            f.strain[k][a] = 0;
            frame->lost[a * frame->lost_stride + (size_t)cell] += f.diagonal[k] * b * b;
            for (int64_t l = n->link_starts[p]; l < n->link_starts[p + 1]; l++)
                f.strain[n->neighbour[l]][a] -= f.lower[l] * b;
        }
    }
}

bool add_network_blocked(const Frame *frame, const Network *n) {
    int64_t lowest = INT64_MAX, highest = -1; /* of the cells that some distance leaves */
    for (size_t end = 0; end < 2 * n->pairs; end++) {
        int64_t cell = frame->cell[n->ends[end]];
        if (cell < 0 || cell == frame->cell[n->ends[end < n->pairs ? end + n->pairs : end - n->pairs]])
            continue;
        lowest = cell < lowest ? cell : lowest;
        highest = cell > highest ? cell : highest;
    }
    if (highest < 0) return true;
    Factors f = find_factors(frame, n);
    if (!f.diagonal) return false;
    for (int64_t cell = lowest; cell <= highest; cell++) add_cell_blocked(frame, n, f, cell);
    free(f.diagonal);
    return true;
}

bool add_network_losses(const Frame *frame, const Network *n) {
    Factors f = find_factors(frame, n);
    if (!f.diagonal) return false;
    double *diagonal = f.diagonal, *off = f.off, (*rows)[3] = f.rows;
    invert(n, diagonal, off, f.lower);
    for (size_t a = 0; a < 3; a++) {
        double *lost = frame->lost + a * frame->lost_stride;
        for (size_t k = 0; k < n->pairs; k++) {
            double own = diagonal[k] * rows[k][a] * rows[k][a];
            int64_t start = n->ends[k], end = n->ends[n->pairs + k];
            lost[start] += own * n->inverse_mass[start];
            lost[end] += own * n->inverse_mass[end];
        }
        for (size_t i = 0; i < n->meetings; i++)
            lost[n->shared[i]] +=
                2 * off[i] * n->coupling[i] * rows[n->first[i]][a] * rows[n->second[i]][a];
    }
    free(diagonal);
    return true;
}
