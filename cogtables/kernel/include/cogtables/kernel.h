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

/* Write `quantity` for n hits to out[0..n), and return how many of them are NaN: those outside the
 * domain, those with a NaN or a σ ≤ 0, and all if the table lacks the estimator.
 * COG_LOGPDF_GRAD writes four more rows, `row` doubles apart: d logpdf / d(x, a1, a2, a3). */
static inline size_t cog_run(const cog_table *table, cog_isa isa, cog_estimator estimator,
                             cog_quantity quantity, size_t n, const cog_hits *hits, double *out,
                             size_t row) {
    if ((unsigned)estimator >= COG_ESTIMATORS || !table->bounds[estimator] ||
        !cog_arithmetic_is_sound()) {
        for (size_t r = 0; r < (quantity == COG_LOGPDF_GRAD ? 5u : 1u); r++)
            for (size_t i = 0; i < n; i++) out[r * row + i] = NAN;
        return n;
    }
    return COG_DISPATCH(isa, 64, loop, table, estimator, quantity, n, hits, out, row);
}

#include "strict_end.h"

#endif
