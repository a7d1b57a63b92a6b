/* Finding close pairs with a grid of cells, in time linear in the points. */
#include <stddef.h>
#include <stdint.h>

/* The points of all frames. Those from `atoms` on are periodic images. */
typedef struct {
    size_t size, atoms, frames, kinds;
    const double *x;        /* (3, size) */
    const int64_t *atom;    /* (size,) of which each point is an image */
    const int64_t *frame;   /* (atoms,) */
    const int64_t *kind;    /* (atoms,) */
    const int64_t *cluster; /* (atoms,) */
    const double *reach;    /* (kinds, kinds) */
    int64_t grid[3];        /* cells along each axis: 1, or at least 3. Space is folded onto them. */
    double width;           /* of a cell, which no reach exceeds */
} Points;

/* Write up to `capacity` pairs: their atoms to `ends` (2, capacity), and the first's position less
   the second's to `separation` (3, capacity). Return how many there are, or -1 without memory. */
int64_t find_pairs(const Points *points, int64_t *ends, double *separation, size_t capacity);
