/* One step of expectation propagation (T. Minka, 2001): the normal measurement that moves a
 * prediction as the hit's own likelihood would. */
#ifndef COGTABLES_LIKELIHOOD_STEP_H
#define COGTABLES_LIKELIHOOD_STEP_H

#include "profile.h"

#define COG_TWO_PI 6.283185307179586

/* The nodes resolve a prediction whose variance is this many squared steps, to 1e-4. A narrower
 * one is widened: the measurement then has the likelihood's slope and bend over about a step. */
#define COG_NARROWEST 0.5

/* A flat or convex likelihood would give a precision of 0 or less, which no filter takes. So the
 * measurement keeps this share of the hit's own precision, and the product keeps its mean. */
#define COG_LEAST_PRECISION 0.02

/* A position in pitches, its variance, and the probability that the hit is not its track's. */
typedef struct {
    double position, variance, outlier;
} cog_measurement;

/* An outlier lies within ten strips of the track, and that is known only as well as the prediction.
 * Its density is the peak of a normal one with this variance. */
static inline double cog_outlier_spread(double variance) {
    return variance + COG_OUTLIER_STRIPS * COG_OUTLIER_STRIPS / COG_TWO_PI;
}

/* The measurement for the prediction N(c, s), if the hit is no outlier. s may be infinite. */
static inline cog_measurement cog_step(const cog_profile *p, const cog_sensor *sensor, double c,
                                       double s) {
    const double outliers = sensor->outliers;
    cog_measurement own = {p->own.mean, p->own.variance, outliers};
    if (s == INFINITY) return own;

    s = cog_larger(s, COG_NARROWEST * p->step * p->step);
    double known = 1 / s;
    cog_moments product = cog_weigh(p, sensor->isa, c, known);
    double signal = p->height * product.area * sqrt(cog_outlier_spread(s) * known);
    own.outlier = outliers > 0 ? outliers / (outliers + signal) : 0;

    /* A product that lies against the end of the nodes is cut off there, and seems too narrow. */
    double mean = product.mean, end = p->first + p->step * ((int)p->nodes - 1);
    if (!(product.area > 1e-200 && mean > p->first + p->step && mean < end - p->step)) return own;

    /* A measurement must pull with this force to give the product its mean. A weak one would have
     * to lie far away for that, and would drag the track there once the other hits let go. So it is
     * made precise enough to lie within the nodes. */
    double force = (mean - c) * known, room = (force > 0 ? end : p->first) - mean;
    double least = cog_larger(force / room, COG_LEAST_PRECISION / p->own.variance);
    double variance = 1 / cog_larger(1 / product.variance - known, least);
    return (cog_measurement){mean + force * variance, variance, own.outlier};
}

#endif
