/* The density of a cluster's readings, at a row of impact points ε. They are in pitches from the
 * centre of the seed strip. */
#ifndef COGTABLES_LIKELIHOOD_DENSITY_H
#define COGTABLES_LIKELIHOOD_DENSITY_H

#include "cluster.h"
#include "vectors.h"

/* Rows hold up to COG_MAX_NODES points, and are padded to a multiple of the widest vector. */
enum { COG_MAX_NODES = 96, COG_PADDING = 8 };

#define COG_RESPONSE_REACH 1.5   /* a response's nodes span ± this */
#define COG_FADE 0.1             /* the length over which the density fades beyond its reach */
#define COG_OUTLIER_STRIPS 10.0  /* an outlier is a hit from anywhere within so many strips */
#define COG_LEAST_FRACTION 1e-12 /* keeps the charge finite where no strip that was read has any   \
                                  */

/* The noiseless signals at each point, and their derivatives by ε. */
typedef struct {
    double a[COG_STRIPS][COG_MAX_NODES], rise[COG_STRIPS][COG_MAX_NODES];
} cog_signals;

/* The fractions r(ε): a uniform cubic B-spline, whose coefficients b repeat at the ends. Their
 * derivatives go to `rise`, unless that is null. */
static inline __attribute__((always_inline)) void
cog_fractions(const double *b, size_t nodes, double impact, double r[COG_STRIPS], double *rise) {
    ptrdiff_t last = (ptrdiff_t)nodes - 1;
    double per_pitch = (double)last / (2 * COG_RESPONSE_REACH);
    double place = cog_within((impact + COG_RESPONSE_REACH) * per_pitch, 0, (double)last);
    ptrdiff_t node = (ptrdiff_t)place;
    ptrdiff_t before = node - (node > 0), next = node + (node < last), after = next + (next < last);
    double f = place - (double)node, g = 1 - f;
    double w0 = g * g * g * (1.0 / 6), w1 = f * f * (0.5 * f - 1) + 2.0 / 3;
    double w3 = f * f * f * (1.0 / 6), w2 = 1 - w0 - w1 - w3;
    if (fabs(impact) >= COG_RESPONSE_REACH) per_pitch = 0;
    for (int i = 0; i < COG_STRIPS; i++, b += nodes) {
        r[i] = w0 * b[before] + w1 * b[node] + w2 * b[next] + w3 * b[after];
        if (rise)
            rise[i] = per_pitch *
                      (0.5 * g * g * (b[node] - b[before]) + (0.5 + f * g) * (b[next] - b[node]) +
                       0.5 * f * f * (b[after] - b[next]));
    }
}

/* a = E r(ε). The charge E is the sum of the readings over the sum R of their strips' fractions. */
static inline __attribute__((always_inline)) void
cog_find_signals(const cog_cluster *c, size_t n, const double *impact, int slopes, cog_signals *s) {
    double right = c->read[COG_RIGHT], left = c->read[COG_LEFT];
    int whole = c->read[COG_RIGHT] && c->read[COG_LEFT];
    for (size_t j = 0; j < n; j++) {
        double r[COG_STRIPS], rise[COG_STRIPS], charge = c->charge, growth = 0;
        cog_fractions(c->fractions, c->sensor->sharing.nodes, impact[j], r, slopes ? rise : NULL);
        if (!whole) {
            double seen = right * r[0] + r[1] + left * r[2] + COG_LEAST_FRACTION;
            charge /= seen;
            if (slopes) growth = (right * rise[0] + rise[1] + left * rise[2]) / seen;
        }
        for (int i = 0; i < COG_STRIPS; i++) {
            s->a[i][j] = charge * r[i];
            if (slopes) s->rise[i][j] = charge * (rise[i] - r[i] * growth);
        }
    }
}

/* One table's log density of the cluster's x, and unless `slope` is null its derivative by ε.
 * Returns how many points it did not answer. */
static inline size_t cog_look_up(const cog_cluster *c, const cog_table *table, const double *sigma,
                                 size_t n, const cog_signals *s, double *value, double *slope) {
    cog_hits hits = {{&c->x, 0},     {s->a[0], 1},   {s->a[1], 1},  {s->a[2], 1},
                     {&sigma[0], 0}, {&sigma[1], 0}, {&sigma[2], 0}};
    cog_isa isa = c->sensor->isa;
    if (!slope) return cog_run(table, isa, c->estimator, COG_LOGPDF, n, &hits, value, n);
    double out[2 + COG_STRIPS][COG_MAX_NODES]; /* the value, and its slopes in x and the signals */
    size_t missed = cog_run(table, isa, c->estimator, COG_LOGPDF_GRAD, n, &hits,
                            (double *)(void *)out, COG_MAX_NODES);
    for (size_t j = 0; j < n; j++) {
        value[j] = out[0][j];
        slope[j] = 0;
        for (int i = 0; i < COG_STRIPS; i++) slope[j] += out[2 + i][j] * s->rise[i][j];
    }
    return missed;
}

/* The table's weight at point j. It falls smoothly from 1 to 0 over the last σ inside its box.
 * The derivative of its logarithm by ε goes to `growth`, unless that is null. */
