/* A cluster of three readings, and the sensor that it comes from. Strips are in the order of the
 * lookups: right, centre, left. docs/tracks.md gives the method, with the same symbols. */
#ifndef COGTABLES_LIKELIHOOD_CLUSTER_H
#define COGTABLES_LIKELIHOOD_CLUSTER_H

#include "../kernel.h"
#include "../sharing.h"

enum { COG_RIGHT, COG_CENTER, COG_LEFT, COG_STRIPS };

/* A particle more than a pitch from the seed cannot have made it. Through a dead neighbour it can,
 * until it is so near the next strip that this one would be the seed. So can a track wider than
 * COG_LONG_TRACK. */
#define COG_SEED_REACH 1.0
#define COG_DEAD_REACH 1.3
#define COG_LONG_TRACK 2.0

/* No real hit has a larger ratio of a reading or a σ to a σ. */
#define COG_MAX_SIGNAL 1e8

/* In single precision, a log density is off by about 2e-7 times that ratio. */
#define COG_MAX_SINGLE_SIGNAL 500

/* Readings less their pedestals, and their noise. `right` is the neighbour with the higher number.
 * A neighbour below `threshold` was not read out, unless that is 0. A NaN neighbour is dead. */
typedef struct {
    double right, center, left, sigma_right, sigma_center, sigma_left, threshold;
} cog_readings;

/* How three readings stand for a larger cluster: see fold.h. The centre one is a block of strips.
 */
typedef struct {
    double width, block; /* the track's and the block's, in pitches */
    double both;         /* 1 if the track reaches into both sides, and else 0 */
    double core, tail;   /* the variances of the smear's parts; the tail comes on top of the core */
    double odds;         /* the probability of the tail */
    double centre, first, charge; /* the block's centre, a first position, and the cluster's sum */
    double excess;                /* that sum over the typical one, or NaN */
} cog_form;

typedef enum {
    COG_HIT_OK,
    COG_HIT_NOT_FINITE,         /* a reading or a σ; so also a plane without a hit */
    COG_HIT_NONPOSITIVE_CHARGE, /* the seed, or the sum of the strips that were read */
    COG_HIT_NONPOSITIVE_SIGMA,
    COG_HIT_OUT_OF_RANGE, /* a value that no detector gives, or a prediction that cannot be */
    COG_HIT_OUTSIDE,      /* the table lacks the estimator, or its domain does not cover the hit */
    COG_HIT_BAD_SETUP /* a null pointer, an impossible layer, estimator or share, unsafe flags */
} cog_hit_status;

/* The signals and σ that a table with one σ covers. */
typedef struct {
    double x[2], signal[COG_STRIPS][2], sigma[2];
    double in_sigmas; /* 1 if the signals' limits are in units of σ, and 0 if not */
} cog_box;

/* What the likelihoods of many hits have in common. */
typedef struct {
    const cog_table *table;
    const cog_table *stand_in; /* a Gaussian table for what `table` does not cover, or null */
    const cog_box *box;        /* null if `table` takes a σ for each strip */
    cog_isa isa;
    cog_estimator estimator; /* for a cluster whose neighbours were both read */
    cog_sharing sharing;
    const double *integrals; /* of the shapes: (layers, COG_INTEGRAL_NODES) */
    const double *scans;     /* the fractions at the first scan: (layers, 3, COG_SCAN_NODES) */
    double outliers;
    double width[COG_STRIPS]; /* of the normal law that stands in for each strip's, in σ */
    double spread;            /* of a normal law whose tails reach as far as any strip's, in σ */
} cog_sensor;

typedef struct {
    const cog_sensor *sensor;
    const double *fractions; /* of the cluster's layer, or its `own` */
    int last;                /* of their nodes */
    const double *scanned;   /* those at its first scan, or null if that is not the usual one */
    int read[COG_STRIPS];
    int suppressed[COG_STRIPS];
    cog_estimator estimator;
    double x, charge, threshold;
    double higher;             /* the size of the higher neighbour's reading */
    double low, high;          /* the impact points between which a particle can make this seed */
    double sigma[COG_STRIPS];  /* what the table is asked with */
    double normal[COG_STRIPS]; /* what the stand-in is asked with */
    int raised;                /* whether the table's σ are not the hit's own */
    double unit;               /* one over the seed's σ */
    int single;                /* whether single precision gives its log density to 1e-4 */
    double tail, odds;         /* as in its form */
    double own[2 * COG_OWN_NODES + COG_OWN_ROW];
} cog_cluster;

static inline double cog_larger(double a, double b) { return a > b ? a : b; }
static inline double cog_smaller(double a, double b) { return a < b ? a : b; }
static inline double cog_within(double a, double low, double high) {
    return cog_smaller(cog_larger(a, low), high);
}

/* Only a table that sums normal components takes a σ for each strip. */
static inline int cog_takes_three_sigmas(const cog_table *table) {
    return table->laws[0].count > 0;
}

/* A neighbour that is too quiet for a Gaussian table is taken as noisier, never the reverse. */
static inline int cog_raise_quieter(const cog_table *table, double sigma[COG_STRIPS]) {
    if (!table || table->chart != COG_GAUSSIAN) return 0;
    double noisier = cog_larger(sigma[COG_RIGHT], sigma[COG_LEFT]), ratio = table->domain[0];
    if (cog_smaller(sigma[COG_RIGHT], sigma[COG_LEFT]) * ratio >= noisier) return 0;
    sigma[sigma[COG_RIGHT] < sigma[COG_LEFT] ? COG_RIGHT : COG_LEFT] = noisier / ratio;
    return 1;
}

