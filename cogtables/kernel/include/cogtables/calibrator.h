/* What a track fitter needs of one hit. This is a part of cogtables.h.
 *
 * Positions are in pitches from the centre of the seed strip, and grow towards the right neighbour.
 * Nothing here takes a lock or allocates memory. */
#ifndef COGTABLES_CALIBRATOR_H
#define COGTABLES_CALIBRATOR_H

#include "likelihood/step.h"

/* A sure outlier's variance grows by this much, and not to infinity, which no filter takes. */
#define COG_MAX_DILUTION 1e12

/* What turns the readings of one layer into positions. It owns nothing, and may be copied. */
typedef struct {
    const cog_file *table; /* with a σ for each strip: of the gaussian or the mixture chart */
    const cog_response *response;
    int layer;               /* from cog_response_layer */
    cog_estimator estimator; /* COG_XG2 or COG_XG3 */
    double outliers;         /* the share of hits that are not their track's, from 0 to 0.5 */
} cog_calibrator;

static inline int cog_has_layer(const cog_response *response, int layer) {
    return response && layer >= 0 && (size_t)layer < response->sharing.layers;
}

/* The width of a normal law that reaches as far as any of the table's components. */
static inline double cog_spread(const cog_table *table) {
    double spread = 0;
    for (const cog_law *law = table->laws; law < table->laws + COG_STRIPS; law++)
        for (const cog_component *c = law->components; c < law->components + law->count; c++)
            spread = cog_larger(spread, c->width + fabs(c->mean) / sqrt(2 * COG_DEPTH));
    return spread;
}

static inline cog_hit_status cog_prepare(const cog_calibrator *with, cog_sensor *sensor) {
    if (!with || !with->table || !cog_has_layer(with->response, with->layer) ||
        (with->estimator != COG_XG2 && with->estimator != COG_XG3) ||
        !(with->outliers >= 0 && with->outliers <= 0.5) ||
        !cog_takes_three_sigmas(&with->table->table) || !cog_arithmetic_is_sound())
        return COG_HIT_BAD_SETUP;
    *sensor = (cog_sensor){&with->table->table,
                           NULL,
                           NULL,
                           with->table->isa,
                           with->estimator,
                           with->response->sharing,
                           with->response->integrals,
                           with->response->scans,
                           with->outliers,
                           {1, 1, 1},
                           cog_spread(&with->table->table)};
    return COG_HIT_OK;
}

/* The step for three readings, which are folded ones if they have a `form`. */
static inline cog_hit_status cog_measure_with(const cog_sensor *sensor, int layer,
                                              const cog_readings *hit, const cog_form *form,
                                              double predicted, double variance,
                                              cog_measurement *out) {
    cog_cluster cluster;
    cog_profile profile;
    cog_hit_status status = cog_take_hit(&cluster, sensor, (size_t)layer, hit, form);
    if (status != COG_HIT_OK) return status;
    int alone = variance == INFINITY;
    if (!alone && !(isfinite(predicted) && variance >= 0)) return COG_HIT_OUT_OF_RANGE;
    if ((status = cog_make_profile(&profile, &cluster)) != COG_HIT_OK) return status;
    double core = form ? form->core : 0;
    *out = cog_step(&profile, sensor, predicted, variance + core);
    out->variance += core;
    if (!alone) out->variance /= cog_larger(1 - out->outlier, 1 / COG_MAX_DILUTION);
    return COG_HIT_OK;
}

/* The normal measurement that moves a Kalman filter as the hit's likelihood would, given the
 * filter's prediction and its variance. A likely outlier gets so large a variance that it hardly
 * counts. With INFINITY for the variance, it is the hit's own mean and variance.
 * Unless the status is COG_HIT_OK, the measurement is NaN. */
static inline cog_hit_status cog_measure(const cog_calibrator *with, const cog_readings *hit,
                                         double predicted, double variance, cog_measurement *out) {
    cog_sensor sensor;
    if (!out) return COG_HIT_BAD_SETUP;
    *out = (cog_measurement){NAN, NAN, NAN};
    if (!hit || cog_prepare(with, &sensor) != COG_HIT_OK) return COG_HIT_BAD_SETUP;
    return cog_measure_with(&sensor, with->layer, hit, NULL, predicted, variance, out);
}

/* The hit's log likelihood at a position, and unless `slope` is null its derivative.
 * Unless the status is COG_HIT_OK, both are NaN. */
static inline cog_hit_status cog_log_likelihood(const cog_calibrator *with, const cog_readings *hit,
                                                double position, double *value, double *slope) {
    cog_sensor sensor;
    cog_cluster cluster;
    if (slope) *slope = NAN;
    if (!value) return COG_HIT_BAD_SETUP;
    *value = NAN;
    if (!hit || cog_prepare(with, &sensor) != COG_HIT_OK) return COG_HIT_BAD_SETUP;
    cog_hit_status status = cog_make_cluster(&cluster, &sensor, (size_t)with->layer, hit, NULL);
    if (status != COG_HIT_OK) return status;
    if (isnan(position)) return COG_HIT_OUT_OF_RANGE;
    cog_log_mixed(&cluster, 1, &position, value, slope);
    return isnan(*value) ? COG_HIT_OUTSIDE : COG_HIT_OK;
}

/* The shares of the right, seed and left strips in the charge of a particle at this position. */
static inline cog_hit_status cog_response_at(const cog_response *response, int layer,
                                             double position, double fractions[3]) {
    if (!fractions) return COG_HIT_BAD_SETUP;
    fractions[0] = fractions[1] = fractions[2] = NAN;
    if (!cog_has_layer(response, layer)) return COG_HIT_BAD_SETUP;
    if (isnan(position)) return COG_HIT_OUT_OF_RANGE;
    /* These are the signals of a cluster whose charge is 1. */
    cog_cluster unit;
    cog_signals signals;
    size_t nodes = response->sharing.nodes;
    unit.fractions = response->sharing.fractions + (size_t)layer * COG_STRIPS * nodes;
    unit.last = (int)nodes - 1;
    unit.read[COG_RIGHT] = unit.read[COG_LEFT] = 1;
    double padded[2] = {position, position};
    cog_find_signals_128_64(&unit, 1, 1, padded, 0, &signals);
    for (int i = 0; i < COG_STRIPS; i++) fractions[i] = signals.a[i][0];
    return COG_HIT_OK;
}

/* Fill the `scans` of a response that has just been read. */
static inline void cog_scan_response(cog_response *response) {
    double *scan = response->scans, r[COG_STRIPS];
    for (int layer = 0; cog_has_layer(response, layer);
         layer++, scan += COG_STRIPS * COG_SCAN_NODES)
        for (int j = 0; j < COG_SCAN_NODES; j++) {
            cog_response_at(response, layer, COG_SCAN_REACH * (2.0 * j / (COG_SCAN_NODES - 1) - 1),
                            r);
            for (int i = 0; i < COG_STRIPS; i++) scan[i * COG_SCAN_NODES + j] = r[i];
        }
}

#endif
