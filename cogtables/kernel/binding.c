/* The kernel's Python binding. It uses the stable ABI and the buffer protocol alone, so one wheel
 * serves every later Python and NumPy. _binding.pyi describes the functions. */
#include <pyconfig.h>
#ifndef Py_GIL_DISABLED /* free-threaded Python has no stable ABI */
#define Py_LIMITED_API 0x030B0000
#endif
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "cogtables/kernel.h"

/* The arguments of a lookup: a handle, four whole numbers, out, and the columns. */
enum { HANDLE, ISA, LONGEST, ESTIMATOR, QUANTITY, OUT, FIRST_COLUMN, COLUMNS = COG_COLUMNS };

/* Shorter calls keep the GIL: taking it back can cost more than they do. */
enum { RELEASE_GIL_FROM = 256 };

static PyObject *ndarray, *empty, *float32, *float64;

/* A table, and the buffers that keep its arrays alive. */
typedef struct {
    cog_table table;
    Py_buffer views[COG_MAX_ARRAYS];
    Py_ssize_t count;
} holder;

/* The Py_RETURN_ macros of Python 3.12 take no reference, which 3.11 needs (CPython gh-134989). */
static PyObject *none(void) { return Py_NewRef(Py_None); }

static void release(Py_buffer *views, Py_ssize_t count) {
    for (Py_ssize_t i = 0; i < count; i++) PyBuffer_Release(&views[i]);
}

static void destroy(PyObject *capsule) {
    holder *held = PyCapsule_GetPointer(capsule, "cog_table");
    release(held->views, held->count);
    PyMem_Free(held);
}

static PyObject *assemble(PyObject *Py_UNUSED(module), PyObject *args) {
    const char *chart;
    PyObject *dict, *path, *value;
    if (!PyArg_ParseTuple(args, "sO!", &chart, &PyDict_Type, &dict)) return NULL;
    if (PyDict_Size(dict) > COG_MAX_ARRAYS) return none();
    holder *held = PyMem_Calloc(1, sizeof *held);
    if (!held) return PyErr_NoMemory();
    PyObject *capsule = PyCapsule_New(held, "cog_table", destroy);
    if (!capsule) {
        PyMem_Free(held);
        return NULL;
    }
    cog_array arrays[COG_MAX_ARRAYS];
    for (Py_ssize_t at = 0; PyDict_Next(dict, &at, &path, &value); held->count++) {
        Py_buffer *view = &held->views[held->count];
        const char *name = PyUnicode_AsUTF8AndSize(path, NULL);
        if (!name || PyObject_GetBuffer(value, view, PyBUF_C_CONTIGUOUS) < 0) {
            Py_DECREF(capsule);
            return NULL;
        }
        arrays[held->count] = (cog_array){name, view->buf, view->itemsize, view->ndim, {0}};
        for (int i = 0; i < view->ndim && i < COG_MAX_RANK; i++)
            arrays[held->count].shape[i] = view->shape[i];
    }
    if (cog_assemble(&held->table, chart, (cog_arrays){arrays, held->count})) return capsule;
    Py_DECREF(capsule);
    return none();
}

/* The bits of a buffer's numbers if they are native doubles or floats, and else 0. NumPy calls an
 * unaligned array "=d". */
static int bits_of(const Py_buffer *view) {
    return strcmp(view->format, "d") == 0 ? 64 : strcmp(view->format, "f") == 0 ? 32 : 0;
}

/* Whether the kernel can read an argument as it stands: a number, or a row of such numbers whose
 * length agrees with *n, which is -1 until a row is seen. The view must be released either way. */
static int take(PyObject *given, cog_input *column, double *number, Py_buffer *view,
                Py_ssize_t *n) {
    view->obj = NULL;
    if (PyFloat_Check(given) || PyLong_CheckExact(given) || (PyObject *)Py_TYPE(given) == float32) {
        *number = PyFloat_AsDouble(given);
        *column = (cog_input){number, 0, 64};
        return !PyErr_Occurred();
    }
    if ((PyObject *)Py_TYPE(given) != ndarray ||
        PyObject_GetBuffer(given, view, PyBUF_RECORDS_RO) < 0)
        return 0;
    int bits = bits_of(view);
    if (view->ndim != 1 || !bits || view->strides[0] & (view->itemsize - 1)) return 0;
    if (*n < 0) *n = view->shape[0];
    *column =
        (cog_input){view->buf, bits == 64 ? view->strides[0] / 8 : view->strides[0] / 4, bits};
    return *n == view->shape[0];
}

