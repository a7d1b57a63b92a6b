#include "pairs.h"

#include <math.h>
#include <stdbool.h>
#include <stdlib.h>

typedef struct {
    double x[3];
    int64_t atom, cluster;
    int32_t kind;
    bool is_image;
} Point;

typedef struct {
    const Points *points;
    const Point *sorted;
    int64_t *ends;
    double *separation;
    size_t capacity, found;
} Search;

static size_t cell_of(const Points *points, size_t point) {
    size_t cell = (size_t)points->frame[points->atom[point]];
    for (int axis = 0; axis < 3; axis++) {
        double cells = (double)points->grid[axis];
        double place = floor(points->x[(size_t)axis * points->size + point] / points->width);
        place -= cells * floor(place / cells);
        cell = cell * (size_t)cells + (place >= 0 && place < cells ? (size_t)place : 0);
    }
    return cell;
}

/* Of the copies of a pair, the one is kept in which the lower atom is no image. */
static inline void consider(Search *search, const Point *one, const Point *other, double squared) {
    const Points *points = search->points;
    const Point *low = one->atom < other->atom ? one : other, *high = low == one ? other : one;
    double reach = points->reach[(size_t)low->kind * points->kinds + (size_t)high->kind];
    if (low->is_image || low->cluster == high->cluster || squared >= reach * reach) return;
    size_t at = search->found++;
    if (at >= search->capacity) return;
    search->ends[at] = low->atom;
    search->ends[search->capacity + at] = high->atom;
    for (size_t axis = 0; axis < 3; axis++)
        search->separation[axis * search->capacity + at] = low->x[axis] - high->x[axis];
}

/* The sorted points from `start` to `end` that may be near one. */
typedef struct {
    size_t start, end;
} Stretch;

static void search_around(Search *search, const Point *one, const Stretch *stretches, int count) {
    enum { HELD = 256 };
    const Point *near[HELD];
    double squares[HELD], widest = search->points->width * search->points->width;
    size_t held = 0;
    for (const Stretch *stretch = stretches; stretch < stretches + count; stretch++)
        for (size_t j = stretch->start; j < stretch->end; j++) {
            const Point *other = search->sorted + j;
            double x = one->x[0] - other->x[0], y = one->x[1] - other->x[1];
            double z = one->x[2] - other->x[2];
            near[held] = other; /* and it stays if it is close: a branch here would be guessed wrong */
            squares[held] = x * x + y * y + z * z;
            held += squares[held] < widest;
            if (held == HELD)
                while (held) held--, consider(search, one, near[held], squares[held]);
        }
    for (size_t k = 0; k < held; k++) consider(search, one, near[k], squares[k]);
}

static inline int64_t folded(int64_t index, int64_t cells) {
    return index < 0 ? index + cells : index >= cells ? index - cells : index;
}

/* Pair the points of a cell with each other, and with those of half its neighbours. */
static void search_cell(Search *search, const size_t *starts, const int64_t at[3]) {
    const int64_t *grid = search->points->grid;
    const size_t *own = starts + (at[0] * grid[1] + at[1]) * grid[2] + at[2];
    if (own[0] == own[1]) return;
    Stretch stretches[14] = {{own[0], own[1]}};
    int count = 1;
    for (int neighbour = 14; neighbour < 27; neighbour++) {
        int step[3] = {neighbour / 9 - 1, neighbour / 3 % 3 - 1, neighbour % 3 - 1};
        int64_t cell = 0;
        bool exists = true;
        for (int axis = 0; axis < 3; axis++) {
            exists = exists && (!step[axis] || grid[axis] > 1);
            cell = cell * grid[axis] + folded(at[axis] + step[axis], grid[axis]);
        }
        if (exists && starts[cell] == stretches[count - 1].end)
            stretches[count - 1].end = starts[cell + 1];
        else if (exists)
            stretches[count++] = (Stretch){starts[cell], starts[cell + 1]};
    }
    for (size_t i = own[0]; i < own[1]; i++) {
        stretches[0].start = i + 1;
        search_around(search, search->sorted + i, stretches, count);
    }
}

int64_t find_pairs(const Points *points, int64_t *ends, double *separation, size_t capacity) {
    const int64_t *grid = points->grid;
    size_t per_frame = (size_t)(grid[0] * grid[1] * grid[2]), cells = per_frame * points->frames;
    size_t *starts = calloc(cells + 2, sizeof *starts);
    size_t *cell = malloc((points->size + 1) * sizeof *cell);
    Point *sorted = malloc((points->size + 1) * sizeof *sorted);
    Search search = {points, sorted, ends, separation, capacity, 0};
    bool has_memory = starts && cell && sorted;
    if (has_memory) {
        for (size_t i = 0; i < points->size; i++) starts[(cell[i] = cell_of(points, i)) + 2]++;
        for (size_t i = 0; i < cells; i++) starts[i + 2] += starts[i + 1];
        for (size_t i = 0; i < points->size; i++) {
            const double *x = points->x + i;
            int64_t atom = points->atom[i];
            sorted[starts[cell[i] + 1]++] =
                (Point){{x[0], x[points->size], x[2 * points->size]}, atom, points->cluster[atom],
                        (int32_t)points->kind[atom], i >= points->atoms};
        }
        for (size_t frame = 0; frame < points->frames; frame++)
            for (int64_t x = 0; x < grid[0]; x++)
                for (int64_t y = 0; y < grid[1]; y++)
                    for (int64_t z = 0; z < grid[2]; z++)
                        search_cell(&search, starts + frame * per_frame, (int64_t[]){x, y, z});
    }
    free(starts);
    free(cell);
    free(sorted);
    return has_memory ? (int64_t)search.found : -1;
}
