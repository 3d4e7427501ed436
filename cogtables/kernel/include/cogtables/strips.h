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

/* The strip with the highest reading. */
static inline size_t cog_seed(const cog_strips *cluster) {
    size_t seed = 0;
    for (size_t i = 1; i < cluster->count; i++)
        if (cluster->readings[i] > cluster->readings[seed] || isnan(cluster->readings[seed]))
            seed = i;
    return seed;
}

/* A strip and its neighbours. One beside the cluster was suppressed, or else tells as little as a
 * dead one. */
static inline cog_readings cog_around(const cog_strips *cluster, size_t seed) {
    const double *y = cluster->readings + seed, *sigma = cluster->sigmas + seed;
    double beside = cluster->threshold > 0 ? 0 : NAN;
    cog_readings hit = {beside, *y, beside, *sigma, *sigma, *sigma, cluster->threshold};
    if (seed + 1 < cluster->count) hit.right = y[1], hit.sigma_right = sigma[1];
    if (seed > 0) hit.left = y[-1], hit.sigma_left = sigma[-1];
    return hit;
}

/* As cog_measure. `slope` is the tangent of the track's angle across the strips: it is positive if
 * the track moves toward higher strips as it goes along the sensor's normal. */
static inline cog_hit_status cog_measure_strips(const cog_calibrator *with,
                                                const cog_strips *cluster, double slope,
                                                double predicted, double variance,
                                                cog_measurement *out) {
    if (!out) return COG_HIT_BAD_SETUP;
    *out = (cog_measurement){NAN, NAN, NAN};
    if (!cluster || !cluster->readings || !cluster->sigmas || !cluster->count)
        return COG_HIT_BAD_SETUP;
    size_t seed = cog_seed(cluster);
    cog_readings hit = cog_around(cluster, seed);
    if (!isfinite(slope) || (cluster->saturation > 0 && hit.center >= cluster->saturation))
        return COG_HIT_OUT_OF_RANGE;
    cog_hit_status status = cog_measure(with, &hit, predicted - (double)seed, variance, out);
    out->position += (double)seed;
    return status;
}

#endif
