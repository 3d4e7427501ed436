/* A table as the kernel sees it, and how one is put together from the arrays of a file.
 * Nothing here owns memory. docs/format.md describes the arrays. */
#ifndef COGTABLES_TABLE_H
#define COGTABLES_TABLE_H

#include <stddef.h>
#include <stdio.h>
#include <string.h>

/* Strip 1 is the RIGHT neighbour, strip 2 the seed and strip 3 the LEFT neighbour. */
typedef enum { COG_XG2, COG_XG2R, COG_XG2L, COG_XG3 } cog_estimator;
typedef enum { COG_LOGPDF, COG_PDF, COG_CDF, COG_SF, COG_LOGPDF_GRAD } cog_quantity;
typedef enum { COG_GAUSSIAN, COG_GENERAL, COG_PLAIN } cog_chart;

enum { COG_FORMAT_VERSION = 1 }; /* the newest that these headers read */
enum { COG_ESTIMATORS = 4, COG_MAX_RANK = 5, COG_MAX_ARRAYS = 64 };

/* A point this far outside a domain, relative to the limit, is taken to be on the edge:
 * a change of units must not push it out. */
#define COG_SLACK 1e-12

/* How far a table may be from direct integration. See docs/lookup.md. */
typedef struct {
    double logpdf, cdf, floor, tail;
} cog_bound;

/* One input of many hits: hit i has values[i * stride], so a stride of 0 repeats one value. */
typedef struct {
    const double *values;
    ptrdiff_t stride;
} cog_column;

typedef struct {
    cog_column x, a1, a2, a3, sigma1, sigma2, sigma3;
} cog_hits;

/* An array of a table file, in C order. */
typedef struct {
    const char *path;
    const void *data;
    size_t itemsize, rank, shape[COG_MAX_RANK];
} cog_array;

/* Nodes lie evenly from `lower` to `upper` in asinh((v - centre) / scale), or in v if scale is 0.
 */
typedef struct {
    double lower, upper, centre, scale;
} cog_axis;

/* A tensor-product cubic B-spline. A plain table's has knots in place of axes. */
typedef struct {
    const float *coefficients;
    const cog_axis *axes;
    size_t shape[COG_MAX_RANK];
} cog_spline;

typedef struct {
    const double *at;
    size_t count;
} cog_knots;

/* The splines of one density or one distribution function. Only xg2 has two branches. */
typedef struct {
    cog_spline right, left;
} cog_branches;

typedef struct {
    cog_chart chart;
    const cog_bound *bounds[COG_ESTIMATORS]; /* null where the table lacks the estimator */
    const double *domain;
    cog_spline branch, wedge;                                 /* gaussian */
    cog_branches logpdf[COG_ESTIMATORS], cdf[COG_ESTIMATORS]; /* general and plain */
    cog_knots knots[COG_MAX_RANK];                            /* plain */
} cog_table;

typedef struct {
    const cog_array *arrays;
    size_t count;
} cog_arrays;

static inline const cog_array *cog_find(cog_arrays all, const char *group, const char *name,
                                        const char *suffix) {
    char path[64];
    snprintf(path, sizeof path, "%s/%s%s", group, name, suffix);
    for (size_t i = 0; i < all.count; i++)
        if (strcmp(all.arrays[i].path, path) == 0) return &all.arrays[i];
    return NULL;
}

/* The data of an array of doubles with these rows and columns (0 for one axis), or else null. */
static inline const void *cog_doubles(const cog_array *array, size_t rows, size_t columns) {
    int fits = array && array->itemsize == sizeof(double) && array->rank == (columns ? 2u : 1u) &&
               array->shape[0] == rows && (!columns || array->shape[1] == columns);
    return fits ? array->data : NULL;
}

/* Each of these returns 0 if an array is missing or has a shape that the kernel cannot index. */

static inline int cog_take_coefficients(cog_spline *spline, cog_arrays all, const char *name,
                                        size_t rank, size_t least) {
    const cog_array *array = cog_find(all, "splines", name, "");
    if (!array || array->itemsize != sizeof(float) || array->rank != rank) return 0;
    spline->coefficients = (const float *)array->data;
    for (size_t i = 0; i < rank; i++)
        if ((spline->shape[i] = array->shape[i]) < least) return 0;
    return 1;
}

