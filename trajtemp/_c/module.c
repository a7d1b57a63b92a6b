/* trajtemp._native: the Python face of the other C files. Each call releases the GIL. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "array_calls.h"
#include "molecules.h"
#include "moments.h"
#include "pairs.h"
#include "shells.h"
#include "tokenizer.h"
#include "xtc_check.h"

enum { ITEMS_PER_ROUND = 1024 };

static PyObject *py_find_items(PyObject *self, PyObject *args) {
    Py_buffer text;
    if (!PyArg_ParseTuple(args, "y*", &text)) return NULL;
    PyObject *items = PyList_New(0);
    size_t size = (size_t)text.len, at = 0, lines = 0;
    for (bool done = false; items && !done;) {
        size_t found[ITEMS_PER_ROUND][2], count = 0;
        Py_BEGIN_ALLOW_THREADS
        while (count < ITEMS_PER_ROUND && !done) {
            at += find_item((const char *)text.buf + at, size - at, &lines);
            found[count][0] = at;
            found[count++][1] = lines;
            done = at++ == size;
        }
        Py_END_ALLOW_THREADS
        for (size_t i = 0; items && i < count; i++) {
            PyObject *item = Py_BuildValue("nn", (Py_ssize_t)found[i][0], (Py_ssize_t)found[i][1]);
            if (!item || PyList_Append(items, item) < 0) Py_CLEAR(items);
            Py_XDECREF(item);
        }
    }
    PyBuffer_Release(&text);
    return items;
}

static PyObject *labels_of(const Table *table) {
    PyObject *labels = PyList_New((Py_ssize_t)table->labels);
    for (size_t i = 0; labels && i < table->labels; i++) {
        Word word = table->label[i];
        PyObject *label = PyBytes_FromStringAndSize(word.start, (Py_ssize_t)word.size);
        if (label)
            PyList_SET_ITEM(labels, i, label);
        else
            Py_CLEAR(labels);
    }
    return labels;
}

typedef struct {
    Py_buffer text;
    Py_ssize_t rows;
} Block;

static PyObject *parse_blocks(Table *table, const Block *blocks, Py_ssize_t count) {
    int status = PARSED;
    Py_BEGIN_ALLOW_THREADS
    for (const Block *block = blocks; block < blocks + count && status == PARSED; block++)
        status = parse_rows(table, block->text.buf, (size_t)block->text.len, (size_t)block->rows);
    Py_END_ALLOW_THREADS
    if (status == NO_MEMORY) return PyErr_NoMemory();
    return status == PARSED ? labels_of(table) : Py_NewRef(Py_None);
}

static PyObject *py_parse(PyObject *self, PyObject *args) {
    PyObject *pairs, *result = NULL;
    const char *kinds;
    Py_ssize_t fields, held = 0;
    Py_buffer values;
    if (!PyArg_ParseTuple(args, "O!s#w*", &PyTuple_Type, &pairs, &kinds, &fields, &values))
        return NULL;

    Py_ssize_t count = PyTuple_GET_SIZE(pairs);
    Block *blocks = PyMem_Calloc((size_t)count + 1, sizeof *blocks);
    Table *table = PyMem_Calloc(1, sizeof *table);
    if (!blocks || !table) {
        PyErr_NoMemory();
        goto done;
    }
    for (; held < count; held++) {
        Block *block = blocks + held;
        if (!PyArg_ParseTuple(PyTuple_GET_ITEM(pairs, held), "y*n", &block->text, &block->rows))
            goto done;
    }
    size_t wanted = 0;
    for (Py_ssize_t field = 0; field < fields; field++) wanted += kinds[field] != SKIP;
    table->kinds = kinds;
    table->fields = (size_t)fields;
    table->values = values.buf;
    table->capacity = wanted ? (size_t)values.len / sizeof(double) / wanted : SIZE_MAX;
    result = parse_blocks(table, blocks, count);
done:
    while (held--) PyBuffer_Release(&blocks[held].text);
    PyMem_Free(blocks);
    PyMem_Free(table);
    PyBuffer_Release(&values);
    return result;
}

static PyObject *py_moments(PyObject *self, PyObject *args) {
    Py_buffer cell, masses, velocities, moments;
    if (!PyArg_ParseTuple(args, "y*y*y*w*", &cell, &masses, &velocities, &moments)) return NULL;
    bool good = cell.len == masses.len && velocities.len == 3 * masses.len;
    if (good) {
        Py_BEGIN_ALLOW_THREADS
        good = sum_moments(cell.buf, masses.buf, velocities.buf, (size_t)masses.len / sizeof(double),
                           moments.buf, (size_t)moments.len / sizeof(double) / MOMENTS);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&cell);
    PyBuffer_Release(&masses);
    PyBuffer_Release(&velocities);
    PyBuffer_Release(&moments);
    if (good) Py_RETURN_NONE;
    return PyErr_Format(PyExc_ValueError, "array sizes differ, or a cell is out of range");
}

static PyObject *py_xtc_is_whole(PyObject *self, PyObject *args) {
    Py_buffer packed;
    Py_ssize_t atoms;
    int full_bits, small_bits;
    if (!PyArg_ParseTuple(args, "y*nii", &packed, &atoms, &full_bits, &small_bits)) return NULL;
    bool whole;
    Py_BEGIN_ALLOW_THREADS
    whole = xtc_is_whole(packed.buf, (size_t)packed.len, (size_t)atoms, full_bits, small_bits);
    Py_END_ALLOW_THREADS
    PyBuffer_Release(&packed);
    return PyBool_FromLong(whole);
}

/* The caller vouches for the sizes of the arrays, and for the ranges of the indices in them. */
static PyObject *py_pairs(PyObject *self, PyObject *args) {
    enum { X, ATOM, FRAME, KIND, CLUSTER, REACH, ENDS, SEPARATION, ARRAYS };
    Py_buffer in[ARRAYS];
    Py_ssize_t frames, kinds;
    long long grid[3];
    double width;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*y*nn(LLL)dw*w*", in + X, in + ATOM, in + FRAME, in + KIND,
                          in + CLUSTER, in + REACH, &frames, &kinds, grid, grid + 1, grid + 2, &width,
                          in + ENDS, in + SEPARATION))
        return NULL;
    Points points = {(size_t)in[ATOM].len / 8, (size_t)in[FRAME].len / 8, (size_t)frames,
                     (size_t)kinds, in[X].buf, in[ATOM].buf, in[FRAME].buf, in[KIND].buf,
                     in[CLUSTER].buf, in[REACH].buf, {grid[0], grid[1], grid[2]}, width};
    int64_t found;
    Py_BEGIN_ALLOW_THREADS
    found = find_pairs(&points, in[ENDS].buf, in[SEPARATION].buf, (size_t)in[ENDS].len / 16);
    Py_END_ALLOW_THREADS
    for (int i = 0; i < ARRAYS; i++) PyBuffer_Release(in + i);
    return found < 0 ? PyErr_NoMemory() : PyLong_FromLongLong(found);
}

