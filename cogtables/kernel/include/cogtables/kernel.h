/* Lookups in an assembled table. They take no lock and no memory, so any thread may call them.
 *
 * The files in kernel/ are written once, on vectors, and included here for each instruction set
 * and number type. They need the vector extensions of GCC or Clang, and no compiler flag. */
#ifndef COGTABLES_KERNEL_H
#define COGTABLES_KERNEL_H

#include "arithmetic.h"

#include "strict_begin.h"

#include "table.h"

#include "kernel/knots.h"
#include "kernel/names.h"
#include "kernel/polynomials.h"

typedef enum { COG_PORTABLE, COG_AVX2, COG_AVX512 } cog_isa;

#define COG_BITS 64
#define COG_SOURCE "kernel/all.h"
#include "each.h"

#define COG_BITS 32
#define COG_SOURCE "kernel/all.h"
#include "each.h"

/* The widest instruction set that this processor and its operating system support. */
static inline cog_isa cog_best_isa(void) {
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl")) return COG_AVX512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return COG_AVX2;
#endif
    return COG_PORTABLE;
}

#define COG_INPUTS(hits, bits)                                                                     \
    {                                                                                              \
        {hits->x.values, hits->x.stride, bits},                                                    \
        {hits->a1.values, hits->a1.stride, bits},                                                  \
        {hits->a2.values, hits->a2.stride, bits},                                                  \
        {hits->a3.values, hits->a3.stride, bits},                                                  \
        {hits->sigma1.values, hits->sigma1.stride, bits},                                          \
        {hits->sigma2.values, hits->sigma2.stride, bits},                                          \
        {hits->sigma3.values, hits->sigma3.stride, bits},                                          \
    }

static inline int cog_can_run(const cog_table *table, cog_estimator estimator) {
    return (unsigned)estimator < COG_ESTIMATORS && table->bounds[estimator] &&
           cog_arithmetic_is_sound();
}

static inline size_t cog_rows_of(cog_quantity quantity) {
    return quantity == COG_LOGPDF_GRAD ? 5 : 1;
}

/* Write `quantity` for n hits to out[0..n), and return how many of them are NaN: those outside the
 * domain, those with a NaN or a σ ≤ 0, and all if the table lacks the estimator.
 * COG_LOGPDF_GRAD writes four more rows, `row` numbers apart: d logpdf / d(x, a1, a2, a3). */
static inline size_t cog_to_doubles(const cog_table *table, cog_isa isa, cog_estimator estimator,
                                    cog_quantity quantity, size_t n, const cog_input *hits,
                                    double *out, size_t row) {
    if (cog_can_run(table, estimator))
        return COG_DISPATCH(isa, 64, loop, table, estimator, quantity, n, hits, out, row);
    for (size_t r = 0; r < cog_rows_of(quantity); r++)
        for (size_t i = 0; i < n; i++) out[r * row + i] = NAN;
    return n;
}

/* Single precision goes through the hits in stretches of this length. */
enum { COG_STRETCH = 256 };

/* Look up the hits from `start` to before `stop` in double precision, and round the results. Unless
 * `all` are wanted, only those that are NaN in `out`. Returns how many are NaN after that. */
static inline size_t cog_round_doubles(const cog_table *table, cog_isa isa, cog_estimator estimator,
                                       cog_quantity quantity, size_t start, size_t stop, int all,
                                       const cog_input *hits, float *out, size_t row) {
    size_t places[COG_STRETCH], n = 0;
    for (size_t i = start; i < stop; i++) {
        places[n] = i;
        n += all || isnan(out[i]);
    }
    double numbers[COG_COLUMNS][COG_STRETCH], results[5 * COG_STRETCH];
    cog_input chosen[COG_COLUMNS];
    for (int c = 0; c < COG_COLUMNS; c++) {
        if (n == stop - start) {
            chosen[c] = hits[c];
            ptrdiff_t bytes = (ptrdiff_t)start * hits[c].stride * (hits[c].bits / 8);
            chosen[c].values = (const char *)hits[c].values + bytes;
            continue;
        }
        for (size_t i = 0; i < n; i++) numbers[c][i] = cog_number(hits[c], places[i]);
        chosen[c] = (cog_input){numbers[c], 1, 64};
    }
    size_t missed = cog_to_doubles(table, isa, estimator, quantity, n, chosen, results, n);
    for (size_t r = 0; r < cog_rows_of(quantity); r++)
        for (size_t i = 0; i < n; i++) out[r * row + places[i]] = (float)results[r * n + i];
    return missed;
}

/* Whether single.h has this quantity. It counts the spline's coefficients in a float. */
static inline int cog_has_single(const cog_table *table, cog_quantity quantity) {
    const size_t *shape = table->branch.shape;
    return (table->chart == COG_GAUSSIAN || table->chart == COG_MIXTURE) && quantity != COG_CDF &&
           quantity != COG_SF && shape[0] * shape[1] * shape[2] <= 1u << 23;
}

/* As cog_to_doubles, in single precision wherever that keeps the bound, and else rounded. */
static inline size_t cog_to_floats(const cog_table *table, cog_isa isa, cog_estimator estimator,
                                   cog_quantity quantity, size_t n, const cog_input *hits,
                                   float *out, size_t row) {
    int single = cog_can_run(table, estimator) && cog_has_single(table, quantity);
    size_t missed = 0;
    for (size_t start = 0; start < n; start += COG_STRETCH) {
        size_t stop = n - start < COG_STRETCH ? n : start + COG_STRETCH;
        if (!single ||
            COG_DISPATCH(isa, 32, loop, table, estimator, quantity, start, stop, hits, out, row))
            missed += cog_round_doubles(table, isa, estimator, quantity, start, stop, !single, hits,
                                        out, row);
    }
    return missed;
}

/* The two for hits of one number type. */

static inline size_t cog_run(const cog_table *table, cog_isa isa, cog_estimator estimator,
                             cog_quantity quantity, size_t n, const cog_hits *hits, double *out,
                             size_t row) {
    const cog_input inputs[] = COG_INPUTS(hits, 64);
    return cog_to_doubles(table, isa, estimator, quantity, n, inputs, out, row);
}

static inline size_t cog_run_single(const cog_table *table, cog_isa isa, cog_estimator estimator,
                                    cog_quantity quantity, size_t n, const cog_hits_single *hits,
                                    float *out, size_t row) {
    const cog_input inputs[] = COG_INPUTS(hits, 32);
    return cog_to_floats(table, isa, estimator, quantity, n, inputs, out, row);
}

#include "strict_end.h"

#endif
