/* The binding's functions for hits and tracks. Arrays come as contiguous bytes, and fitter.py
 * gives them their types and shapes. Each function releases the GIL. */
#include "fit.h"

/* A sensor as Python holds it: a tuple, which keeps the tables and the bytes alive. */
static int take_sensor(PyObject *given, void *address) {
    cog_sensor *sensor = address;
    PyObject *table, *stand_in;
    const char *box, *fractions, *integrals, *scans;
    Py_ssize_t box_size, size, integrals_size, scans_size;
    int isa, estimator;
    if (!PyArg_ParseTuple(given, "OOy#iiy#y#y#d(ddd)d", &table, &stand_in, &box, &box_size, &isa,
                          &estimator, &fractions, &size, &integrals, &integrals_size, &scans,
                          &scans_size, &sensor->outliers, &sensor->width[0], &sensor->width[1],
                          &sensor->width[2], &sensor->spread))
        return 0;
    /* A table is the first member of its holder. */
    sensor->table = PyCapsule_GetPointer(table, "cog_table");
    sensor->stand_in = PyCapsule_GetPointer(stand_in, "cog_table");
    sensor->box = box_size == sizeof(cog_box) ? (const void *)box : NULL;
    sensor->isa = isa;
    sensor->estimator = estimator;
    sensor->integrals = (const void *)integrals;
    size_t layers = integrals_size / sizeof(double) / COG_INTEGRAL_NODES;
    sensor->scans = (const void *)scans;
    if ((size_t)scans_size != layers * COG_STRIPS * COG_SCAN_NODES * sizeof(double)) layers = 0;
    size_t nodes = layers > 0 ? size / sizeof(double) / COG_STRIPS / layers : 0;
    sensor->sharing = (cog_sharing){(const void *)fractions, nodes ? layers : 0, nodes};
    return !PyErr_Occurred();
}

static int holds(const Py_buffer *view, size_t rows, size_t row_size) {
    return (size_t)view->len == rows * row_size;
}

/* The size of an array's elements tells which kind of rows it has. */
static hit_rows take_rows(const Py_buffer *view, size_t *count) {
    size_t size = view->itemsize == sizeof(fold_row) ? sizeof(fold_row) : sizeof(hit_row);
    *count = view->len / size;
    return (hit_rows){view->buf, size};
}

static PyObject *finish(Py_buffer *views, Py_ssize_t count, int fits) {
    release(views, count);
    if (PyErr_Occurred()) return NULL;
    return fits ? none() : PyErr_Format(PyExc_ValueError, "the arrays do not fit each other");
}

/* For each hit, rows of m values, slopes if asked, and whether any point left the table. */
static void fill_likelihood(const cog_sensor *sensor, hit_rows hit, size_t m, const double *impact,
                            double *value, double *slope, char *outside) {
    cog_cluster cluster;
    if (!take_cluster(&cluster, sensor, hit)) return;
    for (size_t j = 0; j < m; j += COG_MAX_NODES) {
        size_t n = m - j < COG_MAX_NODES ? m - j : COG_MAX_NODES;
        *outside |= cog_log_mixed(&cluster, n, impact + j, value + j, slope ? slope + j : NULL) > 0;
    }
}

static PyObject *likelihood(PyObject *Py_UNUSED(module), PyObject *args) {
    enum { HITS, IMPACT, VALUE, SLOPE, OUTSIDE, VIEWS };
    cog_sensor sensor;
    Py_buffer v[VIEWS];
    if (!PyArg_ParseTuple(args, "O&y*y*w*w*w*", take_sensor, &sensor, &v[HITS], &v[IMPACT],
                          &v[VALUE], &v[SLOPE], &v[OUTSIDE]))
        return NULL;
    size_t n;
    hit_rows hits = take_rows(&v[HITS], &n);
    size_t m = n ? v[IMPACT].len / sizeof(double) / n : 0;
    int fits = holds(&v[VALUE], n * m, sizeof(double)) && holds(&v[OUTSIDE], n, 1) &&
               (!v[SLOPE].len || v[SLOPE].len == v[VALUE].len);
    PyThreadState *state = n * m >= RELEASE_GIL_FROM ? PyEval_SaveThread() : NULL;
    for (size_t i = 0; fits && i < n; i++)
        fill_likelihood(&sensor, rows_from(hits, i), m, (double *)v[IMPACT].buf + i * m,
                        (double *)v[VALUE].buf + i * m,
                        v[SLOPE].len ? (double *)v[SLOPE].buf + i * m : NULL,
                        (char *)v[OUTSIDE].buf + i);
    if (state) PyEval_RestoreThread(state);
    return finish(v, VIEWS, fits);
}

typedef struct {
    cog_measurement measurement;
    double peak; /* of the log likelihood */
} step_row;

static void fill_step(const cog_sensor *sensor, hit_rows hit, normal given, step_row *out) {
    cog_cluster cluster;
    cog_profile profile;
    if (take_cluster(&cluster, sensor, hit) && cog_make_profile(&profile, &cluster) == COG_HIT_OK)
        *out = (step_row){cog_step(&profile, sensor, given.mean, given.variance),
                          log(cog_peak(&profile, sensor))};
}

