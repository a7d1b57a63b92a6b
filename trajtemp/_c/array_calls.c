/* Each call releases the GIL. Unless a function returns a flag for them, the caller vouches for the
 * sizes of the arrays, and for the ranges of the indices in them. */
#include "array_calls.h"

#include "arrays.h"
#include "differences.h"
#include "losses.h"

static void release(Py_buffer *buffers, Py_ssize_t count) {
    while (count--) PyBuffer_Release(buffers + count);
}

static size_t items(const Py_buffer *buffer) { return (size_t)buffer->len / 8; }

/* Describe an (n, 3) array of floats. If this succeeds, the buffer must be released. */
static bool get_vectors(PyObject *array, Py_buffer *buffer, Vectors *vectors) {
    if (PyObject_GetBuffer(array, buffer, PyBUF_RECORDS_RO) < 0) return false;
    char kind = buffer->format[strlen(buffer->format) - 1];
    if (buffer->ndim != 2 || buffer->shape[1] != 3 || (kind != 'f' && kind != 'd')) {
        PyBuffer_Release(buffer);
        PyErr_SetString(PyExc_TypeError, "an (n, 3) array of floats is needed");
        return false;
    }
    bool swapped = buffer->format[0] == (PY_LITTLE_ENDIAN ? '>' : '<');
    *vectors = (Vectors){buffer->buf, buffer->strides[0], buffer->strides[1],
                         (size_t)buffer->shape[0], kind == 'f', swapped};
    return true;
}

/* The same for a tuple of an odd number of them, all of one size. */
static bool get_windows(PyObject *arrays, const Py_buffer *boxes, Py_buffer *buffers, Windows *windows) {
    Py_ssize_t count = PyTuple_GET_SIZE(arrays), held = 0;
    bool fits = count % 2 == 1 && count <= 2 * MOST_REACH + 1;
    while (fits && held < count &&
           get_vectors(PyTuple_GET_ITEM(arrays, held), buffers + held, windows->positions + held))
        fits = windows->positions[held++].rows == windows->positions[0].rows;
    if (!fits) PyErr_SetString(PyExc_ValueError, "the positions do not make up windows");
    if (PyErr_Occurred()) {
        release(buffers, held);
        return false;
    }
    windows->reach = (int)(count / 2);
    windows->boxes = boxes->buf;
    windows->frames = (size_t)boxes->len / sizeof(Box) / (size_t)count;
    return true;
}

static PyObject *py_copy_vectors(PyObject *self, PyObject *args) {
    PyObject *array, *result = NULL;
    Py_buffer in, out;
    Py_ssize_t first;
    Vectors vectors;
    if (!PyArg_ParseTuple(args, "Ow*n", &array, &out, &first)) return NULL;
    if (get_vectors(array, &in, &vectors)) {
        bool finite;
        Py_BEGIN_ALLOW_THREADS
        finite = copy_vectors(&vectors, out.buf, items(&out) / 3, (size_t)first);
        Py_END_ALLOW_THREADS
        PyBuffer_Release(&in);
        result = PyBool_FromLong(finite);
    }
    PyBuffer_Release(&out);
    return result;
}

static PyObject *py_pick(PyObject *self, PyObject *args) {
    enum { VALUES, ROWS, OUT, ARRAYS };
    Py_buffer in[ARRAYS];
    Py_ssize_t size;
    if (!PyArg_ParseTuple(args, "y*ny*w*", in + VALUES, &size, in + ROWS, in + OUT)) return NULL;
    bool good;
    Py_BEGIN_ALLOW_THREADS
    good = size > 0 && pick_rows(in[VALUES].buf, items(in + VALUES) / (size_t)size, (size_t)size,
                                 in[ROWS].buf, items(in + ROWS), in[OUT].buf);
    Py_END_ALLOW_THREADS
    release(in, ARRAYS);
    return PyBool_FromLong(good);
}

static PyObject *py_totals(PyObject *self, PyObject *args) {
    enum { CELLS, VALUES, SUMS, ARRAYS };
    Py_buffer in[ARRAYS];
    if (!PyArg_ParseTuple(args, "y*y*w*", in + CELLS, in + VALUES, in + SUMS)) return NULL;
    bool good;
    Py_BEGIN_ALLOW_THREADS
    good = in[CELLS].len == in[VALUES].len &&
           sum_by_cell(in[CELLS].buf, in[VALUES].buf, items(in + CELLS), in[SUMS].buf, items(in + SUMS));
    Py_END_ALLOW_THREADS
    release(in, ARRAYS);
    return PyBool_FromLong(good);
}

