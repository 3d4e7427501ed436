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

/* A layer's shape f is one strip's share of a point charge, on even nodes out to COG_SHAPE_REACH
 * pitches. A folded cluster has fractions on COG_OWN_NODES of the same step, in rows that are
 * padded to whole vectors. The integral F of f is kept with such a row of constants at each end. */
enum {
    COG_SHAPE_REACH = 3,
    COG_PER_PITCH = 40,
    COG_SHAPE_NODES = 2 * COG_SHAPE_REACH * COG_PER_PITCH + 1,
    COG_OWN_NODES = 3 * COG_PER_PITCH + 1,
    COG_OWN_ROW = 128,
    COG_INTEGRAL_NODES = COG_SHAPE_NODES + 2 * COG_OWN_ROW,
    COG_MAX_STRIPS = 64
};

/* Most hits are first looked for on the same COG_SCAN_NODES even nodes, which span ± this many
 * pitches. So a layer's fractions there are found once. */
#define COG_SCAN_REACH 1.23
enum { COG_SCAN_NODES = 32 };

/* value·(1 + u)^width·q^charge, for a track's width u and a cluster's charge q over the typical
 * one. */
typedef struct {
    double value, width, charge;
} cog_power_law;

/* A layer's numbers, which docs/response.md lists. */
typedef struct {
    double depth, drift, path_slope, path_square, straggling, thickness, lorentz, charge;
    cog_power_law core, tail, odds;
} cog_traits;

#endif