/* The caller vouches for those of all that follow as well. */
static PyObject *py_shell_offsets(PyObject *self, PyObject *args) {
    enum { X, COUNTS, CENTRES, PERIODS, OFFSETS, RADII, ARRAYS };
    Py_buffer in[ARRAYS];
    int axis;
    if (!PyArg_ParseTuple(args, "y*y*y*y*iw*w*", in + X, in + COUNTS, in + CENTRES, in + PERIODS, &axis,
                          in + OFFSETS, in + RADII))
        return NULL;
    Py_BEGIN_ALLOW_THREADS
    shell_offsets(in[X].buf, (size_t)in[RADII].len / 8, in[COUNTS].buf, (size_t)in[COUNTS].len / 8,
                  in[CENTRES].buf, in[PERIODS].buf, axis, in[OFFSETS].buf, in[RADII].buf);
    Py_END_ALLOW_THREADS
    for (int i = 0; i < ARRAYS; i++) PyBuffer_Release(in + i);
    Py_RETURN_NONE;
}

static PyObject *py_shell_flow(PyObject *self, PyObject *args) {
    enum { OFFSETS, RADII, V, MASSES, CELL, FLOW, ARRAYS };
    Py_buffer in[ARRAYS];
    Py_ssize_t cells;
    int axis;
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*niw*", in + OFFSETS, in + RADII, in + V, in + MASSES,
                          in + CELL, &cells, &axis, in + FLOW))
        return NULL;
    bool done;
    Py_BEGIN_ALLOW_THREADS
    done = shell_flow(in[OFFSETS].buf, in[RADII].buf, in[V].buf, in[MASSES].buf, in[CELL].buf,
                      (size_t)in[RADII].len / 8, (size_t)cells, axis, in[FLOW].buf);
    Py_END_ALLOW_THREADS
    for (int i = 0; i < ARRAYS; i++) PyBuffer_Release(in + i);
    if (!done) return PyErr_NoMemory();
    Py_RETURN_NONE;
}

