/* Where along the strip a cluster's density is. A χ² of its readings finds that range, at a tenth
 * of the cost of lookups. */
#ifndef COGTABLES_LIKELIHOOD_LOCATE_H
#define COGTABLES_LIKELIHOOD_LOCATE_H

#include "density.h"

/* A scan that finds the density in fewer than COG_FILLED cells is repeated on them. Each repeat
 * gains a factor of four or more, so the last reaches 1e-5 pitch. */
enum { COG_SCAN_NODES = 32, COG_FILLED = 7, COG_MAX_SCANS = 5 };

#define COG_DEPTH 11.0  /* the range holds the log densities within this of the highest: ±4.7σ */
#define COG_MARGIN 0.23 /* beyond its reach by this, the density has faded by COG_DEPTH */

typedef struct {
    size_t nodes;
    double first, step;
} cog_row_of_nodes;

static inline void cog_fill_nodes(cog_row_of_nodes row, double *impact) {
    for (int j = 0; j < (int)row.nodes; j++) impact[j] = row.first + row.step * j;
}

/* The cells in which the log density is within COG_DEPTH of its highest, as a row with their nodes.
 * The peak may lie between two nodes, so one more is kept at each end. */
static inline cog_row_of_nodes cog_trim(cog_row_of_nodes row, const double *value, double top) {
    size_t low = 0, high = row.nodes - 1;
    while (low < high && value[low] < top - COG_DEPTH) low++;
    while (low < high && value[high] < top - COG_DEPTH) high--;
    low -= low > 0;
    high += high < row.nodes - 1;
    return (cog_row_of_nodes){high - low + 1, row.first + row.step * (double)low, row.step};
}

static inline double cog_length(cog_row_of_nodes row) { return row.step * (double)(row.nodes - 1); }

/* The same range with another number of nodes. */
static inline cog_row_of_nodes cog_divide(cog_row_of_nodes row, size_t nodes) {
    return (cog_row_of_nodes){nodes, row.first, cog_length(row) / (double)(nodes - 1)};
}

/* The signals lie t = Σ lever·a off the line of the cluster's x. A neighbour that x does not use
 * must not exceed a limit: the threshold, or the reading of the other neighbour. All are in σ. */
static inline cog_misfit cog_make_misfit(const cog_cluster *c) {
    cog_misfit m = {{0, 0, 0}, {0, 0, 0}, {0, 0, 0}, c->low, c->high};
    int uses[COG_STRIPS] = {c->read[COG_RIGHT], c->read[COG_RIGHT] || c->read[COG_LEFT],
                            c->read[COG_LEFT]};
    double sigma[COG_STRIPS], unit = 1 / (c->sigma[COG_CENTER] * c->sensor->spread), variance = 0;
    for (int i = 0; i < COG_STRIPS; i++) {
        sigma[i] = c->sigma[i] / c->sigma[COG_CENTER];
        if (c->suppressed[i]) m.scale[i] = unit / sigma[i], m.limit[i] = c->threshold;
    }
    if (c->estimator == COG_XG2 && uses[COG_CENTER]) {
        int lower = c->x > 0 ? COG_LEFT : COG_RIGHT;
        uses[lower] = 0;
        m.scale[lower] = unit / sqrt(sigma[0] * sigma[0] + sigma[2] * sigma[2]);
        m.limit[lower] = c->higher;
    }
    double x = cog_within(c->x, -1e30, 1e30);
    for (int i = 0; i < COG_STRIPS; i++) {
        m.lever[i] = uses[i] ? x + (i - COG_CENTER) : 0;
        variance += m.lever[i] * sigma[i] * m.lever[i] * sigma[i];
    }
    double norm = variance > 0 ? unit / sqrt(variance) : 0;
    for (int i = 0; i < COG_STRIPS; i++) m.lever[i] *= norm;
    return m;
}

static inline cog_row_of_nodes cog_locate_density(const cog_cluster *c) {
    cog_misfit misfit = cog_make_misfit(c);
    cog_row_of_nodes row = {2, c->low - COG_MARGIN, c->high - c->low + 2 * COG_MARGIN};
    for (int scan = 0; scan < COG_MAX_SCANS && row.nodes <= COG_FILLED; scan++) {
        double impact[COG_SCAN_NODES], value[COG_SCAN_NODES];
        cog_signals signals;
        row = cog_divide(row, COG_SCAN_NODES);
        cog_fill_nodes(row, impact);
        COG_DISPATCH(c->sensor->isa, 64, find_signals, c, row.nodes, impact, 0, &signals);
        COG_DISPATCH(c->sensor->isa, 64, rough_density, &misfit, row.nodes, impact, &signals, value);
        row = cog_trim(row, value, COG_DISPATCH(c->sensor->isa, 64, highest, row.nodes, value));
    }
    return row;
}

#endif
