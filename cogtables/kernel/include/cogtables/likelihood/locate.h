/* Where along the strip a cluster's density is. A χ² of its readings finds that range, at a tenth
 * of the cost of lookups. */
#ifndef COGTABLES_LIKELIHOOD_LOCATE_H
#define COGTABLES_LIKELIHOOD_LOCATE_H

#include "density.h"

/* A scan that finds the density in fewer than COG_FILLED cells is repeated on them. Each repeat
 * gains a factor of four or more, so the last reaches 1e-5 pitch. */
enum { COG_FILLED = 7, COG_MAX_SCANS = 5 };

/* Beyond its reach by this, the density has faded by COG_DEPTH. */
#define COG_MARGIN (COG_SCAN_REACH - COG_SEED_REACH)

/* Give the same range another number of nodes. */
static inline void cog_divide(cog_row_of_nodes *row, size_t nodes) {
    row->step *= ((int)row->nodes - 1.0) / ((int)nodes - 1.0);
    row->nodes = nodes;
}

/* The signals lie t = Σ lever·a off the line of the cluster's x. A neighbour that x does not use
 * must not exceed a limit: the threshold, or the reading of the other neighbour. All are in σ. */
static inline void cog_make_misfit(cog_misfit *m, const cog_cluster *c) {
    const double narrowing = 1 / c->sensor->spread, x = cog_within(c->x, -1e30, 1e30);
    const double sigma[COG_STRIPS] = {c->sigma[COG_RIGHT] * c->unit, 1,
                                      c->sigma[COG_LEFT] * c->unit};
    const int any = c->read[COG_RIGHT] || c->read[COG_LEFT];
    double lever[COG_STRIPS], variance = 0, rivalry = 0;
    if (c->estimator == COG_XG2 && any)
        rivalry = narrowing / sqrt(sigma[0] * sigma[0] + sigma[2] * sigma[2]);
#pragma GCC unroll 3
    for (int i = 0; i < COG_STRIPS; i++) {
        /* Products take the place of tests on the sign of x, which no processor can predict. */
        double lower = (rivalry > 0) & (i == (c->x > 0 ? COG_LEFT : COG_RIGHT));
        lever[i] = (c->read[i] && any) * (1 - lower) * (x + (i - COG_CENTER));
        variance += lever[i] * sigma[i] * lever[i] * sigma[i];
        m->scale[i] = c->suppressed[i] ? narrowing / sigma[i] : lower * rivalry;
        m->limit[i] = (c->suppressed[i] ? c->threshold : c->higher) * c->unit;
    }
    double norm = variance > 0 ? narrowing / sqrt(variance) : 0;
    for (int i = 0; i < COG_STRIPS; i++) m->lever[i] = lever[i] * norm;
}

static inline void cog_locate_density(cog_row_of_nodes *row, const cog_cluster *c) {
    cog_isa isa = c->sensor->isa;
    cog_misfit misfit;
    cog_make_misfit(&misfit, c);
    *row = (cog_row_of_nodes){2, c->low - COG_MARGIN, c->high - c->low + 2 * COG_MARGIN};
    for (int scan = 0; scan < COG_MAX_SCANS && row->nodes <= COG_FILLED; scan++) {
        float level[COG_SCAN_NODES];
        const double *known = scan ? NULL : c->scanned;
        cog_divide(row, COG_SCAN_NODES);
        if (c->single) COG_IN_SINGLE(isa, rough_levels, c, &misfit, row, known, level);
        else COG_DISPATCH(isa, 64, rough_levels, c, &misfit, row, known, level);
        COG_IN_SINGLE(isa, trim, row, level);
    }
}

#endif