static inline void cog_choose_noise(cog_cluster *c, const double sigma[COG_STRIPS]) {
    const cog_sensor *sensor = c->sensor;
    double common = 0;
    if (sensor->box) {
        double right = sigma[COG_RIGHT] / sigma[COG_CENTER];
        double left = sigma[COG_LEFT] / sigma[COG_CENTER];
        common = sigma[COG_CENTER] * sqrt((right * right + 1 + left * left) / 3);
    }
    for (int i = 0; i < COG_STRIPS; i++) {
        c->sigma[i] = sensor->box ? common : sigma[i];
        c->normal[i] = c->sigma[i] * sensor->width[i];
    }
    c->unit = 1 / c->sigma[COG_CENTER];
    c->raised = 0;
    if (c->estimator == COG_XG2 && c->read[COG_RIGHT]) {
        c->raised = cog_raise_quieter(sensor->table, c->sigma);
        cog_raise_quieter(sensor->stand_in, c->normal);
    }
}

/* The centre of gravity of the strips that were read. The others are 0 in y. */
static inline void cog_choose_estimator(cog_cluster *c, const double y[COG_STRIPS], int both) {
    int right = c->read[COG_RIGHT], left = c->read[COG_LEFT];
    c->estimator = right != left ? (right ? COG_XG2R : COG_XG2L)
                   : both        ? COG_XG3
                                 : c->sensor->estimator;
    if (c->estimator != COG_XG2) c->x = (y[COG_RIGHT] - y[COG_LEFT]) / c->charge;
    else if (y[COG_RIGHT] > y[COG_LEFT]) c->x = y[COG_RIGHT] / (y[COG_RIGHT] + y[COG_CENTER]);
    else c->x = -y[COG_LEFT] / (y[COG_LEFT] + y[COG_CENTER]);
}

static inline cog_hit_status cog_check_readings(const double *y, const double *sigma, int *single) {
    double largest = 0, quietest = INFINITY;
    for (int i = 0; i < COG_STRIPS; i++) {
        if (!isfinite(y[i]) || !isfinite(sigma[i])) return COG_HIT_NOT_FINITE;
        largest = cog_larger(largest, cog_larger(fabs(y[i]), sigma[i]));
        quietest = cog_smaller(quietest, sigma[i]);
    }
    if (y[COG_CENTER] <= 0 || y[COG_RIGHT] + y[COG_CENTER] + y[COG_LEFT] <= 0)
        return COG_HIT_NONPOSITIVE_CHARGE;
    if (quietest <= 0) return COG_HIT_NONPOSITIVE_SIGMA;
    *single = largest < COG_MAX_SINGLE_SIGNAL * quietest;
    return largest / quietest < COG_MAX_SIGNAL ? COG_HIT_OK : COG_HIT_OUT_OF_RANGE;
}

/* `form` is null unless the readings are folded. */
static inline cog_hit_status cog_make_cluster(cog_cluster *c, const cog_sensor *sensor,
                                              size_t layer, const cog_readings *hit,
                                              const cog_form *form) {
    double y[COG_STRIPS] = {hit->right, hit->center, hit->left};
    double sigma[COG_STRIPS] = {hit->sigma_right, hit->sigma_center, hit->sigma_left};
    c->read[COG_CENTER] = 1;
    c->suppressed[COG_CENTER] = 0;
    for (int i = COG_RIGHT; i <= COG_LEFT; i += COG_LEFT) {
        int dead = isnan(y[i]);
        c->suppressed[i] = hit->threshold > 0 && y[i] < hit->threshold;
        c->read[i] = !dead && !c->suppressed[i];
        if (!c->read[i]) y[i] = 0;
        if (dead) sigma[i] = sigma[COG_CENTER];
    }
    cog_hit_status status = cog_check_readings(y, sigma, &c->single);
    if (status != COG_HIT_OK) return status;
    if (layer >= sensor->sharing.layers) return COG_HIT_BAD_SETUP;

    c->sensor = sensor;
    c->fractions = sensor->sharing.fractions + layer * COG_STRIPS * sensor->sharing.nodes;
    c->last = (int)sensor->sharing.nodes - 1;
    c->tail = form ? form->tail : 0, c->odds = form ? form->odds : 0;
    c->charge = y[COG_RIGHT] + y[COG_CENTER] + y[COG_LEFT];
    c->threshold = hit->threshold;
    c->higher = fabs(cog_larger(y[COG_RIGHT], y[COG_LEFT]));
    double width = form ? form->width : 0;
    c->low = isnan(hit->left) || width > COG_LONG_TRACK ? -COG_DEAD_REACH : -COG_SEED_REACH;
    c->high = isnan(hit->right) || width > COG_LONG_TRACK ? COG_DEAD_REACH : COG_SEED_REACH;
    int usual = !(width > 0 || isnan(hit->left) || isnan(hit->right));
    c->scanned = usual ? sensor->scans + layer * COG_STRIPS * COG_SCAN_NODES : NULL;
    cog_choose_estimator(c, y, form && form->both > 0);
    cog_choose_noise(c, sigma);
    c->raised &= !(width > 0); /* uneven energy loss makes its σ differ, and not its strips */
    return COG_HIT_OK;
}

#endif
