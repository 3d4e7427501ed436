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
#define COG_RESOLVED 0.75
enum { COG_MAX_ZOOMS = 4 };

typedef struct {
    size_t nodes;
    double first, step;
    double weight[COG_MAX_NODES]; /* the density over its highest value */
    double height;                /* that value, times the share of hits that are no outliers */
    double summit;                /* the same between the nodes */
    double area, mean, variance;  /* of the weights, over ε */
} cog_profile;

/* The summit of the parabola through the highest of the values and its neighbours, over it. */
static inline double cog_overshoot(const double *value, double top, size_t n) {
    size_t highest = 0;
    while (value[highest] < top) highest++;
    if (highest == 0 || highest == n - 1) return 0;
    double slope = (value[highest + 1] - value[highest - 1]) / 2;
    double bend = 2 * value[highest] - value[highest + 1] - value[highest - 1];
    return bend > 0 ? cog_smaller(slope * slope / (2 * bend), 1) : 0;
}

/* The next multiple of the widest vector above so many cells. */
static inline size_t cog_nodes_for(double cells) {
    size_t nodes = ((size_t)cells / COG_PADDING + 1) * COG_PADDING;
    return nodes < COG_MIN_NODES ? (size_t)COG_MIN_NODES : nodes;
}

/* The area, mean and variance over ε of the weights, times a normal curve of height 1. */
static inline void cog_weigh(const cog_profile *p, cog_isa isa, double centre, double precision,
                             double *area, double *mean, double *variance) {
    double sums[3], square = p->step * p->step;
    COG_DISPATCH(isa, 64, moments, p->nodes, p->weight, (centre - p->first) / p->step,
                 precision * square, sums);
    double share = 1 / sums[0], node = sums[1] * share;
    *area = sums[0] * p->step;
    *mean = p->first + p->step * node;
    /* A node stands for a cell, so no density is narrower than that. */
    *variance = square * cog_larger(sums[2] * share - node * node, 1.0 / 12);
}

/* Multiply n products by the likelihood over its summit, at places that are counted in nodes. */
static inline void cog_multiply_by(const cog_profile *p, const cog_sensor *sensor, size_t n,
                                   const double *node, double *product) {
    double floor = cog_floor(sensor), per_summit = 1 / (p->summit + floor);
    COG_DISPATCH(sensor->isa, 64, multiply, p->nodes, p->weight, p->height * per_summit,
                 floor * per_summit, n, node, product);
}

static inline cog_hit_status cog_make_profile(cog_profile *p, const cog_cluster *c) {
    double impact[COG_MAX_NODES], value[COG_MAX_NODES], top = NAN;
    cog_isa isa = c->sensor->isa;
    cog_row_of_nodes row = cog_locate_density(c);
    double cells = cog_smaller(cog_length(row) / COG_FIRST_STEP, COG_MAX_FIRST_NODES - 1);
    for (int zoom = 0; zoom <= COG_MAX_ZOOMS && cog_nodes_for(cells) <= COG_MAX_NODES; zoom++) {
        row = cog_divide(row, cog_nodes_for(cells));
        p->nodes = row.nodes, p->first = row.first, p->step = row.step;
        cog_fill_nodes(row, impact);
        cog_log_density(c, row.nodes, impact, value, NULL);
        top = COG_DISPATCH(isa, 64, highest, row.nodes, value);
        if (!isfinite(top)) return COG_HIT_OUTSIDE;
        if (COG_DISPATCH(isa, 64, exponentials, row.nodes, value, top, COG_RESOLVED, p->weight)) break;
        row = cog_trim(row, value, top);
        cells = 2 * (double)(row.nodes - 1); /* at least halve the step */
    }
    p->height = (1 - c->sensor->outliers) * exp(top);
    p->summit = p->height * exp(cog_overshoot(value, top, p->nodes));
    cog_weigh(p, isa, 0, 0, &p->area, &p->mean, &p->variance);
    return COG_HIT_OK;
}

#endif