static PyObject *step(PyObject *Py_UNUSED(module), PyObject *args) {
    enum { HITS, PREDICTIONS, STEPS, VIEWS };
    cog_sensor sensor;
    Py_buffer v[VIEWS];
    if (!PyArg_ParseTuple(args, "O&y*y*w*", take_sensor, &sensor, &v[HITS], &v[PREDICTIONS],
                          &v[STEPS]))
        return NULL;
    size_t n;
    hit_rows hits = take_rows(&v[HITS], &n);
    int fits = holds(&v[PREDICTIONS], n, sizeof(normal)) && holds(&v[STEPS], n, sizeof(step_row));
    PyThreadState *state = PyEval_SaveThread();
    for (size_t i = 0; fits && i < n; i++)
        fill_step(&sensor, rows_from(hits, i), ((normal *)v[PREDICTIONS].buf)[i],
                  (step_row *)v[STEPS].buf + i);
    PyEval_RestoreThread(state);
    return finish(v, VIEWS, fits);
}

/* The longest stretch between neighbouring edges, or 0 unless they rise from 0 to `end`. */
static size_t longest_stretch(const int64_t *edges, size_t count, size_t end) {
    int64_t longest = 0;
    for (size_t k = 0; k < count; k++) {
        if (edges[k + 1] <= edges[k]) return 0;
        if (edges[k + 1] - edges[k] > longest) longest = edges[k + 1] - edges[k];
    }
    return count && edges[0] == 0 && (size_t)edges[count] == end ? longest : 0;
}

static PyObject *fold(PyObject *Py_UNUSED(module), PyObject *args) {
    enum { EDGES, READINGS, SIGMAS, CROSSINGS, ROWS, VIEWS };
    Py_buffer v[VIEWS];
    if (!PyArg_ParseTuple(args, "y*y*y*y*w*", &v[EDGES], &v[READINGS], &v[SIGMAS], &v[CROSSINGS],
                          &v[ROWS]))
        return NULL;
    const int64_t *edges = v[EDGES].buf;
    size_t n = v[ROWS].len / sizeof(fold_row), strips = v[READINGS].len / sizeof(double);
    int fits = holds(&v[EDGES], n + 1, sizeof *edges) &&
               holds(&v[SIGMAS], strips, sizeof(double)) &&
               holds(&v[CROSSINGS], n, sizeof(cog_crossing));
    size_t longest = fits ? longest_stretch(edges, n, strips) : 0;
    fits = longest > 0 && longest <= COG_MAX_STRIPS;
    PyThreadState *state = PyEval_SaveThread();
    for (size_t i = 0; fits && i < n; i++) {
        fold_row *row = (fold_row *)v[ROWS].buf + i;
        cog_fold((double *)v[READINGS].buf + edges[i], (double *)v[SIGMAS].buf + edges[i],
                 (int)(edges[i + 1] - edges[i]), (cog_crossing *)v[CROSSINGS].buf + i,
                 &row->hit.readings, &row->form);
    }
    PyEval_RestoreThread(state);
    return finish(v, VIEWS, fits);
}

static PyObject *fit(PyObject *Py_UNUSED(module), PyObject *args) {
    enum { HITS, PLACES, DESIGN, KINKS, EDGES, KINDS, TRACKS, RESIDUALS, VIEWS };
    cog_sensor sensor;
    Py_buffer v[VIEWS];
    Py_ssize_t d, pinned, views;
    int afresh;
    if (!PyArg_ParseTuple(args, "O&nnnpy*y*w*w*y*y*w*w*", take_sensor, &sensor, &d, &pinned, &views,
                          &afresh, &v[HITS], &v[PLACES], &v[DESIGN], &v[KINKS], &v[EDGES],
                          &v[KINDS], &v[TRACKS], &v[RESIDUALS]))
        return NULL;
    const int64_t *edges = v[EDGES].buf;
    size_t n;
    hit_rows hits = take_rows(&v[HITS], &n);
    size_t tracks = v[KINDS].len;
    size_t matrix = d * (d + 1) * sizeof(double), row = sizeof(track_row) + matrix;
    int fits = 0 <= pinned && pinned < d && holds(&v[EDGES], tracks + 1, sizeof *edges) &&
               holds(&v[PLACES], n, sizeof(place_row)) &&
               holds(&v[DESIGN], n * d, sizeof(double)) &&
               holds(&v[KINKS], n * views * d, sizeof(double)) && holds(&v[TRACKS], tracks, row) &&
               holds(&v[RESIDUALS], n, sizeof(residual_row));
    size_t longest = fits ? longest_stretch(edges, tracks, n) : 0;

    track t = {&sensor, .d = d, .pinned = pinned, .views = views};
    t.layers = PyMem_Calloc(longest, sizeof(layer));
    t.total = PyMem_Calloc(longest + 1, matrix);
    if (!t.layers || !t.total) PyErr_NoMemory();
    else if (longest) {
        PyThreadState *state = PyEval_SaveThread();
        t.beyond = t.total + d * (d + 1);
        for (size_t k = 0; k < tracks; k++) {
            size_t first = edges[k];
            track_row *out = (void *)((char *)v[TRACKS].buf + k * row);
            t.count = edges[k + 1] - first;
            t.design = (double *)v[DESIGN].buf + first * d;
            t.kinks = (double *)v[KINKS].buf + first * views * d;
            out->status = fit_track(&t, rows_from(hits, first), (place_row *)v[PLACES].buf + first,
                                    ((uint8_t *)v[KINDS].buf)[k], afresh, out,
                                    (residual_row *)v[RESIDUALS].buf + first);
        }
        PyEval_RestoreThread(state);
    }
    PyMem_Free(t.layers);
    PyMem_Free(t.total);
    return finish(v, VIEWS, longest > 0);
}
