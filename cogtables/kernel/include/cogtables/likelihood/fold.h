/* A cluster of any size, folded into three readings whose density is in the table: a block of
 * strips that the track covers, and the strip on each side. docs/sensors.md gives the method. */
#ifndef COGTABLES_LIKELIHOOD_FOLD_H
#define COGTABLES_LIKELIHOOD_FOLD_H

#include "vectors.h"

#define COG_SIGNIFICANT 2.0 /* in σ: a lower reading adds only noise to a cluster's charge */
#define COG_COVERED 0.8     /* a strip of which the track covers more says little of its place */
#define COG_CLIPPED 0.2 /* a clipped reading hides about this share more, give or take as much */
#define COG_MAX_EXCESS                                                                             \
    3.3 /* more charge over the typical one says nothing new of a hit's error                      \
         */

/* What is known of a cluster besides its strips. */
typedef struct {
    double threshold, saturation;
    double beside;     /* what stands for the strips beside it: 0, or NaN if they are unknown */
    double width;      /* u, in pitches; 0 keeps the seed and its neighbours */
    double typical;    /* charge of such a track, or NaN */
    double straggling; /* κ */
} cog_crossing;

typedef struct {
    const double *y, *sigma;
    int count, seed;
    const cog_crossing *crossing;
} cog_unfolded;

static inline int cog_is_clipped(const cog_unfolded *s, int i) {
    return i >= 0 && i < s->count && s->y[i] >= s->crossing->saturation;
}

/* The charge that any strip is likely to have had. It is NaN if that is unknown. */
static inline double cog_restored(const cog_unfolded *s, int i) {
    if (i < 0 || i >= s->count) return s->crossing->beside;
    return cog_is_clipped(s, i) ? (1 + COG_CLIPPED) * s->y[i] : s->y[i];
}

/* The same if the strip has fired, and else 0. */
static inline double cog_fired(const cog_unfolded *s, int i) {
    double y = cog_restored(s, i);
    return i == s->seed || (y > COG_SIGNIFICANT * s->sigma[i] && !(y < s->crossing->threshold)) ? y
                                                                                                : 0;
}

/* The centre of gravity near the seed. No strip counts for more than its due, so that the two ends
 * of a wide cluster decide. */
static inline double cog_first_position(const cog_unfolded *s, double charge) {
    double u = s->crossing->width, due = charge / cog_larger(u, 1), sum = 0, moment = 0;
    if (!(u > 0)) return s->seed;
    for (int i = 0; i < s->count; i++) {
        double weight =
            fabs((double)(i - s->seed)) <= u + 1 ? cog_smaller(cog_fired(s, i), due) : 0;
        sum += weight, moment += weight * i;
    }
    double first = moment / sum;
    return first >= 0 && first < s->count - 0.5 ? first : s->seed;
}

/* The block's first and last strips. It gives way to a side whose strip would tell nothing. */
static inline void cog_find_block(const cog_unfolded *s, double first, int *low, int *high) {
    double half = cog_larger(s->crossing->width / 2 - (COG_COVERED - 0.5), 0);
    int middle = (int)(first + 0.5), last = s->count - 1;
    *low = last - (int)(last - cog_within(first - half, 0, middle));
    *high = (int)cog_within(first + half, middle, last);
    while (*low < middle && isnan(cog_restored(s, *low - 1))) ++*low;
    while (*high > middle && isnan(cog_restored(s, *high + 1))) --*high;
}

/* κ·q⁴·u²/(1 + u²): the relative variance of a reading from uneven energy loss. */
static inline double cog_straggle(const cog_crossing *crossing, double charge) {
    double q =
        isnan(crossing->typical) ? 1 : cog_smaller(charge / crossing->typical, COG_MAX_EXCESS);
    double square = crossing->width * crossing->width;
    return crossing->straggling * (q * q) * (q * q) * square / (1 + square);
}

/* Positions in `form` are counted from the first strip. Its smear is left at 0. A cluster without a
 * reading or a width gets a NaN centre. */
static inline void cog_fold(const double *y, const double *sigma, int count,
                            const cog_crossing *crossing, cog_readings *hit, cog_form *form) {
    cog_unfolded s = {y, sigma, count, 0, crossing};
    double charge = 0, u = crossing->width;
    for (int i = 1; i < count; i++)
        if (y[i] > y[s.seed] || (isnan(y[s.seed]) && !isnan(y[i]))) s.seed = i;
    for (int i = 0; i < count; i++) charge += cog_fired(&s, i);
    double first = cog_first_position(&s, charge);
    int low, high, hiding = 0;
    cog_find_block(&s, first, &low, &high);

    /* The strips that cannot show their charge share what the cluster lacks of the typical one. */
    for (int i = low - 1; i <= high + 1; i++)
        hiding += cog_is_clipped(&s, i) || (i >= low && i <= high && isnan(y[i]));
    double lack = hiding && crossing->typical > charge ? crossing->typical - charge : 0;
    charge += lack;

    double sum[COG_STRIPS] = {0}, variance[COG_STRIPS] = {0},
           uneven = cog_straggle(crossing, charge);
    for (int i = low - 1; i <= high + 1; i++) {
        int part = i < low ? COG_LEFT : i > high ? COG_RIGHT : COG_CENTER;
        double value = cog_restored(&s, i);
        double noise = sigma[i >= 0 && i < count && !isnan(value) ? i : s.seed];
        if (cog_is_clipped(&s, i) || (part == COG_CENTER && isnan(value))) {
            value = (isnan(value) ? 0 : value) + lack / hiding;
            variance[part] += COG_CLIPPED * charge * COG_CLIPPED * charge / hiding;
        }
        sum[part] += value;
        variance[part] += noise * noise + (isnan(value) ? 0 : uneven * value * value);
    }
    *hit = (cog_readings){sum[COG_RIGHT],
                          isnan(u + charge) ? NAN : sum[COG_CENTER],
                          sum[COG_LEFT],
                          sqrt(variance[COG_RIGHT]),
                          sqrt(variance[COG_CENTER]),
                          sqrt(variance[COG_LEFT]),
                          crossing->threshold};
    double both = first + u / 2 > high + 0.5 && first - u / 2 < low - 0.5;
    *form = (cog_form){u, high - low + 1.0,   both,  0,      0,
                       0, (low + high) / 2.0, first, charge, charge / crossing->typical};
}

/* As cog_make_cluster, and with fractions of its own if it has a `form` with a width. */
static inline cog_hit_status cog_take_hit(cog_cluster *c, const cog_sensor *sensor, size_t layer,
                                          const cog_readings *hit, const cog_form *form) {
    cog_hit_status status = cog_make_cluster(c, sensor, layer, hit, form);
    if (status != COG_HIT_OK || !form || !(form->width > 0)) return status;
    if (!(form->width <= COG_MAX_STRIPS && form->block >= 1 && form->block <= COG_MAX_STRIPS))
        return COG_HIT_OUT_OF_RANGE;
    const double *integral = sensor->integrals + layer * COG_INTEGRAL_NODES;
    COG_DISPATCH(sensor->isa, 64, own_fractions, integral, form->width, (int)form->block, c->own);
    c->fractions = c->own, c->last = COG_OWN_NODES - 1;
    return COG_HIT_OK;
}

#endif
