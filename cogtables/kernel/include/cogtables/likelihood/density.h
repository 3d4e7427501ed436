/* The density of a cluster's readings, at a row of impact points ε. They are in pitches from the
 * centre of the seed strip. */
#ifndef COGTABLES_LIKELIHOOD_DENSITY_H
#define COGTABLES_LIKELIHOOD_DENSITY_H

#include "cluster.h"
#include "vectors.h"

#define COG_OUTLIER_STRIPS 10.0 /* an outlier is a hit from anywhere within so many strips */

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

/* log Φ((T - a - mean) / width) at each point, and its derivative by a. */
static inline void cog_log_below(const cog_cluster *c, size_t n, const double *a, double mean,
                                 double width, double *value, double *slope) {
    double z[COG_MAX_NODES], per_width = 1 / width;
    for (size_t j = 0; j < n; j++) z[j] = (c->threshold - a[j] - mean) * per_width;
    for (size_t j = n; j % COG_PADDING; j++) z[j] = 0;
    COG_DISPATCH(c->sensor->isa, 64, log_cdfs, n, z, value, slope);
    for (size_t j = 0; j < n; j++) slope[j] *= -per_width;
}

/* Add the log probability F((T - a) / σ) that a strip stays below the threshold T. F is the table's
 * own law if that is a mixture of normal ones, and else the stand-in's. */
static inline void cog_add_suppressed(const cog_cluster *c, int strip, size_t n,
                                      const cog_signals *s, double *value, double *slope) {
    cog_component normal = {1, c->sensor->width[strip], 0};
    cog_law law = c->sensor->box ? (cog_law){&normal, 1} : c->sensor->table->laws[strip];
    double sum[COG_MAX_NODES], sum_slope[COG_MAX_NODES], term[COG_MAX_NODES],
        term_slope[COG_MAX_NODES];
    const cog_component *first = law.components;
    double sigma = c->sigma[strip];
    cog_log_below(c, n, s->a[strip], sigma * first->mean, sigma * first->width, sum, sum_slope);
    for (const cog_component *next = first + 1; next < first + law.count; next++) {
        double odds = log(next->weight / first->weight);
        cog_log_below(c, n, s->a[strip], sigma * next->mean, sigma * next->width, term, term_slope);
        for (size_t j = 0; j < n; j++) {
            double lead = term[j] + odds - sum[j], lesser = exp(-fabs(lead));
            sum[j] += cog_larger(lead, 0) + log1p(lesser);
            sum_slope[j] += (lead > 0 ? 1 : lesser) / (1 + lesser) * (term_slope[j] - sum_slope[j]);
        }
    }
    double log_weight = law.count > 1 ? log(first->weight) : 0;
    for (size_t j = 0; j < n; j++) {
        value[j] += sum[j] + log_weight;
        if (slope) slope[j] += sum_slope[j] * s->rise[strip][j];
    }
}

/* The log density of the readings at n points, and unless `slope` is null its derivative.
 * Returns how many points are not purely the table's. One that nothing answers is NaN. */
static inline size_t cog_log_density(const cog_cluster *c, size_t n, const double *impact,
                                     double *value, double *slope) {
    cog_signals signals;
    double padded[COG_MAX_NODES];
    memcpy(padded, impact, n * sizeof *impact);
    for (size_t j = n; j % COG_PADDING; j++) padded[j] = impact[0];
    COG_DISPATCH(c->sensor->isa, 64, find_signals, c, c->charge, n, padded, slope != NULL,
                 &signals);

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

/* Whether closed.h may be tried. */
static inline int cog_has_normal_noise(const cog_cluster *c) {
    return c->sensor->table->chart == COG_GAUSSIAN && c->sensor->table->bounds[c->estimator];
}

/* As cog_log_density without slopes, at a row's nodes. `value` must be padded. */
static inline size_t cog_log_density_on(const cog_cluster *c, const cog_row_of_nodes *row,
                                        double *value) {
    if (cog_has_normal_noise(c) && COG_DISPATCH(c->sensor->isa, 64, closed_density, c, row, value))
        return c->raised ? row->nodes : 0;
    double impact[COG_MAX_NODES];
    for (int j = 0; j < (int)row->nodes; j++) impact[j] = row->first + row->step * j;
    return cog_log_density(c, row->nodes, impact, value, NULL);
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
