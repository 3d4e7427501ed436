/* A table as the kernel sees it, and the means to put one together from the arrays of a file.
 * Nothing here owns memory. docs/format.md describes the arrays. */
#ifndef COGTABLES_TABLE_H
#define COGTABLES_TABLE_H

#include <stddef.h>
#include <stdio.h>
#include <string.h>

/* Strip 1 is the RIGHT neighbour, strip 2 the seed and strip 3 the LEFT neighbour. */
typedef enum { COG_XG2, COG_XG2R, COG_XG2L, COG_XG3 } cog_estimator;
typedef enum { COG_LOGPDF, COG_PDF, COG_CDF, COG_SF, COG_LOGPDF_GRAD } cog_quantity;

enum { COG_FORMAT_VERSION = 2 }; /* the newest that these headers read */
enum { COG_ESTIMATORS = 4, COG_MAX_RANK = 5, COG_MAX_ARRAYS = 64, COG_MAX_COMPONENTS = 32 };

/* A point this far outside a domain, relative to the limit, is taken to be on the edge:
 * a change of units must not push it out. */
#define COG_SLACK 1e-12

/* How far a table may be from direct integration. See docs/lookup.md. */
typedef struct {
    double logpdf, cdf, floor, tail;
} cog_bound;

/* What single precision adds to a bound: twice the worst error of a log density that a search
 * found, and the rounding of a probability. */
#define COG_SINGLE_ERROR 9e-5
#define COG_SINGLE_ROUNDING 3e-8

/* One input of many hits: hit i has values[i * stride], so a stride of 0 repeats one value. */
typedef struct {
    const double *values;
    ptrdiff_t stride;
} cog_column;

typedef struct {
    cog_column x, a1, a2, a3, sigma1, sigma2, sigma3;
} cog_hits;

/* The same for floats. */
typedef struct {
    const float *values;
    ptrdiff_t stride;
} cog_column_single;

typedef struct {
    cog_column_single x, a1, a2, a3, sigma1, sigma2, sigma3;
} cog_hits_single;

/* A column as the kernel takes it, of numbers with 64 or 32 bits. Hits are an array of them. */
typedef struct {
    const void *values;
    ptrdiff_t stride;
    int bits;
} cog_input;

enum { COG_X, COG_A1, COG_A2, COG_A3, COG_SIGMA1, COG_SIGMA2, COG_SIGMA3, COG_COLUMNS };

static inline double cog_number(cog_input column, size_t i) {
    ptrdiff_t at = (ptrdiff_t)i * column.stride;
    if (column.bits == 64) return ((const double *)column.values)[at];
    return (double)((const float *)column.values)[at];
}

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

/* One normal component of a strip's noise. Its width and mean are in units of the strip's σ. */
typedef struct {
    double weight, width, mean;
} cog_component;

/* A strip's noise as a mixture of normal components, the heaviest first. */
typedef struct {
    const cog_component *components;
    size_t count;
} cog_law;

typedef struct {
    int chart;                               /* a cog_chart: see kernel/charts.h */
    const cog_bound *bounds[COG_ESTIMATORS]; /* null where the table lacks the estimator */
    const double *domain;
    cog_spline branch, wedge;  /* gaussian and mixture */
    double max_lambda;         /* where `branch` ends */
    cog_law laws[3];           /* mixture: strips 1, 2 and 3 */
    double least_width, reach; /* of their components: the least width, and most |mean| + width */
    cog_branches logpdf[COG_ESTIMATORS], cdf[COG_ESTIMATORS]; /* general and plain */
    cog_knots knots[COG_MAX_RANK];                            /* plain */
} cog_table;

typedef struct {
    const cog_array *arrays;
    size_t count;
} cog_arrays;

static inline const char *cog_estimator_name(int estimator) {
    static const char *const names[] = {"xg2", "xg2r", "xg2l", "xg3"};
    return names[estimator];
}

static inline const cog_array *cog_find(cog_arrays all, const char *group, const char *name) {
    char path[64];
    snprintf(path, sizeof path, "%s/%s", group, name);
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
    const cog_array *array = cog_find(all, "splines", name);
    if (!array || array->itemsize != sizeof(float) || array->rank != rank) return 0;
    spline->coefficients = (const float *)array->data;
    for (size_t i = 0; i < rank; i++)
        if ((spline->shape[i] = array->shape[i]) < least) return 0;
    return 1;
}

static inline int cog_take_spline(cog_spline *spline, cog_arrays all, const char *name,
                                  size_t rank) {
    spline->axes = (const cog_axis *)cog_doubles(cog_find(all, "axes", name), rank, 4);
    return spline->axes && cog_take_coefficients(spline, all, name, rank, 4);
}

static inline int cog_take_domain(cog_table *table, cog_arrays all, size_t rows, size_t columns) {
    table->domain = (const double *)cog_doubles(cog_find(all, "chart", "domain"), rows, columns);
    return table->domain != NULL;
}

#endif
