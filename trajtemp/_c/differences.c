#include "differences.h"

#include <math.h>

enum { BLOCK = 256 }; /* atoms, whose spans stay in the cache */

typedef double Spans[MOST_REACH][3][BLOCK];

INLINE const Box *box_of(const Windows *windows, int neighbour, size_t frame) {
    return windows->boxes + (size_t)neighbour * windows->frames + frame;
}

/* Follow an atom frame by frame outwards, each in that frame's box. */
INLINE void undo_wrapping(const Windows *windows, size_t frame, size_t row, Spans spans, size_t i) {
    int reach = windows->reach;
    for (int sign = 1; sign >= -1; sign -= 2) {
        double followed[3], step[3];
        load_row(windows->positions + reach, row, followed);
        for (int j = 0; j < reach; j++) {
            int neighbour = reach + sign * (j + 1);
            load_row(windows->positions + neighbour, row, step);
            for (int a = 0; a < 3; a++) step[a] -= followed[a];
            shorten(box_of(windows, neighbour, frame), step);
            for (int a = 0; a < 3; a++) {
                followed[a] += step[a];
                spans[j][a][i] = sign > 0 ? followed[a] : spans[j][a][i] - followed[a];
            }
        }
    }
}

INLINE void undo_remap(const Windows *windows, const Remap *remaps, size_t frame, size_t first,
                       size_t count, Spans spans) {
    const Box *box = box_of(windows, windows->reach, frame);
    double x[3][BLOCK], fractions[3][BLOCK];
    for (int a = 0; a < 3; a++) load_axis(windows->positions + windows->reach, a, first, count, x[a]);
    for (int edge = 0; edge < 3; edge++)
        for (size_t i = 0; i < count; i++)
            fractions[edge][i] = (x[0][i] - box->origin[0]) * box->inverse[0][edge] +
                                 (x[1][i] - box->origin[1]) * box->inverse[1][edge] +
                                 (x[2][i] - box->origin[2]) * box->inverse[2][edge];
    for (int j = 0; j < windows->reach; j++) {
        Remap remap = remaps[(size_t)j * windows->frames + frame];
        for (int a = 0; a < 3; a++)
            for (size_t i = 0; i < count; i++)
                spans[j][a][i] -= remap.shift[a] + fractions[0][i] * remap.growth[0][a] +
                                  fractions[1][i] * remap.growth[1][a] +
                                  fractions[2][i] * remap.growth[2][a];
    }
}

/* Take one axis of all four spans in one loop, from single precision with `row` bytes to an atom. */
INLINE void single_spans(const Windows *windows, int a, ptrdiff_t row, size_t first, size_t count,
                         Spans spans, double *restrict squares) {
    const char *from[2 * MOST_REACH + 1];
    for (int n = 0; n <= 2 * MOST_REACH; n++) {
        const Vectors *v = windows->positions + n;
        from[n] = v->start + (ptrdiff_t)first * row + a * v->axis;
        if (n != MOST_REACH) prefetch_next(v, a, first, count);
    }
    for (size_t i = 0; i < count; i++)
        for (int j = 0; j < MOST_REACH; j++) {
            double span = number_at(from[MOST_REACH + j + 1] + row * (ptrdiff_t)i, true, false) -
                          number_at(from[MOST_REACH - j - 1] + row * (ptrdiff_t)i, true, false);
            spans[j][a][i] = span;
            squares[i] += span * span;
        }
}

/* Whether there are nine frames of single precision with so many bytes from one atom to the next. */
INLINE bool are_single(const Windows *windows, ptrdiff_t row) {
    bool all = windows->reach == MOST_REACH;
    for (int n = 0; all && n <= 2 * MOST_REACH; n++) {
        const Vectors *v = windows->positions + n;
        all = v->single && !v->swapped && v->row == row;
    }
    return all;
}

INLINE void any_spans(const Windows *windows, int a, size_t first, size_t count, Spans spans,
                      double *restrict squares) {
    int reach = windows->reach;
    double earlier[BLOCK];
    for (int j = 0; j < reach; j++) {
        double *span = spans[j][a];
        load_axis(windows->positions + reach + j + 1, a, first, count, span);
        load_axis(windows->positions + reach - j - 1, a, first, count, earlier);
        for (size_t i = 0; i < count; i++) {
            span[i] -= earlier[i];
            squares[i] += span[i] * span[i];
        }
    }
}

