#include "arrays.h"

#include <math.h>

enum { BLOCK = 1024 }; /* rows, which stay in the cache while their three axes are copied */

VECTORISED bool copy_vectors(const Vectors *vectors, double *out, size_t rows, size_t first) {
    int not_finite = 0;
    for (size_t start = 0; start < vectors->rows; start += BLOCK) {
        size_t count = vectors->rows - start < BLOCK ? vectors->rows - start : BLOCK;
        for (int axis = 0; axis < 3; axis++) {
            double *to = out + axis * rows + first + start;
            load_axis(vectors, axis, start, count, to);
            for (size_t i = 0; i < count; i++) not_finite |= to[i] - to[i] != 0;
        }
    }
    return !not_finite;
}

bool pick_rows(const uint64_t *values, size_t columns, size_t size, const int64_t *rows,
               size_t count, uint64_t *out) {
    for (size_t column = 0; column < columns; column++, values += size, out += count)
        for (size_t i = 0; i < count; i++) {
            uint64_t row = (uint64_t)rows[i] + (rows[i] < 0 ? size : 0);
            if (row >= size) return false;
            out[i] = values[row];
        }
    return true;
}

bool sum_by_cell(const int64_t *cell, const double *values, size_t count, double *sums, size_t cells) {
    for (size_t i = 0; i < count;) {
        int64_t own = cell[i];
        if ((uint64_t)own >= cells) return false;
        double sum = sums[own];
        do sum += values[i++];
        while (i < count && cell[i] == own);
        sums[own] = sum;
    }
    return true;
}

void add_slices(const double *x, const int64_t *counts, size_t frames, const double *lows,
                const double *scales, int64_t slices, bool periodic, int64_t stride, int64_t *bins) {
    double end = (double)slices;
    for (size_t frame = 0; frame < frames; frame++) {
        double low = lows[frame], scale = scales[frame];
        for (int64_t left = counts[frame]; left; left--) {
            double slice = (*x++ - low) * scale;
            if (!(slice >= 0 && slice < end)) {
                slice = periodic ? fmod(floor(slice), end) : slice < 0 ? 0 : end - 1;
                slice = slice < 0 ? slice + end : isnan(slice) ? 0 : slice;
            }
            *bins++ += stride * (int64_t)slice;
        }
    }
}

static int64_t first_of_set(int64_t *earlier, int64_t node) {
    for (; earlier[node] != node; node = earlier[node]) earlier[node] = earlier[earlier[node]];
    return node;
}

/* Until the last loop, each node holds an earlier one of its set, or else itself. */
bool number_fragments(const int64_t *pairs, size_t count, int64_t *numbers, size_t size) {
    for (size_t node = 0; node < size; node++) numbers[node] = (int64_t)node;
    for (; count--; pairs += 2) {
        if ((uint64_t)pairs[0] >= size || (uint64_t)pairs[1] >= size) return false;
        int64_t a = first_of_set(numbers, pairs[0]), b = first_of_set(numbers, pairs[1]);
        numbers[a > b ? a : b] = a > b ? b : a;
    }
    int64_t sets = 0;
    for (size_t node = 0; node < size; node++)
        numbers[node] = numbers[node] == (int64_t)node ? sets++ : numbers[numbers[node]];
    return true;
}

size_t walk_breadth_first(const int64_t *starts, const int64_t *neighbours, int64_t *visited,
                          int64_t *parents) {
    size_t count = 1;
    parents[visited[0]] = visited[0];
    for (size_t next = 0; next < count; next++)
        for (int64_t node = visited[next], at = starts[node]; at < starts[node + 1]; at++)
            if (parents[neighbours[at]] < 0) {
                parents[neighbours[at]] = node;
                visited[count++] = neighbours[at];
            }
    return count;
}
