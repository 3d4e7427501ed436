/* Read a detector response, and check it as Response.load does. docs/fitting.md has the layout. */
#ifndef COGTABLES_RESPONSE_H
#define COGTABLES_RESPONSE_H

#include "layers.h"
#include "reader.h"
#include "sharing.h"

enum { COG_RESPONSE_VERSION = 1 }; /* the newest that these headers read */

/* An open response. Its members other than `sharing` are private. */
typedef struct {
    cog_sharing sharing;
    cog_document document;
    cog_layer *layers;
    char *names;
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

static inline cog_fault cog_take_fractions(cog_sharing *sharing, const cog_document *document) {
    const cog_array *array = NULL;
    for (size_t i = 0; i < document->count; i++)
        if (strcmp(document->arrays[i].path, "fractions") == 0) array = &document->arrays[i];
    /* A cubic spline needs four coefficients. */
    if (!array || array->rank != 3 || !array->shape[0] || array->shape[1] != 3 ||
        array->shape[2] < 4)
        return COG_BROKEN("it has no fractions of the shape (layers, 3, nodes)");
    size_t count = array->shape[0] * 3 * array->shape[2];
    double *fractions = (double *)malloc(count * sizeof *fractions);
    if (!fractions) return COG_TOO_LARGE;
    if (array->itemsize == sizeof(double)) memcpy(fractions, array->data, count * sizeof(double));
    else
        for (size_t i = 0; i < count; i++) fractions[i] = ((const float *)array->data)[i];
    *sharing = (cog_sharing){fractions, array->shape[0], array->shape[2]};
    if (cog_shares_all_charge(*sharing)) return COG_FINE;
    return COG_BROKEN("its fractions are negative, or do not sum to 1");
}

/* Fill a zeroed response, which must be freed even after a fault. */
static inline cog_fault cog_read_response(const char *path, cog_response *response) {
    static const cog_kind kind = {"cogtables response",
                                  COG_RESPONSE_VERSION,
                                  {"layers", NULL},
                                  "is an HDF5 file, but not a cogtables response"};
    cog_fault fault = cog_read(path, &kind, &response->document);
    if (fault.status == COG_OK) fault = cog_take_fractions(&response->sharing, &response->document);
    if (fault.status != COG_OK) return fault;
    const char *json = response->document.identity[0];
    size_t count = response->sharing.layers;
    response->layers = (cog_layer *)malloc(count * sizeof(cog_layer));
    response->names = (char *)malloc(strlen(json) + 1);
    if (!response->layers || !response->names) return COG_TOO_LARGE;
    if (cog_parse_layers(json, count, response->layers, response->names)) return COG_FINE;
    return COG_BROKEN("it does not list one name of its own for each layer");
}

static inline void cog_free_response(cog_response *response) {
    cog_free_document(&response->document);
    free((void *)response->sharing.fractions);
    free(response->layers);
    free(response->names);
}

#endif
