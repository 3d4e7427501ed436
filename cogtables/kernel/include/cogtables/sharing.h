/* How three strips share a particle's charge: the numbers of a detector response. */
#ifndef COGTABLES_SHARING_H
#define COGTABLES_SHARING_H

#include <stddef.h>

/* `fractions` has the shape (layers, 3, nodes), in C order: for the RIGHT, seed and LEFT strips,
 * the coefficients of a cubic B-spline on even nodes from -1.5 to 1.5 pitches. */
typedef struct {
    const double *fractions;
    size_t layers, nodes;
} cog_sharing;

#endif