static PyObject *py_add_slices(PyObject *self, PyObject *args) {
    enum { X, COUNTS, LOWS, SCALES, BINS, ARRAYS };
    Py_buffer in[ARRAYS];
    long long slices, stride;
    int periodic;
    if (!PyArg_ParseTuple(args, "y*y*y*y*LpLw*", in + X, in + COUNTS, in + LOWS, in + SCALES, &slices,
                          &periodic, &stride, in + BINS))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    add_slices(in[X].buf, in[COUNTS].buf, items(in + COUNTS), in[LOWS].buf, in[SCALES].buf, slices,
               periodic, stride, in[BINS].buf);
    Py_END_ALLOW_THREADS
    release(in, ARRAYS);
    Py_RETURN_NONE;
}

static PyObject *py_fragments(PyObject *self, PyObject *args) {
    enum { PAIRS, NUMBERS, ARRAYS };
    Py_buffer in[ARRAYS];
    if (!PyArg_ParseTuple(args, "y*w*", in + PAIRS, in + NUMBERS)) return NULL;
    bool good;
    Py_BEGIN_ALLOW_THREADS
    good = number_fragments(in[PAIRS].buf, items(in + PAIRS) / 2, in[NUMBERS].buf, items(in + NUMBERS));
    Py_END_ALLOW_THREADS
    release(in, ARRAYS);
    return PyBool_FromLong(good);
}

static PyObject *py_breadth_first(PyObject *self, PyObject *args) {
    enum { STARTS, NEIGHBOURS, VISITED, PARENTS, ARRAYS };
    Py_buffer in[ARRAYS];
    if (!PyArg_ParseTuple(args, "y*y*w*w*", in + STARTS, in + NEIGHBOURS, in + VISITED, in + PARENTS))
        return NULL;
    size_t count;
    Py_BEGIN_ALLOW_THREADS
    count = walk_breadth_first(in[STARTS].buf, in[NEIGHBOURS].buf, in[VISITED].buf, in[PARENTS].buf);
    Py_END_ALLOW_THREADS
    release(in, ARRAYS);
    return PyLong_FromSize_t(count);
}

static PyObject *py_differentiate(PyObject *self, PyObject *args) {
    enum { BOXES, COUNTS, WEIGHTS, RATES, REMAPS, VELOCITIES, ARRAYS };
    Py_buffer in[ARRAYS], held[2 * MOST_REACH + 1];
    PyObject *positions;
    Windows windows;
    double jump;
    if (!PyArg_ParseTuple(args, "O!y*y*y*y*y*dw*", &PyTuple_Type, &positions, in + BOXES, in + COUNTS,
                          in + WEIGHTS, in + RATES, in + REMAPS, &jump, in + VELOCITIES))
        return NULL;
    bool good = get_windows(positions, in + BOXES, held, &windows), finite = false;
    if (good) {
        Stencils stencils = {items(in + WEIGHTS) / (size_t)windows.reach, in[WEIGHTS].buf,
                             in[RATES].buf, in[REMAPS].len ? in[REMAPS].buf : NULL, jump};
        Py_BEGIN_ALLOW_THREADS
        finite = differentiate(&windows, in[COUNTS].buf, &stencils, in[VELOCITIES].buf);
        Py_END_ALLOW_THREADS
        release(held, 2 * windows.reach + 1);
    }
    release(in, ARRAYS);
    return good ? PyBool_FromLong(finite) : NULL;
}

static PyObject *py_flag_long_steps(PyObject *self, PyObject *args) {
    enum { FLAGS, BEFORE, AFTER };
    Py_buffer in[3];
    PyObject *arrays[2];
    Vectors before, after;
    double limits[3];
    if (!PyArg_ParseTuple(args, "OO(ddd)w*", arrays, arrays + 1, limits, limits + 1, limits + 2, in))
        return NULL;
    Py_ssize_t held = 1 + get_vectors(arrays[0], in + BEFORE, &before);
    if (held == 2) held += get_vectors(arrays[1], in + AFTER, &after);
    if (held == 3) {
        Py_BEGIN_ALLOW_THREADS
        flag_long_steps(&before, &after, limits, in[FLAGS].buf);
        Py_END_ALLOW_THREADS
    }
    release(in, held);
    return held == 3 ? Py_NewRef(Py_None) : NULL;
}

