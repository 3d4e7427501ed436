/* A cluster's density on even nodes that span it and resolve it, so that sums over them are
 * integrals over the impact point. */
#ifndef COGTABLES_LIKELIHOOD_PROFILE_H
#define COGTABLES_LIKELIHOOD_PROFILE_H

#include "density.h"

/* The first scan finds the density, and the next ones zoom in: four reach 1e-6 pitch. */
enum { COG_FIRST_NODES = 16, COG_MIN_NODES = 24, COG_MAX_ZOOMS = 5 };

#define COG_MARGIN 0.23 /* beyond its reach by this, the density has faded by COG_DEPTH */
#define COG_DEPTH 11.0  /* nodes span the log densities within this of the highest: ±4.7σ */
/* Neighbouring nodes differ by at most this share of the highest. For a normal density the step is
 * then about σ, where the sums are good to 1e-8. */
#define COG_RESOLVED 0.6

typedef struct {
    size_t nodes;
    double first, step;
    double weight[COG_MAX_NODES]; /* the density over its highest value */
    double height;                /* that value, times the share of hits that are no outliers */
    double summit;                /* the same between the nodes */
    double area, mean, variance;  /* of the weights, over ε */
} cog_profile;

/* The summit of the parabola through the highest of the values and its neighbours, over it. */
static inline double cog_overshoot(const double *value, size_t highest, size_t n) {
    if (highest == 0 || highest == n - 1) return 0;
    double slope = (value[highest + 1] - value[highest - 1]) / 2;
    double bend = 2 * value[highest] - value[highest + 1] - value[highest - 1];
    return bend > 0 ? cog_smaller(slope * slope / (2 * bend), 1) : 0;
}

/* Fill in the weights, and the log density at each node. Returns 0 if one is NaN. */
static inline int cog_scan(const cog_cluster *c, cog_profile *p, double *value, size_t *highest) {
    double impact[COG_MAX_NODES], top = -INFINITY;
    for (int j = 0; j < (int)p->nodes; j++) impact[j] = p->first + p->step * j;
    cog_log_density(c, p->nodes, impact, value, NULL);
    for (size_t j = 0; j < p->nodes; j++) {
        if (isnan(value[j])) return 0;
        *highest = value[j] > top ? j : *highest;
        top = cog_larger(value[j], top);
    }
    COG_DISPATCH(c->sensor->isa, exponentials, p->nodes, value, top, p->weight);
    return isfinite(top);
}

static inline int cog_is_resolved(const cog_profile *p) {
    double jump = 0;
    for (size_t j = 1; j < p->nodes; j++)
        jump = cog_larger(jump, fabs(p->weight[j] - p->weight[j - 1]));
    return jump <= COG_RESOLVED;
}

/* Move the nodes to where the density is, at half the step or less. The peak may lie between two
 * nodes, so one more is kept at each end. Returns 0 if there are not enough nodes for that. */
static inline int cog_zoom(cog_profile *p, const double *value, double top) {
    size_t low = 0, high = p->nodes - 1;
    while (value[low] < top - COG_DEPTH) low++;
    while (value[high] < top - COG_DEPTH) high--;
    low -= low > 0;
    high += high < p->nodes - 1;
    size_t nodes = (2 * (high - low) / COG_PADDING + 1) * COG_PADDING;
    if (nodes > COG_MAX_NODES) return 0;
    p->nodes = nodes < COG_MIN_NODES ? (size_t)COG_MIN_NODES : nodes;
    p->first += p->step * (double)low;
    p->step *= (double)(high - low) / (double)(p->nodes - 1);
    return 1;
}

/* The area, mean and variance over ε of the weights, times a normal curve of height 1. */
static inline void cog_weigh(const cog_profile *p, cog_isa isa, double centre, double precision,
                             double *area, double *mean, double *variance) {
    double sums[3], square = p->step * p->step;
    COG_DISPATCH(isa, moments, p->nodes, p->weight, (centre - p->first) / p->step,
                 precision * square, sums);
    double share = 1 / sums[0], node = sums[1] * share;
    *area = sums[0] * p->step;
    *mean = p->first + p->step * node;
    /* A node stands for a cell, so no density is narrower than that. */
    *variance = square * cog_larger(sums[2] * share - node * node, 1.0 / 12);
}

static inline cog_hit_status cog_make_profile(cog_profile *p, const cog_cluster *c) {
    double value[COG_MAX_NODES];
    size_t highest = 0;
    p->nodes = COG_FIRST_NODES;
    p->first = c->low - COG_MARGIN;
    p->step = (c->high + COG_MARGIN - p->first) / (COG_FIRST_NODES - 1);
    for (int zoom = 0;; zoom++) {
        if (!cog_scan(c, p, value, &highest)) return COG_HIT_OUTSIDE;
        if (zoom == COG_MAX_ZOOMS || (zoom > 0 && cog_is_resolved(p))) break;
        if (!cog_zoom(p, value, value[highest])) break;
    }
    p->height = (1 - c->sensor->outliers) * exp(value[highest]);
    p->summit = p->height * exp(cog_overshoot(value, highest, p->nodes));
    cog_weigh(p, c->sensor->isa, 0, 0, &p->area, &p->mean, &p->variance);
    return COG_HIT_OK;
}

#endif
