/* Where along the strip a cluster's density is. A χ² of its readings finds that range, at a tenth
 * of the cost of lookups. */
#ifndef COGTABLES_LIKELIHOOD_LOCATE_H
#define COGTABLES_LIKELIHOOD_LOCATE_H

#include "density.h"

/* A scan that finds the density in fewer than COG_FILLED cells is repeated on them. Each repeat
 * gains a factor of four or more, so the last reaches 1e-5 pitch. */
enum { COG_SCAN_NODES = 32, COG_FILLED = 7, COG_MAX_SCANS = 5 };

#define COG_MARGIN 0.23 /* beyond its reach by this, the density has faded by COG_DEPTH */

/* The same range with another number of nodes. */
static inline cog_row_of_nodes cog_divide(cog_row_of_nodes row, size_t nodes) {
    return (cog_row_of_nodes){nodes, row.first, cog_length(row) / (double)(nodes - 1)};
}

/* The signals lie t = Σ lever·a off the line of the cluster's x. A neighbour that x does not use
 * must not exceed a limit: the threshold, or the reading of the other neighbour. All are in σ. */
static inline cog_misfit cog_make_misfit(const cog_cluster *c) {
    cog_misfit m = {{0, 0, 0}, {0, 0, 0}, {0, 0, 0}};
    int uses[COG_STRIPS] = {c->read[COG_RIGHT], c->read[COG_RIGHT] || c->read[COG_LEFT],
                            c->read[COG_LEFT]};
    double sigma[COG_STRIPS], narrowing = 1 / c->sensor->spread, variance = 0;
    for (int i = 0; i < COG_STRIPS; i++) {
        sigma[i] = c->sigma[i] * c->unit;
        if (c->suppressed[i])
            m.scale[i] = narrowing / sigma[i], m.limit[i] = c->threshold * c->unit;
    }
    if (c->estimator == COG_XG2 && uses[COG_CENTER]) {
        int lower = c->x > 0 ? COG_LEFT : COG_RIGHT;
        uses[lower] = 0;
        m.scale[lower] = narrowing / sqrt(sigma[0] * sigma[0] + sigma[2] * sigma[2]);
        m.limit[lower] = c->higher * c->unit;
    }
    double x = cog_within(c->x, -1e30, 1e30);
    for (int i = 0; i < COG_STRIPS; i++) {
        m.lever[i] = uses[i] ? x + (i - COG_CENTER) : 0;
        variance += m.lever[i] * sigma[i] * m.lever[i] * sigma[i];
    }
    double norm = variance > 0 ? narrowing / sqrt(variance) : 0;
    for (int i = 0; i < COG_STRIPS; i++) m.lever[i] *= norm;
    return m;
}

static inline cog_row_of_nodes cog_locate_density(const cog_cluster *c) {
    cog_isa isa = c->sensor->isa;
    cog_misfit misfit = cog_make_misfit(c);
    cog_row_of_nodes row = {2, c->low - COG_MARGIN, c->high - c->low + 2 * COG_MARGIN};
    for (int scan = 0; scan < COG_MAX_SCANS && row.nodes <= COG_FILLED; scan++) {
        float level[COG_SCAN_NODES];
        row = cog_divide(row, COG_SCAN_NODES);
        if (c->single) COG_IN_SINGLE(isa, rough_levels, c, &misfit, row, level);
        else COG_DISPATCH(isa, 64, rough_levels, c, &misfit, row, level);
        row = COG_IN_SINGLE(isa, trim, row, level);
    }
    return row;
}

#endif
