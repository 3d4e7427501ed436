/* A cluster's density on even nodes that span it and resolve it, so that sums over them are
 * integrals over the impact point. */
#ifndef COGTABLES_LIKELIHOOD_PROFILE_H
#define COGTABLES_LIKELIHOOD_PROFILE_H

#include "fold.h"
#include "locate.h"

/* The first nodes are about COG_FIRST_STEP apart, which resolves the edges of most densities that
 * are flat across a strip. Fewer than COG_MIN_NODES would not resolve a normal one. */
enum { COG_MIN_NODES = 16, COG_MAX_FIRST_NODES = 32 };
#define COG_FIRST_STEP 0.04

/* Neighbouring nodes differ by at most this share of the highest. For a normal density the step is
 * then about 1.4σ, where the sums are good to 1e-4. */
#define COG_RESOLVED 0.75f
enum { COG_MAX_ZOOMS = 4 };

#define COG_ROUGH                                                                                  \
    1.0 /* the sum of two fourth differences of levels that cannot be interpolated                 \
         */
#define COG_TWO_PI 6.283185307179586
#define COG_LEAST_OVERLAP 1e-30 /* a sum of floats below this has lost terms */

/* The area, mean and variance of a curve over ε. */
typedef struct {
    double area, mean, variance;
} cog_moments;

/* The nodes' weights are exp(level): the density over its highest value. */
typedef struct {
    size_t nodes;
    double first, step, per_step;
    double top;        /* the logarithm of that value, or NaN if a node has none */
    double height;     /* that value, times the share of hits that are no outliers */
    int outside;       /* whether a node is not purely the table's */
    int highest;       /* its node */
    cog_moments own;   /* of the weights */
    double tail, odds; /* the variance of the smear's tail, and its probability */
    float level[COG_MAX_NODES];
} cog_profile;

/* The hit's own variance, with the tail of its smear. */
static inline double cog_own_variance(const cog_profile *p) {
    return p->own.variance + p->odds * p->tail;
}

/* The likelihood at an impact point with that tail, given the `signal` without it. A tail is far
 * wider than the density, whose shape then does not matter. */
static inline double cog_with_tail(const cog_profile *p, double impact, double signal) {
    if (!(p->odds > 0)) return signal;
    double off = impact - p->own.mean, variance = p->own.variance + p->tail;
    double normal = exp(-off * off / (2 * variance)) / sqrt(COG_TWO_PI * variance);
    return (1 - p->odds) * signal + p->odds * p->height * p->own.area * normal;
}

/* The height between the nodes, from the parabola through the highest and its neighbours. At the
 * edge of a flat top that would overshoot, so it rises no more than the levels fall over two nodes.
 */
static inline double cog_summit(const cog_profile *p) {
    const float *top = p->level + p->highest;
    if (p->highest < 2 || p->highest >= (int)p->nodes - 2) return p->height;
    double slope = ((double)top[1] - top[-1]) / 2, bend = -((double)top[1] + top[-1]);
    double most = cog_smaller(-cog_larger(top[-2], top[2]), 1);
    return p->height * exp(bend > 0 ? cog_smaller(slope * slope / (2 * bend), most) : 0);
}

/* The highest value of the likelihood, with its tail and the outliers' term. */
static inline double cog_peak(const cog_profile *p, const cog_sensor *sensor) {
    return cog_with_tail(p, p->own.mean, cog_summit(p)) + cog_floor(sensor);
}

/* The level between the nodes, by Everett's formula on the six nearest. NaN if there are not three
 * on each side, or if its last terms are so large that it could be off by 0.005. */
static inline double cog_level_at(const cog_profile *p, double impact) {
    double place = (impact - p->first) * p->per_step, level = 0, roughness = 0;
    if (!(place >= 2 && place < (int)p->nodes - 3)) return NAN;
    for (int side = 0; side < 2; side++) {
        const float *y = p->level + (int)place + side;
        double f = side ? place - (int)place : 1 - (place - (int)place);
        double second = y[-1] - 2.0 * y[0] + y[1], fourth = y[-2] - 2.0 * y[0] + y[2] - 4 * second;
        level += f * (y[0] + (f * f - 1) * (1.0 / 6) * (second + (f * f - 4) * 0.05 * fourth));
        roughness += fabs(fourth);
    }
    return roughness < COG_ROUGH ? level : NAN;
}

/* The next multiple of the widest vector above so many cells. */
static inline size_t cog_nodes_for(double cells) {
    size_t nodes = ((size_t)(int)cells / COG_PADDING + 1) * COG_PADDING;
    return nodes < COG_MIN_NODES ? (size_t)COG_MIN_NODES : nodes;
}

