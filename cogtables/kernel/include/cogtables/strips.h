/* The step for a cluster of any size. This is a part of cogtables.h.
 *
 * Positions are in pitches from the centre of the FIRST strip, and grow with the strips' numbers.
 * Nothing here takes a lock or allocates memory. */
#ifndef COGTABLES_STRIPS_H
#define COGTABLES_STRIPS_H

#include "calibrator.h"

/* Neighbouring strips in rising order: their readings less the pedestals, and their noise.
 * A NaN reading is a dead strip. */
typedef struct {
    const double *readings, *sigmas;
    size_t count;
    double threshold;  /* the strips beside the cluster were below it; 0 if nothing is known */
    double saturation; /* the ADC's top, or 0 */
} cog_strips;

/* Why a cluster cannot be used, if any of its strips says so. */
static inline cog_hit_status cog_check_strips(const cog_strips *cluster) {
    if (cluster->count > COG_MAX_STRIPS) return COG_HIT_OUT_OF_RANGE;
    for (size_t i = 0; i < cluster->count; i++) {
        if (isnan(cluster->readings[i])) continue;
        if (!isfinite(cluster->readings[i]) || !isfinite(cluster->sigmas[i]))
            return COG_HIT_NOT_FINITE;
        if (cluster->sigmas[i] <= 0) return COG_HIT_NONPOSITIVE_SIGMA;
    }
    return COG_HIT_OK;
}

/* How a track of this slope crosses a layer. */
static inline cog_crossing cog_cross(const cog_traits *t, const cog_strips *cluster, double slope) {
    double width =
        cog_within(fabs(t->depth * slope + t->drift), 1.0 / COG_PER_PITCH, COG_MAX_STRIPS);
    double path = cog_larger(1 + slope * (t->path_slope + slope * t->path_square), 0.01);
    return (cog_crossing){cluster->threshold,
                          cluster->saturation > 0 ? cluster->saturation : INFINITY,
                          cluster->threshold > 0 ? 0 : NAN,
                          t->depth > 0 || t->drift != 0 ? width : 0,
                          t->charge * sqrt(path),
                          t->straggling};
}

/* Give a form the smear of its layer's law, for a charge of `excess` times the typical one. */
static inline void cog_smear(cog_form *form, const cog_traits *t, double excess) {
    double wide = log(1 + form->width), high = log(cog_within(excess, 1, COG_MAX_EXCESS));
    double core = t->core.value * exp(t->core.width * wide + t->core.charge * high);
    double tail = t->tail.value * exp(t->tail.width * wide + t->tail.charge * high);
    double odds = t->odds.value * exp(t->odds.width * wide + t->odds.charge * high);
    form->core = core * core, form->tail = tail * tail, form->odds = odds / (1 + odds);
}

/* As cog_measure. `slope` is the tangent of the track's angle across the strips: it is positive if
 * the track moves toward higher strips as it goes along the sensor's normal. */
static inline cog_hit_status cog_measure_strips(const cog_calibrator *with,
                                                const cog_strips *cluster, double slope,
                                                double predicted, double variance,
                                                cog_measurement *out) {
    if (!out) return COG_HIT_BAD_SETUP;
    *out = (cog_measurement){NAN, NAN, NAN};
    cog_sensor sensor;
    if (!cluster || !cluster->readings || !cluster->sigmas || !cluster->count ||
        cog_prepare(with, &sensor) != COG_HIT_OK)
        return COG_HIT_BAD_SETUP;
    cog_hit_status status = isfinite(slope) ? cog_check_strips(cluster) : COG_HIT_OUT_OF_RANGE;
    if (status != COG_HIT_OK) return status;

    const cog_traits *traits = with->response->traits + with->layer;
    cog_crossing crossing = cog_cross(traits, cluster, slope);
    cog_readings hit;
    cog_form form;
    cog_fold(cluster->readings, cluster->sigmas, (int)cluster->count, &crossing, &hit, &form);
    if (traits->core.value > 0 || traits->odds.value > 0) cog_smear(&form, traits, form.excess);
    status =
        cog_measure_with(&sensor, with->layer, &hit, &form, predicted - form.centre, variance, out);
    out->position += form.centre;
    return status;
}

#endif
