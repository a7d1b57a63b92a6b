/* The sums of physics/molecules/motion.py, in two passes over each molecule's atoms. */
#ifndef TRAJTEMP_MOLECULES_H
#define TRAJTEMP_MOLECULES_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    size_t atoms, molecules;
    const int64_t *order, *back; /* (atoms) */
    const int64_t *starts;       /* (molecules + 1) */
    const int64_t *frame;        /* (molecules) */
    const double *masses;        /* (atoms) */
    const double *velocities;    /* (3, atoms) */
    const double *positions;     /* (3, atoms), or NULL */
    const double *edges;         /* (frames, 3, 3) */
    const double *inverse;       /* the same, with zeros for the axes that are not periodic */
} Molecules;

/* Fills `sums`, which is (22, molecules) and all zero. Returns the longest link, as a part of the
 * box, or -1 if there is no memory. */
double sum_molecules(const Molecules *molecules, double *sums);

#endif