/* From sums over the nodes, which are about the place `centre` among them. */
static inline cog_moments cog_take_moments(const cog_profile *p, double centre,
                                           const double sums[3]) {
    double share = 1 / sums[0], shift = sums[1] * share;
    /* A node stands for a cell, so no density is narrower than that. */
    double variance = cog_larger(sums[2] * share - shift * shift, 1.0 / 12);
    return (cog_moments){sums[0] > COG_LEAST_OVERLAP ? sums[0] * p->step : 0,
                         p->first + p->step * (centre + shift), p->step * p->step * variance};
}

/* The moments of the weights times a normal curve of height 1. So that floats do not underflow, the
 * curve is taken relative to its highest `place` in the row; an area that does even so is 0. So
 * that they do not cancel, the sums are about the peak of the narrower factor. */
static inline cog_moments cog_weigh(const cog_profile *p, cog_isa isa, double centre,
                                    double precision) {
    double sums[3], last = (int)p->nodes - 1, gap = 0, tilt = 0;
    double place = (centre - p->first) * p->per_step;
    if (!(place >= 0 && place <= last)) {
        place = place > 0 ? last : 0;
        gap = p->first + p->step * place - centre;
        tilt = cog_within(gap * precision * p->step, -1e9, 1e9);
    }
    float peak = precision * p->own.variance > 1 ? (float)place : (float)p->highest;
    COG_IN_SINGLE(isa, product_moments, p->nodes, p->level, (float)place, (float)tilt,
                  (float)(precision * (p->step * p->step)), peak, sums);
    cog_moments product = cog_take_moments(p, peak, sums);
    if (gap != 0) product.area *= exp(-gap * precision * gap / 2);
    return product;
}

/* A profile is made in three stages. Within each, almost every step waits for the last. So a
 * caller with several hits does better to take all through one stage, and then the next. */

static inline void cog_take_row(cog_profile *p, cog_row_of_nodes row, size_t nodes) {
    cog_divide(&row, nodes);
    p->nodes = row.nodes, p->first = row.first, p->step = row.step;
}

static inline void cog_place_nodes(cog_profile *p, const cog_cluster *c) {
    cog_row_of_nodes row;
    cog_locate_density(&row, c);
    double cells = cog_length(&row) * (1 / COG_FIRST_STEP);
    cog_take_row(p, row, cog_nodes_for(cog_smaller(cells, COG_MAX_FIRST_NODES - 1)));
}

static inline void cog_find_levels(cog_profile *p, const cog_cluster *c) {
    cog_isa isa = c->sensor->isa;
    cog_row_of_nodes row = {p->nodes, p->first, p->step};
    double value[COG_MAX_NODES];
    if (c->single && cog_has_normal_noise(c) &&
        COG_IN_SINGLE(isa, closed_density, c, &row, p->level)) {
        p->outside = c->raised;
        p->top = COG_IN_SINGLE(isa, take_levels, row.nodes, p->level, p->level);
    } else {
        p->outside = cog_log_density_on(c, &row, value) > 0;
        p->top = COG_DISPATCH(isa, 64, take_levels, row.nodes, value, p->level);
    }
}

/* Zoom in until the nodes resolve the density, and sum it. */
static inline cog_hit_status cog_finish_profile(cog_profile *p, const cog_cluster *c) {
    cog_isa isa = c->sensor->isa;
    double sums[3];
    for (int zoom = 0;; zoom++) {
        if (!isfinite(p->top)) return COG_HIT_OUTSIDE;
        if (COG_IN_SINGLE(isa, own_moments, p->nodes, p->level, &p->highest, sums) <= COG_RESOLVED)
            break;
        cog_row_of_nodes row = {p->nodes, p->first, p->step};
        COG_IN_SINGLE(isa, trim, &row, p->level);
        size_t nodes = cog_nodes_for(2 * ((int)row.nodes - 1)); /* at least halve the step */
        if (zoom == COG_MAX_ZOOMS || nodes > COG_MAX_NODES) break;
        cog_take_row(p, row, nodes);
        cog_find_levels(p, c);
    }
    p->per_step = 1 / p->step, p->tail = c->tail, p->odds = c->odds;
    p->own = cog_take_moments(p, p->highest, sums);
    p->height = (1 - c->sensor->outliers) * exp(p->top);
    return COG_HIT_OK;
}

static inline cog_hit_status cog_make_profile(cog_profile *p, const cog_cluster *c) {
    cog_place_nodes(p, c);
    cog_find_levels(p, c);
    return cog_finish_profile(p, c);
}

#endif