static PyObject *fill(const cog_table *table, const Py_ssize_t *choice, int bits, Py_ssize_t n,
                      const cog_input *hits, PyObject *out) {
    Py_buffer view;
    if (PyObject_GetBuffer(out, &view, PyBUF_RECORDS) < 0) return NULL;
    int rows = choice[QUANTITY] == COG_LOGPDF_GRAD, last = view.ndim - 1;
    if (last != rows || view.shape[last] != n || (rows && view.shape[0] != 5) ||
        bits_of(&view) != bits || (n > 1 && view.strides[last] != view.itemsize)) {
        PyBuffer_Release(&view);
        return PyErr_Format(PyExc_ValueError, "out does not fit the hits");
    }
    PyThreadState *state = n >= RELEASE_GIL_FROM ? PyEval_SaveThread() : NULL;
    cog_isa isa = choice[ISA];
    cog_estimator estimator = choice[ESTIMATOR];
    cog_quantity quantity = choice[QUANTITY];
    size_t missed = bits == 64 ? cog_to_doubles(table, isa, estimator, quantity, n, hits, view.buf,
                                                view.strides[0] / 8)
                               : cog_to_floats(table, isa, estimator, quantity, n, hits, view.buf,
                                               view.strides[0] / 4);
    if (state) PyEval_RestoreThread(state);
    PyBuffer_Release(&view);
    return PyLong_FromSize_t(missed);
}

/* A lookup whose results have so many bits. */
static PyObject *look_up(int bits, PyObject *const *args, Py_ssize_t count) {
    if (count != FIRST_COLUMN + COLUMNS)
        return PyErr_Format(PyExc_TypeError, "lookup takes 13 arguments");
    holder *held = PyCapsule_GetPointer(args[HANDLE], "cog_table");
    Py_ssize_t choice[OUT];
    for (int i = ISA; i < OUT; i++) choice[i] = PyNumber_AsSsize_t(args[i], NULL);
    if (PyErr_Occurred()) return NULL;

    cog_input c[COLUMNS];
    double numbers[COLUMNS];
    Py_buffer views[COLUMNS];
    Py_ssize_t n = -1, taken = 0;
    int readable = 1;
    for (; readable && taken < COLUMNS; taken++)
        readable = take(args[FIRST_COLUMN + taken], &c[taken], &numbers[taken], &views[taken], &n);
    if (!readable || (args[OUT] == Py_None && n > choice[LONGEST])) {
        PyErr_Clear();
        release(views, taken);
        return none();
    }

    Py_ssize_t size = n < 0 ? 1 : n;
    PyObject *type = bits == 64 ? float64 : float32;
    PyObject *out = args[OUT] != Py_None ? Py_NewRef(args[OUT])
                    : choice[QUANTITY] == COG_LOGPDF_GRAD
                        ? PyObject_CallFunction(empty, "(nn)O", (Py_ssize_t)5, size, type)
                        : PyObject_CallFunction(empty, "nO", size, type);
    PyObject *missed = out ? fill(&held->table, choice, bits, size, c, out) : NULL;
    release(views, COLUMNS);
    PyObject *result = missed ? PyTuple_Pack(3, out, missed, n < 0 ? Py_True : Py_False) : NULL;
    Py_XDECREF(out);
    Py_XDECREF(missed);
    return result;
}

static PyObject *lookup(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count) {
    return look_up(64, args, count);
}

static PyObject *lookup_single(PyObject *Py_UNUSED(module), PyObject *const *args,
                               Py_ssize_t count) {
    return look_up(32, args, count);
}

#include "fit/binding.h"
#include "scalar.h"

static PyMethodDef methods[] = {
    {"likelihood", likelihood, METH_VARARGS, NULL},
    {"step", step, METH_VARARGS, NULL},
    {"fold", fold, METH_VARARGS, NULL},
    {"fit", fit, METH_VARARGS, NULL},
    {"assemble", assemble, METH_VARARGS, NULL},
    {"addresses", addresses, METH_O, NULL},
    {"lookup", (PyCFunction)(void (*)(void))lookup, METH_FASTCALL, NULL},
    {"lookup_single", (PyCFunction)(void (*)(void))lookup_single, METH_FASTCALL, NULL},
    {NULL, NULL, 0, NULL},
};

static int set_up(PyObject *module) {
    if (!cog_arithmetic_is_sound()) {
        PyErr_SetString(PyExc_ImportError, "it was compiled with flags that break its arithmetic");
        return -1;
    }
    PyObject *numpy = PyImport_ImportModule("numpy");
    if (!numpy) return -1;
    ndarray = PyObject_GetAttrString(numpy, "ndarray");
    float32 = ndarray ? PyObject_GetAttrString(numpy, "float32") : NULL;
    float64 = float32 ? PyObject_CallMethod(numpy, "dtype", "s", "d") : NULL;
    empty = float64 ? PyObject_GetAttrString(numpy, "empty") : NULL;
    Py_DECREF(numpy);
    return empty ? PyModule_AddIntConstant(module, "BEST_ISA", cog_best_isa()) : -1;
}

static PyModuleDef_Slot slots[] = {
    {Py_mod_exec, set_up},
#ifdef Py_mod_gil /* nothing that threads share is written after set_up or assemble */
    {Py_mod_gil, Py_MOD_GIL_NOT_USED},
#endif
    {0, NULL},
};

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "_binding", .m_methods = methods,
                                 .m_slots = slots};

PyMODINIT_FUNC PyInit__binding(void) { return PyModuleDef_Init(&definition); }