static PyObject *py_step_lengths(PyObject *self, PyObject *args) {
    enum { BOXES, ROWS, FRAME, LENGTHS, ARRAYS };
    Py_buffer in[ARRAYS], held[2 * MOST_REACH + 1];
    PyObject *positions;
    Windows windows;
    if (!PyArg_ParseTuple(args, "O!y*y*y*w*", &PyTuple_Type, &positions, in + BOXES, in + ROWS,
                          in + FRAME, in + LENGTHS))
        return NULL;
    bool good = get_windows(positions, in + BOXES, held, &windows);
    if (good) {
        Py_BEGIN_ALLOW_THREADS
        step_lengths(&windows, in[ROWS].buf, in[FRAME].buf, items(in + ROWS), in[LENGTHS].buf);
        Py_END_ALLOW_THREADS
        release(held, 2 * windows.reach + 1);
    }
    release(in, ARRAYS);
    return good ? Py_NewRef(Py_None) : NULL;
}

static PyObject *py_distance_losses(PyObject *self, PyObject *args) {
    enum { BOXES, X, CELL, LOST, MASSES, CORNERS, ENDS, FIRST, SECOND, SHARED, INVERSE_MASS, SCALE, COUPLING,
           PIVOTS, LINK_STARTS, LINK, NEIGHBOUR, BRIDGE_STARTS, BRIDGE_FIRST, BRIDGE_SECOND, BRIDGE,
           ARRAYS };
    Py_buffer in[ARRAYS];
    PyObject *arrays;
    if (!PyArg_ParseTuple(args, "y*y*y*w*O!", in + BOXES, in + X, in + CELL, in + LOST,
                          &PyTuple_Type, &arrays))
        return NULL;
    for (Py_ssize_t i = MASSES; i < ARRAYS; i++) {
        PyObject *array = PyTuple_GetItem(arrays, i - MASSES);
        if (!array || PyObject_GetBuffer(array, in + i, PyBUF_SIMPLE) < 0) {
            release(in, i);
            return NULL;
        }
    }
    Network network = {items(in + SCALE), items(in + FIRST), items(in + LINK), in[ENDS].buf,
                       in[FIRST].buf, in[SECOND].buf, in[SHARED].buf, in[INVERSE_MASS].buf,
                       in[SCALE].buf, in[COUPLING].buf, in[PIVOTS].buf, in[LINK_STARTS].buf,
                       in[LINK].buf, in[NEIGHBOUR].buf, in[BRIDGE_STARTS].buf, in[BRIDGE_FIRST].buf,
                       in[BRIDGE_SECOND].buf, in[BRIDGE].buf};
    Frame frame = {in[BOXES].buf, in[X].buf, in[CELL].buf, in[LOST].buf, items(in + X) / 3,
                   items(in + LOST) / 3};
    size_t frames = (size_t)in[BOXES].len / sizeof(Box), atoms = items(in + MASSES);
    bool good = true;
    Py_BEGIN_ALLOW_THREADS
    size_t triangles = items(in + CORNERS) / 3;
    for (; good && frames--; frame.box++, frame.x += atoms)
        if (in[CELL].len) {
            good = add_triangles_blocked(&frame, in[CORNERS].buf, triangles, in[MASSES].buf) &&
                   add_network_blocked(&frame, &network);
            frame.cell += atoms;
        } else {
            good = add_triangle_losses(&frame, in[CORNERS].buf, triangles, in[MASSES].buf) &&
                   add_network_losses(&frame, &network);
            frame.lost += atoms;
        }
    Py_END_ALLOW_THREADS
    release(in, ARRAYS);
    return PyBool_FromLong(good);
}

PyMethodDef array_methods[] = {
    {"copy_vectors", py_copy_vectors, METH_VARARGS,
     "copy_vectors(vectors, out, first) -> whether all are finite"},
    {"pick", py_pick, METH_VARARGS, "pick(values, size, rows, out) -> whether the rows are in range"},
    {"totals", py_totals, METH_VARARGS, "totals(cells, values, sums) -> whether the cells are in range"},
    {"add_slices", py_add_slices, METH_VARARGS,
     "add_slices(x, counts, lows, scales, slices, periodic, stride, bins) -> None"},
    {"fragments", py_fragments, METH_VARARGS,
     "fragments(pairs, numbers) -> whether the nodes are in range"},
    {"breadth_first", py_breadth_first, METH_VARARGS,
     "breadth_first(starts, neighbours, visited, parents) -> how many were reached"},
    {"differentiate", py_differentiate, METH_VARARGS,
     "differentiate(positions, boxes, counts, weights, rates, remaps, jump, velocities) -> all finite?"},
    {"flag_long_steps", py_flag_long_steps, METH_VARARGS,
     "flag_long_steps(before, after, limits, flags) -> None"},
    {"step_lengths", py_step_lengths, METH_VARARGS,
     "step_lengths(positions, boxes, rows, frame, lengths) -> None"},
    {"distance_losses", py_distance_losses, METH_VARARGS,
     "distance_losses(boxes, x, cells or nothing, lost, arrays) -> whether it could be done"},
    {NULL, NULL, 0, NULL},
};