static PyObject *py_molecule_sums(PyObject *self, PyObject *args) {
    enum { ORDER, BACK, STARTS, FRAME, MASSES, V, X, EDGES, INVERSE, SUMS, ARRAYS };
    Py_buffer in[ARRAYS];
    if (!PyArg_ParseTuple(args, "y*y*y*y*y*y*y*y*y*w*", in + ORDER, in + BACK, in + STARTS, in + FRAME,
                          in + MASSES, in + V, in + X, in + EDGES, in + INVERSE, in + SUMS))
        return NULL;
    Molecules molecules = {(size_t)in[ORDER].len / 8, (size_t)in[FRAME].len / 8, in[ORDER].buf,
                           in[BACK].buf, in[STARTS].buf, in[FRAME].buf, in[MASSES].buf, in[V].buf,
                           in[X].len ? in[X].buf : NULL, in[EDGES].buf, in[INVERSE].buf};
    double longest;
    Py_BEGIN_ALLOW_THREADS
    longest = sum_molecules(&molecules, in[SUMS].buf);
    Py_END_ALLOW_THREADS
    for (int i = 0; i < ARRAYS; i++) PyBuffer_Release(in + i);
    return longest < 0 ? PyErr_NoMemory() : PyFloat_FromDouble(longest);
}

static PyMethodDef methods[] = {
    {"find_items", py_find_items, METH_VARARGS,
     "find_items(text) -> (offset, newlines before it) for each 'ITEM:', and for the end."},
    {"parse", py_parse, METH_VARARGS,
     "parse(((text, rows), ...), kinds, values) -> the labels, or None if the text is bad."},
    {"moments", py_moments, METH_VARARGS, "moments(cells, masses, velocities, out) -> None"},
    {"xtc_is_whole", py_xtc_is_whole, METH_VARARGS,
     "xtc_is_whole(packed, atoms, full_bits, small_bits) -> whether it is safe to decode."},
    {"pairs", py_pairs, METH_VARARGS,
     "pairs(x, atom, frame, kind, cluster, reach, frames, kinds, grid, width, ends, separation)"},
    {"shell_offsets", py_shell_offsets, METH_VARARGS,
     "shell_offsets(x, counts, centres, periods, axis, offsets, radii) -> None"},
    {"shell_flow", py_shell_flow, METH_VARARGS,
     "shell_flow(offsets, radii, v, masses, cell, cells, axis, flow) -> None"},
    {"molecule_sums", py_molecule_sums, METH_VARARGS,
     "molecule_sums(order, back, starts, frame, masses, v, x, edges, inverse, sums) -> longest link"},
    {NULL, NULL, 0, NULL},
};

static int add_array_methods(PyObject *module) { return PyModule_AddFunctions(module, array_methods); }

static PyModuleDef_Slot slots[] = {{Py_mod_exec, add_array_methods}, {0, NULL}};
static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, .m_name = "_native", .m_methods = methods,
                                    .m_slots = slots};

PyMODINIT_FUNC PyInit__native(void) { return PyModuleDef_Init(&module); }
