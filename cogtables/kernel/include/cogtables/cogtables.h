/* cogtables for C11 and C++17: include this file and link libhdf5. docs/cpp.md is the manual.
 *
 * This file, calibrator.h and strips.h, with their types, are the interface. The rest may change.
 * Lookups take no lock and no memory, so any number of threads may share a table.
 * Strip 1 is the RIGHT neighbour, strip 2 the seed and strip 3 the LEFT neighbour. */
#ifndef COGTABLES_H
#define COGTABLES_H

/* The headers are C, so a C++ program's warnings would object to every cast in them. They are
 * treated as a system library's, unless COGTABLES_WARNINGS is defined, as it is in the tests. */
#ifndef COGTABLES_WARNINGS
#pragma GCC system_header
#endif

#include <hdf5.h>

#include "kernel.h"

/* Whatever computes belongs between this and strict_end.h. */
#include "strict_begin.h"

#include "reader.h"
#include "response.h"

/* An open table. Its members are private. */
typedef struct {
    cog_table table;
    cog_isa isa;
    cog_document document;
} cog_file;

/* The centre of gravity x, the three noiseless signals, and the three strips' noise. */
typedef struct {
    double x, a1, a2, a3, sigma1, sigma2, sigma3;
} cog_point;

/* Free a table. Null is allowed. */
static inline void cog_close(cog_file *file) {
    if (!file) return;
    cog_free_document(&file->document);
    free(file);
}

static inline cog_fault cog_read_table(const char *path, cog_file *file) {
    static const cog_kind kind = {"cogtables table",
                                  COG_FORMAT_VERSION,
                                  {"chart", "noise"},
                                  "is an HDF5 file, but not a cogtables table"};
    cog_fault fault = cog_read(path, &kind, &file->document);
    if (fault.status != COG_OK) return fault;
    file->isa = cog_best_isa();
    const char *chart = file->document.identity[0];
    cog_arrays arrays = {file->document.arrays, file->document.count};
    if (cog_assemble(&file->table, chart, arrays)) return COG_FINE;
    return COG_BROKEN("its arrays do not fit its chart");
}

/* Read and check a table, and close its file. On failure the result is null, and `error`, unless it
 * is null, says why. Open from one thread at a time, unless your libhdf5 is thread-safe. */
static inline cog_file *cog_open(const char *path, cog_error *error) {
    cog_file *file = (cog_file *)calloc(1, sizeof *file);
    if (cog_report(file ? cog_read_table(path, file) : COG_TOO_LARGE, path, error)) return file;
    cog_close(file);
    return NULL;
}

/* The SHA-256 that identifies the table, as 64 hexadecimal digits. */
static inline const char *cog_checksum(const cog_file *file) { return file->document.checksum; }

/* The estimator's error bounds, or null if the table lacks it. */
static inline const cog_bound *cog_bounds(const cog_file *file, cog_estimator estimator) {
    return (unsigned)estimator < COG_ESTIMATORS ? file->table.bounds[estimator] : NULL;
}

/* Write `quantity` for n hits to out[0..n), and return how many are NaN: those outside the domain,
 * those with a NaN or a σ ≤ 0, and all if the table lacks the estimator.
 * COG_LOGPDF_GRAD writes 5n numbers: n each of logpdf and of its derivatives by x, a1, a2 and a3.
 */
static inline size_t cog_lookup(const cog_file *file, cog_estimator estimator,
                                cog_quantity quantity, size_t n, const cog_hits *hits,
                                double *out) {
    return cog_run(&file->table, file->isa, estimator, quantity, n, hits, out, n);
}

/* The same on floats, in half the time for the densities of the `gaussian` and `mixture` charts.
 * A hit that would break cog_bounds_single is done in double precision, so `out` must not overlap
 * the hits. */
static inline size_t cog_lookup_single(const cog_file *file, cog_estimator estimator,
                                       cog_quantity quantity, size_t n, const cog_hits_single *hits,
                                       float *out) {
    return cog_run_single(&file->table, file->isa, estimator, quantity, n, hits, out, n);
}

/* The error bounds of cog_lookup_single. They are NaN if the table lacks the estimator. */
static inline cog_bound cog_bounds_single(const cog_file *file, cog_estimator estimator) {
    const cog_bound *own = cog_bounds(file, estimator), none = {NAN, NAN, NAN, NAN};
    if (!own) return none;
    return (cog_bound){own->logpdf + COG_SINGLE_ERROR, own->cdf + COG_SINGLE_ROUNDING, own->floor,
                       own->tail + COG_SINGLE_ERROR};
}

/* cog_lookup for one hit. */
static inline size_t cog_lookup_one(const cog_file *file, cog_estimator estimator,
                                    cog_quantity quantity, cog_point p, double *out) {
    cog_hits hit = {{&p.x, 0},      {&p.a1, 0},     {&p.a2, 0},    {&p.a3, 0},
                    {&p.sigma1, 0}, {&p.sigma2, 0}, {&p.sigma3, 0}};
    return cog_lookup(file, estimator, quantity, 1, &hit, out);
}

static inline double cog_logpdf(const cog_file *file, cog_estimator estimator, cog_point point) {
    double value;
    cog_lookup_one(file, estimator, COG_LOGPDF, point, &value);
    return value;
}

static inline double cog_cdf(const cog_file *file, cog_estimator estimator, cog_point point) {
    double value;
    cog_lookup_one(file, estimator, COG_CDF, point, &value);
    return value;
}

/* The log density. Its derivatives by x, a1, a2 and a3 go to `gradient`. */
static inline double cog_logpdf_grad(const cog_file *file, cog_estimator estimator, cog_point point,
                                     double gradient[4]) {
    double out[5];
    cog_lookup_one(file, estimator, COG_LOGPDF_GRAD, point, out);
    memcpy(gradient, out + 1, 4 * sizeof *out);
    return out[0];
}

/* Free a response. Null is allowed. */
static inline void cog_close_response(cog_response *response) {
    if (!response) return;
    cog_free_response(response);
    free(response);
}

/* Read and check a detector response, as cog_open does a table. */
static inline cog_response *cog_open_response(const char *path, cog_error *error) {
    cog_response *response = (cog_response *)calloc(1, sizeof *response);
    cog_fault fault = response ? cog_read_response(path, response) : COG_TOO_LARGE;
    if (fault.status == COG_OK) cog_scan_response(response);
    if (cog_report(fault, path, error)) return response;
    cog_close_response(response);
    return NULL;
}

/* The SHA-256 that identifies the response, as 64 hexadecimal digits. */
static inline const char *cog_response_checksum(const cog_response *response) {
    return response->document.checksum;
}

/* The index of the layer with this name in UTF-8, or -1. A single layer serves every name. */
static inline int cog_response_layer(const cog_response *response, const char *name) {
    if (response->sharing.layers == 1) return 0;
    return cog_find_layer(response->layers, response->sharing.layers, name ? name : "");
}

#include "calibrator.h"
#include "strips.h"

#include "strict_end.h"

#endif