static inline double cog_table_weight(const cog_cluster *c, const cog_signals *s, size_t j,
                                      double *growth) {
    const cog_box *box = c->sensor->box;
    double sigma = c->sigma[COG_CENTER], weight = 1;
    if (!box) return 1;
    if (c->x < box->x[0] || c->x > box->x[1] || sigma < box->sigma[0] || sigma > box->sigma[1])
        return 0;
    double unit = box->in_sigmas > 0 ? sigma : 1;
    for (int i = 0; i < COG_STRIPS; i++) {
        double low = unit * box->signal[i][0], high = unit * box->signal[i][1];
        double length = cog_smaller(sigma, (high - low) / 4);
        /* No signal is negative, so an edge at or below zero is never crossed. */
        double above = low > 0 ? s->a[i][j] - low : INFINITY, below = high - s->a[i][j];
        double depth = cog_smaller(above, below) / length;
        if (!(depth > 0)) return 0;
        if (depth >= 1) continue;
        weight *= depth * depth * (3 - 2 * depth);
        if (growth) {
            double inward = (above < below ? 1 : -1) * s->rise[i][j] / length;
            *growth += 6 * (1 - depth) / (depth * (3 - 2 * depth)) * inward;
        }
    }
    return weight;
}

/* The log density of x, from the table where it can be and from the stand-in where not.
 * Returns how many points are not purely the table's. */
static inline size_t cog_log_table(const cog_cluster *c, size_t n, const cog_signals *s,
                                   double *value, double *slope) {
    const cog_sensor *sensor = c->sensor;
    size_t missed = cog_look_up(c, sensor->table, c->sigma, n, s, value, slope);
    if (!sensor->stand_in || !(missed || sensor->box)) return c->raised ? n : missed;

    double normal[COG_MAX_NODES], normal_slope[COG_MAX_NODES];
    size_t outside = 0;
    for (size_t j = 0; j < n; j++) {
        double growth = 0;
        double weight = isnan(value[j]) ? 0 : cog_table_weight(c, s, j, slope ? &growth : NULL);
        if (weight == 1) continue;
        if (!outside++)
            cog_look_up(c, sensor->stand_in, c->normal, n, s, normal, slope ? normal_slope : NULL);
        double excess = weight > 0 ? value[j] - normal[j] : 0;
        value[j] = normal[j] + weight * excess;
        if (!slope) continue;
        double steeper = weight > 0 ? slope[j] - normal_slope[j] + growth * excess : 0;
        slope[j] = normal_slope[j] + weight * steeper;
    }
    return outside;
}

/* Add the log probability F((T - a) / σ) that a strip stays below the threshold T. */
static inline void cog_add_suppressed(const cog_cluster *c, int strip, size_t n,
                                      const cog_signals *s, double *value, double *slope) {
    double z[COG_MAX_NODES], log_cdf[COG_MAX_NODES], hazard[COG_MAX_NODES];
    double per_sigma = 1 / c->normal[strip];
    for (size_t j = 0; j < n; j++) z[j] = (c->threshold - s->a[strip][j]) * per_sigma;
    for (size_t j = n; j % COG_PADDING; j++) z[j] = 0;
    COG_DISPATCH(c->sensor->isa, log_cdfs, n, z, log_cdf, hazard);
    for (size_t j = 0; j < n; j++) {
        value[j] += log_cdf[j];
        if (slope) slope[j] -= hazard[j] * s->rise[strip][j] * per_sigma;
    }
}

/* The log density of the readings at n points, and unless `slope` is null its derivative.
 * Returns how many points are not purely the table's. One that nothing answers is NaN. */
static inline size_t cog_log_density(const cog_cluster *c, size_t n, const double *impact,
                                     double *value, double *slope) {
    cog_signals signals;
    if (slope) cog_find_signals(c, n, impact, 1, &signals);
    else cog_find_signals(c, n, impact, 0, &signals);

    size_t outside = 0;
    if (c->read[COG_RIGHT] || c->read[COG_LEFT]) {
        outside = cog_log_table(c, n, &signals, value, slope);
    } else {
        memset(value, 0, n * sizeof *value);
        if (slope) memset(slope, 0, n * sizeof *slope);
    }
    for (int i = 0; i < COG_STRIPS; i++)
        if (c->suppressed[i]) cog_add_suppressed(c, i, n, &signals, value, slope);

    for (size_t j = 0; j < n; j++) {
        if (impact[j] >= c->low && impact[j] <= c->high) continue;
        double beyond = cog_larger(c->low - impact[j], impact[j] - c->high) * (1 / COG_FADE);
        if (beyond > 1e7) beyond = 1e7; /* its cube stays finite, and a NaN stays NaN */
        value[j] -= beyond * beyond * beyond;
        if (slope) slope[j] -= copysign(3 / COG_FADE * beyond * beyond, impact[j]);
    }
    return outside;
}

/* The likelihood is L = (1 - p) density + p / 10, for a share p of outliers. This is its second
 * term, which is never quite 0, so that log L is finite. */
static inline double cog_floor(const cog_sensor *sensor) {
    return cog_larger(sensor->outliers / COG_OUTLIER_STRIPS, 1e-300);
}

/* As cog_log_density, for log L. */
static inline size_t cog_log_mixed(const cog_cluster *c, size_t n, const double *impact,
                                   double *value, double *slope) {
    size_t outside = cog_log_density(c, n, impact, value, slope);
    double p = c->sensor->outliers, floor = cog_floor(c->sensor);
    for (size_t j = 0; j < n; j++) {
        double signal = (1 - p) * exp(value[j]);
        value[j] = log(signal + floor);
        if (slope) slope[j] *= signal / (signal + floor);
    }
    return outside;
}

#endif
