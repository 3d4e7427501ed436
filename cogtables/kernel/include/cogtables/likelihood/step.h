/* One step of expectation propagation (T. Minka, 2001): the normal measurement that moves a
 * prediction as the hit's own likelihood would. */
#ifndef COGTABLES_LIKELIHOOD_STEP_H
#define COGTABLES_LIKELIHOOD_STEP_H

#include "profile.h"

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

/* What cog_weigh would give for a normal density of the hit's own moments, widened by a variance.
 */
static inline cog_moments cog_weigh_normal(const cog_profile *p, double wider, double c, double s) {
    double variance = p->own.variance + wider, gain = s / (s + variance), off = p->own.mean - c;
    double area = p->own.area * sqrt(gain) * exp(-gain * off * off / (2 * s));
    return (cog_moments){area, c + gain * off, gain * variance};
}

/* The moments of the sum of two curves. */
static inline cog_moments cog_mix(cog_moments one, cog_moments other) {
    double area = one.area + other.area, share = other.area / area, off = other.mean - one.mean;
    double variance =
        one.variance + share * (other.variance - one.variance + (1 - share) * off * off);
    return (cog_moments){area, one.mean + share * off, variance};
}

/* The measurement for the prediction N(c, s), if the hit is no outlier. s may be infinite. */
static inline cog_measurement cog_step(const cog_profile *p, const cog_sensor *sensor, double c,
                                       double s) {
    const double outliers = sensor->outliers;
    cog_measurement own = {p->own.mean, cog_own_variance(p), outliers};
    if (s == INFINITY) return own;

    s = cog_larger(s, COG_NARROWEST * p->step * p->step);
    double known = 1 / s;
    cog_moments product = cog_weigh(p, sensor->isa, c, known);

    /* A product that lies against the end of the nodes is cut off there, and seems too narrow. */
    double end = p->first + p->step * ((int)p->nodes - 1);
    int whole = product.mean > p->first + p->step && product.mean < end - p->step;
    if (p->odds > 0) {
        cog_moments core = whole ? product : cog_weigh_normal(p, 0, c, s);
        cog_moments tail = cog_weigh_normal(p, p->tail, c, s);
        core.area = (1 - p->odds) * product.area, tail.area *= p->odds;
        product = cog_mix(core, tail), whole = 1;
    }
    double mean = product.mean;
    double signal = p->height * product.area * sqrt(cog_outlier_spread(s) * known);
    own.outlier = outliers > 0 ? outliers / (outliers + signal) : 0;
    if (!(whole && product.area > 1e-200)) return own;

    /* A measurement must pull with this force to give the product its mean. A weak one would have
     * to lie far away for that, and would drag the track there once the other hits let go. So it is
     * made precise enough to lie within the nodes. */
    double force = (mean - c) * known, room = (force > 0 ? end : p->first) - mean;
    double least = cog_larger(force / room, COG_LEAST_PRECISION / own.variance);
    double variance = 1 / cog_larger(1 / product.variance - known, least);
    return (cog_measurement){mean + force * variance, variance, own.outlier};
}

#endif