INLINE bool find_spans(const Windows *windows, double jump, size_t frame, size_t first, size_t count,
                       Spans spans) {
    double squares[BLOCK] = {0};
    bool by_axis = are_single(windows, 4), by_atom = are_single(windows, 12);
    for (int a = 0; a < 3; a++) {
        if (by_axis)
            single_spans(windows, a, 4, first, count, spans, squares);
        else if (by_atom)
            single_spans(windows, a, 12, first, count, spans, squares);
        else
            any_spans(windows, a, first, count, spans, squares);
    }
    int64_t jumped = 0; /* which the compiler can vectorise, unlike the loop below */
    for (size_t i = 0; i < count; i++) jumped += !(squares[i] < jump);
    bool finite = true;
    for (size_t i = 0; jumped && i < count; i++)
        if (!(squares[i] < jump)) {
            finite = finite && isfinite(squares[i]);
            undo_wrapping(windows, frame, first + i, spans, i);
        }
    return finite;
}

INLINE bool differentiate_block(const Windows *windows, const Stencils *stencils, size_t frame,
                                size_t first, size_t count, Spans spans, double *velocities) {
    bool finite = find_spans(windows, stencils->jump, frame, first, count, spans);
    if (stencils->remaps) undo_remap(windows, stencils->remaps, frame, first, count, spans);
    for (size_t stencil = 0; stencil < stencils->count; stencil++) {
        double w[MOST_REACH] = {0}, rate = stencils->rates[frame];
        for (int j = 0; j < windows->reach; j++)
            w[j] = stencils->weights[stencil * (size_t)windows->reach + (size_t)j];
        for (size_t a = 0; a < 3; a++) {
            double *restrict out = velocities + (3 * stencil + a) * windows->positions[0].rows + first;
            for (size_t i = 0; i < count; i += 8) __builtin_prefetch(out + count + i, 1, 2);
            for (size_t i = 0; i < count; i++) {
                out[i] = rate * (w[0] * spans[0][a][i] + w[1] * spans[1][a][i] +
                                 w[2] * spans[2][a][i] + w[3] * spans[3][a][i]);
            }
        }
    }
    return finite;
}

/* One block of atoms goes through all the frames, which share most of their neighbours. */
VECTORISED bool differentiate(const Windows *windows, const int64_t *counts,
                              const Stencils *stencils, double *velocities) {
    Spans spans = {{{0}}}; /* those beyond the reach stay 0 */
    bool finite = true;
    for (size_t atom = 0, most = 1; atom < most; atom += BLOCK)
        for (size_t frame = 0, start = 0; frame < windows->frames; start += (size_t)counts[frame++]) {
            size_t size = (size_t)counts[frame];
            most = size > most ? size : most;
            if (atom < size)
                finite &= differentiate_block(windows, stencils, frame, start + atom,
                                              size - atom < BLOCK ? size - atom : BLOCK, spans, velocities);
        }
    return finite;
}

VECTORISED void flag_long_steps(const Vectors *before, const Vectors *after, const double limits[3],
                                unsigned char *flags) {
    double from[BLOCK], to[BLOCK];
    for (size_t first = 0, count; first < before->rows; first += count) {
        count = before->rows - first < BLOCK ? before->rows - first : BLOCK;
        for (int a = 0; a < 3; a++) {
            load_axis(before, a, first, count, from);
            load_axis(after, a, first, count, to);
            double limit = limits[a];
            for (size_t i = 0; i < count; i++) flags[first + i] |= fabs(to[i] - from[i]) > limit;
        }
    }
}

static double distance(const Box *box, const double from[3], const double to[3]) {
    double d[3] = {to[0] - from[0], to[1] - from[1], to[2] - from[2]};
    shorten(box, d);
    return sqrt(dot(d, d));
}

void step_lengths(const Windows *windows, const int64_t *rows, const int64_t *frame, size_t count,
                  double *lengths) {
    for (int step = 0; step < 2 * windows->reach; step++)
        for (size_t i = 0; i < count; i++) {
            const Box *old = box_of(windows, step, (size_t)frame[i]);
            const Box *new = box_of(windows, step + 1, (size_t)frame[i]);
            double before[3], after[3], fractions[3], carried[3];
            load_row(windows->positions + step, (size_t)rows[i], before);
            load_row(windows->positions + step + 1, (size_t)rows[i], after);
            double length = distance(new, before, after);
            if (memcmp(old->edges, new->edges, sizeof old->edges)) {
                for (int a = 0; a < 3; a++) before[a] -= old->origin[a];
                times(before, old->inverse, fractions);
                times(fractions, new->edges, carried);
                for (int a = 0; a < 3; a++) carried[a] += new->origin[a];
                length = fmin(length, distance(new, carried, after));
            }
            *lengths++ = length;
        }
}