static inline int cog_take_spline(cog_spline *spline, cog_arrays all, const char *name,
                                  size_t rank) {
    spline->axes = (const cog_axis *)cog_doubles(cog_find(all, "axes", name, ""), rank, 4);
    return spline->axes && cog_take_coefficients(spline, all, name, rank, 4);
}

static inline int cog_take_general(cog_branches *branches, cog_arrays all, int estimator,
                                   const char *quantity) {
    static const char *const right[] = {"xg2_right", "xg2r", "xg2l", "xg3"};
    size_t rank = estimator == COG_XG2 ? 4 : 3;
    char name[32];
    snprintf(name, sizeof name, "%s_%s", right[estimator], quantity);
    /* Where both neighbours have one law, the left spline is the right one and is stored once. */
    if (estimator == COG_XG2L && !cog_find(all, "splines", name, "")) name[3] = 'r';
    if (!cog_take_spline(&branches->right, all, name, rank)) return 0;
    branches->left = branches->right;
    snprintf(name, sizeof name, "xg2_left_%s", quantity);
    return estimator != COG_XG2 || !cog_find(all, "splines", name, "") ||
           cog_take_spline(&branches->left, all, name, rank);
}

static inline int cog_take_plain(cog_table *table, cog_spline *spline, cog_arrays all,
                                 const char *estimator, const char *quantity) {
    static const char *const axes[] = {"a1", "a2", "a3", "sigma", "x"};
    char name[32];
    snprintf(name, sizeof name, "%s_%s", estimator, quantity);
    if (!cog_take_coefficients(spline, all, name, COG_MAX_RANK, 1)) return 0;
    for (int i = 0; i < COG_MAX_RANK; i++) {
        cog_knots *knots = &table->knots[i];
        size_t nodes = spline->shape[i], count = nodes + (nodes < 4 ? nodes : 4);
        knots->at = (const double *)cog_doubles(cog_find(all, "knots", axes[i], ""), count, 0);
        knots->count = count;
        if (!knots->at) return 0;
    }
    return 1;
}

/* Point `table` at the arrays, which must outlive it. Returns 0 if they do not fit the chart. */
static inline int cog_assemble(cog_table *table, const char *chart, cog_arrays all) {
    static const char *const names[] = {"xg2", "xg2r", "xg2l", "xg3"};
    const cog_array *domain = cog_find(all, "chart", "domain", "");
    int fits = 0, estimators = 0;
    memset(table, 0, sizeof *table);
    if (strcmp(chart, "gaussian") == 0) {
        table->chart = COG_GAUSSIAN;
        table->domain = (const double *)cog_doubles(domain, 2, 0);
        fits = cog_take_spline(&table->wedge, all, "wedge", 2);
    } else if (strcmp(chart, "general") == 0 || strcmp(chart, "plain") == 0) {
        table->chart = chart[0] == 'g' ? COG_GENERAL : COG_PLAIN;
        table->domain = (const double *)cog_doubles(domain, table->chart == COG_PLAIN ? 5 : 4, 2);
        fits = 1;
    }
    for (int e = 0; e < COG_ESTIMATORS; e++) {
        const cog_array *bound = cog_find(all, "bounds", names[e], "");
        if (!bound) continue;
        estimators++;
        fits = fits && (table->bounds[e] = (const cog_bound *)cog_doubles(bound, 4, 0));
        if (table->chart == COG_GAUSSIAN)
            fits = fits && (e != COG_XG2 || cog_take_spline(&table->branch, all, "branch", 3));
        else if (table->chart == COG_GENERAL)
            fits = fits && cog_take_general(&table->logpdf[e], all, e, "logpdf") &&
                   cog_take_general(&table->cdf[e], all, e, "cdf");
        else
            fits = fits &&
                   cog_take_plain(table, &table->logpdf[e].right, all, names[e], "logpdf") &&
                   cog_take_plain(table, &table->cdf[e].right, all, names[e], "cdf");
    }
    return fits && estimators && table->domain;
}

#endif
