/* A cluster's density on even nodes that span it and resolve it, so that sums over them are
 * integrals over the impact point. */
#ifndef COGTABLES_LIKELIHOOD_PROFILE_H
#define COGTABLES_LIKELIHOOD_PROFILE_H

#include "locate.h"

/* The first nodes are about COG_FIRST_STEP apart, which resolves the edges of most densities that
 * are flat across a strip. Fewer than COG_MIN_NODES would not resolve a normal one. */
enum { COG_MIN_NODES = 16, COG_MAX_FIRST_NODES = 32 };
#define COG_FIRST_STEP 0.04

/* Neighbouring nodes differ by at most this share of the highest. For a normal density the step is
 * then about 1.4σ, where the sums are good to 1e-4. */
#define COG_RESOLVED 0.75f
enum { COG_MAX_ZOOMS = 4 };

#define COG_LEAST_OVERLAP 1e-30 /* a sum of floats below this has lost terms */

/* The nodes' weights are exp(level): the density over its highest value. */
typedef struct {
    size_t nodes;
    double first, step, per_step;
    double height;               /* that value, times the share of hits that are no outliers */
    double area, mean, variance; /* of the weights, over ε */
    float level[COG_MAX_NODES];
} cog_profile;

/* The height between the nodes, from the parabola through the highest and its neighbours. */
static inline double cog_summit(const cog_profile *p) {
    const float *top = p->level, *last = top + p->nodes - 1;
    while (*top < 0) top++;
    if (top == p->level || top == last) return p->height;
    double slope = ((double)top[1] - top[-1]) / 2, bend = -((double)top[1] + top[-1]);
    return p->height * exp(bend > 0 ? cog_smaller(slope * slope / (2 * bend), 1) : 0);
}

/* The next multiple of the widest vector above so many cells. */
static inline size_t cog_nodes_for(double cells) {
    size_t nodes = ((size_t)cells / COG_PADDING + 1) * COG_PADDING;
    return nodes < COG_MIN_NODES ? (size_t)COG_MIN_NODES : nodes;
}

/* The area, mean and variance over ε of the weights, times a normal curve of height 1. So that
 * floats neither cancel nor underflow, the sums are about the point of the row that is nearest to
 * the curve's centre, and relative to the curve there. An area that underflows even so is 0. */
static inline void cog_weigh(const cog_profile *p, cog_isa isa, double centre, double precision,
                             double *area, double *mean, double *variance) {
    double sums[3], square = p->step * p->step;
    double last = (int)p->nodes - 1, end = p->first + p->step * last;
    double gap = cog_within(centre, p->first, end) - centre;
    double tilt = cog_within(gap * precision * p->step, -1e9, 1e9);
    float node = (float)cog_within((centre - p->first) * p->per_step, 0, last);
    COG_IN_SINGLE(isa, moments, p->nodes, p->level, node, (float)tilt, (float)(precision * square),
                  sums);
    double share = 1 / sums[0], shift = sums[1] * share;
    *area = sums[0] > COG_LEAST_OVERLAP ? sums[0] * p->step : 0;
    if (gap != 0) *area *= exp(-gap * precision * gap / 2);
    *mean = p->first + p->step * (node + shift);
    /* A node stands for a cell, so no density is narrower than that. */
    *variance = square * cog_larger(sums[2] * share - shift * shift, 1.0 / 12);
}

/* The levels at a row's nodes. Returns the highest log density, or NaN if a node has none. */
static inline double cog_find_levels(const cog_cluster *c, cog_row_of_nodes row, float *level) {
    cog_isa isa = c->sensor->isa;
    if (c->single && cog_has_normal_noise(c) && COG_IN_SINGLE(isa, closed_density, c, row, level))
        return COG_IN_SINGLE(isa, take_levels, row.nodes, level, level);
    double value[COG_MAX_NODES];
    cog_log_density_on(c, row, value);
    return COG_DISPATCH(isa, 64, take_levels, row.nodes, value, level);
}

static inline cog_hit_status cog_make_profile(cog_profile *p, const cog_cluster *c) {
    cog_isa isa = c->sensor->isa;
    cog_row_of_nodes row = cog_locate_density(c);
    double cells = cog_smaller(cog_length(row) / COG_FIRST_STEP, COG_MAX_FIRST_NODES - 1),
           top = NAN;
    for (int zoom = 0; zoom <= COG_MAX_ZOOMS && cog_nodes_for(cells) <= COG_MAX_NODES; zoom++) {
        row = cog_divide(row, cog_nodes_for(cells));
        p->nodes = row.nodes, p->first = row.first, p->step = row.step, p->per_step = 1 / row.step;
        top = cog_find_levels(c, row, p->level);
        if (!isfinite(top)) return COG_HIT_OUTSIDE;
        if (COG_IN_SINGLE(isa, is_resolved, row.nodes, p->level, COG_RESOLVED)) break;
        row = COG_IN_SINGLE(isa, trim, row, p->level);
        cells = 2 * (double)(row.nodes - 1); /* at least halve the step */
    }
    double middle = p->first + p->step * (int)(p->nodes / 2);
    cog_weigh(p, isa, middle, 0, &p->area, &p->mean, &p->variance);
    p->height = (1 - c->sensor->outliers) * exp(top);
    return COG_HIT_OK;
}

#endif
