/* Read a detector response, and check it as Response.load does. docs/response.md has the layout. */
#ifndef COGTABLES_RESPONSE_H
#define COGTABLES_RESPONSE_H

#include "json_names.h"
#include "reader.h"
#include "sharing.h"

enum { COG_RESPONSE_VERSION = 2 }; /* the newest that these headers read */

/* An open response. Its members other than `sharing` are private. */
typedef struct {
    cog_sharing sharing;
    cog_document document;
    cog_layer *layers;
    char *names;
    cog_traits *traits;
    double *integrals; /* of the shapes: (layers, COG_INTEGRAL_NODES) */
    double *scans;     /* the fractions at the first scan: (layers, 3, COG_SCAN_NODES) */
} cog_response;

/* Whether no fraction is negative or NaN, and the three at each node sum to 1. */
static inline int cog_shares_all_charge(cog_sharing sharing) {
    for (size_t layer = 0; layer < sharing.layers; layer++) {
        const double *right = sharing.fractions + 3 * layer * sharing.nodes;
        const double *seed = right + sharing.nodes, *left = seed + sharing.nodes;
        for (size_t i = 0; i < sharing.nodes; i++) {
            double excess = right[i] + seed[i] + left[i] - 1;
            if (!(right[i] >= 0 && seed[i] >= 0 && left[i] >= 0 && fabs(excess) < 1e-9)) return 0;
        }
    }
    return 1;
}

static inline const cog_array *cog_named(const cog_document *document, const char *path) {
    for (size_t i = 0; i < document->count; i++)
        if (strcmp(document->arrays[i].path, path) == 0) return &document->arrays[i];
    return NULL;
}

static inline double cog_element(const cog_array *array, size_t i) {
    if (array->itemsize == sizeof(double)) return ((const double *)array->data)[i];
    return ((const float *)array->data)[i];
}

static inline cog_fault cog_take_fractions(cog_sharing *sharing, const cog_document *document) {
    const cog_array *array = cog_named(document, "fractions");
    /* A cubic spline needs four coefficients. */
    if (!array || array->rank != 3 || !array->shape[0] || array->shape[1] != 3 ||
        array->shape[2] < 4)
        return COG_BROKEN("it has no fractions of the shape (layers, 3, nodes)");
    size_t count = array->shape[0] * 3 * array->shape[2];
    double *fractions = (double *)malloc(count * sizeof *fractions);
    if (!fractions) return COG_TOO_LARGE;
    for (size_t i = 0; i < count; i++) fractions[i] = cog_element(array, i);
    *sharing = (cog_sharing){fractions, array->shape[0], array->shape[2]};
    if (cog_shares_all_charge(*sharing)) return COG_FINE;
    return COG_BROKEN("its fractions are negative, or do not sum to 1");
}

static inline int cog_is_matrix(const cog_array *array, size_t rows, size_t columns) {
    return array && array->rank == 2 && array->shape[0] == rows && array->shape[1] == columns;
}

/* Whether all is finite but what may be unknown, and nothing is negative that cannot be. */
static inline int cog_traits_are_sound(const cog_traits *t) {
    double sum = t->depth + t->drift + t->path_slope + t->path_square + t->straggling;
    const cog_power_law parts[] = {t->core, t->tail, t->odds};
    for (const cog_power_law *part = parts; part < parts + 3; part++)
        sum += part->value < 0 ? NAN : part->value + part->width + part->charge;
    return isfinite(sum) && t->depth >= 0 && t->straggling >= 0 && !(t->charge < 0) &&
           !isinf(t->charge) && !isinf(t->thickness) && !isinf(t->lorentz);
}

/* F by the trapezoid rule, with constants at its ends. Returns 0 unless f is a shape. */
static inline int cog_integrate_shape(const cog_array *shapes, size_t layer, double *F) {
    double before = 0;
    for (size_t j = 0; j < COG_SHAPE_NODES; j++) {
        double f = cog_element(shapes, layer * COG_SHAPE_NODES + j), *at = F + COG_OWN_ROW + j;
        if (!(f >= 0 && f < INFINITY)) return 0;
        *at = j ? at[-1] + (before + f) / (2 * COG_PER_PITCH) : 0;
        before = f;
    }
    for (size_t j = COG_OWN_ROW + COG_SHAPE_NODES; j < COG_INTEGRAL_NODES; j++) F[j] = F[j - 1];
    return F[COG_INTEGRAL_NODES - 1] > 0;
}

/* In a file without traits a track has no width, so that no shape is needed either. */
static inline cog_fault cog_take_traits(cog_response *response) {
    enum { TRAITS = sizeof(cog_traits) / sizeof(double) };
    const cog_array *traits = cog_named(&response->document, "traits");
    const cog_array *shapes = cog_named(&response->document, "shapes");
    size_t layers = response->sharing.layers;
    response->traits = (cog_traits *)calloc(layers, sizeof(cog_traits));
    if (!response->traits) return COG_TOO_LARGE;
    for (size_t i = 0; i < layers; i++) response->traits[i].charge = NAN;
    if (!traits && !shapes) return COG_FINE;
    if (!cog_is_matrix(traits, layers, TRAITS) || !cog_is_matrix(shapes, layers, COG_SHAPE_NODES))
        return COG_BROKEN("its shapes and traits do not fit its layers");
    response->integrals = (double *)calloc(layers, COG_INTEGRAL_NODES * sizeof(double));
    if (!response->integrals) return COG_TOO_LARGE;
    for (size_t i = 0; i < layers; i++) {
        double row[TRAITS];
        for (size_t k = 0; k < TRAITS; k++) row[k] = cog_element(traits, i * TRAITS + k);
        memcpy(response->traits + i, row, sizeof row);
        if (!cog_traits_are_sound(response->traits + i) ||
            !cog_integrate_shape(shapes, i, response->integrals + i * COG_INTEGRAL_NODES))
            return COG_BROKEN("a layer has a shape or a trait that cannot be");
    }
    return COG_FINE;
}

/* Fill a zeroed response, which must be freed even after a fault. */
static inline cog_fault cog_read_response(const char *path, cog_response *response) {
    static const cog_kind kind = {"cogtables response",
                                  COG_RESPONSE_VERSION,
                                  {"layers", NULL},
                                  "is an HDF5 file, but not a cogtables response"};
    cog_fault fault = cog_read(path, &kind, &response->document);
    if (fault.status == COG_OK) fault = cog_take_fractions(&response->sharing, &response->document);
    if (fault.status == COG_OK) fault = cog_take_traits(response);
    if (fault.status != COG_OK) return fault;
    const char *json = response->document.identity[0];
    size_t count = response->sharing.layers;
    response->layers = (cog_layer *)malloc(count * sizeof(cog_layer));
    response->names = (char *)malloc(strlen(json) + 1);
    response->scans = (double *)calloc(count, 3 * COG_SCAN_NODES * sizeof(double));
    if (!response->layers || !response->names || !response->scans) return COG_TOO_LARGE;
    if (cog_parse_layers(json, count, response->layers, response->names)) return COG_FINE;
    return COG_BROKEN("it does not list one name of its own for each layer");
}

static inline void cog_scan_response(cog_response *response); /* in calibrator.h */

static inline void cog_free_response(cog_response *response) {
    cog_free_document(&response->document);
    free((void *)response->sharing.fractions);
    free(response->layers);
    free(response->names);
    free(response->traits);
    free(response->integrals);
    free(response->scans);
}

#endif
