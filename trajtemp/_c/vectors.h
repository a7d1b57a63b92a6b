/* Reading (n, 3) arrays in whatever layout and precision a file has them, and periodic boxes. */
#ifndef TRAJTEMP_VECTORS_H
#define TRAJTEMP_VECTORS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* A second copy for processors with AVX2. It gives the same bits, as no operations are fused. */
#if defined(__x86_64__) && defined(__GLIBC__) && __has_attribute(target_clones)
#define VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define VECTORISED
#endif
#define INLINE static inline __attribute__((always_inline))

typedef struct {
    const char *start;
    ptrdiff_t row, axis; /* bytes to the next of each */
    size_t rows;
    bool single, swapped; /* precision, and whether the byte order is not ours */
} Vectors;

INLINE double number_at(const char *place, bool single, bool swapped) {
    if (single) {
        uint32_t bits;
        float value;
        memcpy(&bits, place, 4);
        if (swapped) bits = __builtin_bswap32(bits);
        memcpy(&value, &bits, 4);
        return value;
    }
    uint64_t bits;
    double value;
    memcpy(&bits, place, 8);
    if (swapped) bits = __builtin_bswap64(bits);
    memcpy(&value, &bits, 8);
    return value;
}

INLINE void load_row(const Vectors *v, size_t row, double out[3]) {
    for (int a = 0; a < 3; a++)
        out[a] = number_at(v->start + (ptrdiff_t)row * v->row + a * v->axis, v->single, v->swapped);
}

/* Callers go block by block through more arrays than the processor follows by itself. */
INLINE void prefetch_next(const Vectors *v, int axis, size_t first, size_t count) {
    const char *from = v->start + (ptrdiff_t)first * v->row + axis * v->axis;
    if (first + 2 * count <= v->rows && (v->row <= 8 || axis == 0))
        for (ptrdiff_t size = (ptrdiff_t)count * v->row, at = size; at < 2 * size; at += 64)
            __builtin_prefetch(from + at, 0, 2);
}

/* The usual layouts have loops of their own, which the compiler can vectorise. */
INLINE void load_axis(const Vectors *v, int axis, size_t first, size_t count, double *restrict out) {
    const char *from = v->start + (ptrdiff_t)first * v->row + axis * v->axis;
    ptrdiff_t row = v->row;
    bool single = v->single, swapped = v->swapped;
    prefetch_next(v, axis, first, count);
    if (single && !swapped && row == 4)
        for (size_t i = 0; i < count; i++) out[i] = number_at(from + 4 * i, true, false);
    else if (single && !swapped && row == 12)
        for (size_t i = 0; i < count; i++) out[i] = number_at(from + 12 * i, true, false);
    else if (single && swapped && row == 12)
        for (size_t i = 0; i < count; i++) out[i] = number_at(from + 12 * i, true, true);
    else if (!single && !swapped && row == 8)
        memcpy(out, from, 8 * count);
    else
        for (size_t i = 0; i < count; i++) out[i] = number_at(from + (ptrdiff_t)i * row, single, swapped);
}

/* One row of Box.table(). */
typedef struct {
    double origin[3], edges[3][3], inverse[3][3], periodic[3];
} Box;

/* Rounds as rint() does, for sizes below 2^51, with no call. */
INLINE double nearest(double x) { return x + 0x1.8p52 - 0x1.8p52; }

INLINE void times(const double v[3], const double matrix[3][3], double out[3]) {
    for (int a = 0; a < 3; a++)
        out[a] = v[0] * matrix[0][a] + v[1] * matrix[1][a] + v[2] * matrix[2][a];
}

/* Replace a separation with its minimum image. */
INLINE void shorten(const Box *box, double d[3]) {
    double images[3], shift[3];
    times(d, box->inverse, images);
    for (int a = 0; a < 3; a++) images[a] = nearest(images[a]) * box->periodic[a];
    if (images[0] == 0 && images[1] == 0 && images[2] == 0) return;
    times(images, box->edges, shift);
    for (int a = 0; a < 3; a++) d[a] -= shift[a];
}

INLINE double dot(const double a[3], const double b[3]) {
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

#endif
