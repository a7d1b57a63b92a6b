/* Loops of arrays.py, graph.py and partitions.py, which NumPy runs slowly or with the GIL held. */
#ifndef TRAJTEMP_ARRAYS_H
#define TRAJTEMP_ARRAYS_H

#include "vectors.h"

/* Copy into rows `first` onward of `out`, (3, rows). Returns whether all are finite. */
bool copy_vectors(const Vectors *vectors, double *out, size_t rows, size_t first);

/* Take `rows` of each of the `columns` of `size` items. A negative row counts from the end.
 * Returns false if one is out of range. */
bool pick_rows(const uint64_t *values, size_t columns, size_t size, const int64_t *rows,
               size_t count, uint64_t *out);

/* Add each value to its cell, in order. Returns false if a cell is out of range. */
bool sum_by_cell(const int64_t *cell, const double *values, size_t count, double *sums, size_t cells);

/* Add `stride` times each atom's slice along one axis to its bin, as Slabs.cells does. `lows` and
 * `scales` have a value for each frame. */
void add_slices(const double *x, const int64_t *counts, size_t frames, const double *lows,
                const double *scales, int64_t slices, bool periodic, int64_t stride, int64_t *bins);

/* Number the connected sets of `size` nodes in order of their first nodes. `pairs` is (count, 2).
 * Returns false if a node is out of range. */
bool number_fragments(const int64_t *pairs, size_t count, int64_t *numbers, size_t size);

/* Fill `visited` from its first node on, and the `parents`, which start as -1. A node's neighbours
 * lie between two of the `starts`. Returns how many nodes were reached. */
size_t walk_breadth_first(const int64_t *starts, const int64_t *neighbours, int64_t *visited,
                          int64_t *parents);

#endif
