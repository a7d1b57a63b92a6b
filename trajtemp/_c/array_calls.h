/* The Python face of arrays.c, differences.c and losses.c. */
#ifndef TRAJTEMP_ARRAY_CALLS_H
#define TRAJTEMP_ARRAY_CALLS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>

extern PyMethodDef array_methods[];

#endif
