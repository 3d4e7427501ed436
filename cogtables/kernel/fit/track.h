/* A track's layers, and passes of the smoother along them.
 *
 * Positions are in each layer's pitches, and are measured from a least-squares track through the
 * seed strips. They are then small numbers, wherever the detector has its origin. */
#include "cogtables/likelihood/step.h"

#include "smoother.h"

/* The precision of a parameter that starts at zero: far above any hit's, and far from rounding. */
#define PINNED 1e8
/* A prediction with a larger variance, which is 300 strips squared, says nothing of a hit. */
#define OPEN 1e5

/* Where a track makes a hit, and the hit's log likelihood there. maximum.h explains the force. */
typedef struct {
    double position, force, value, slope, bend;
    int outside;
} place;

typedef struct {
    int used;             /* whether it has a hit that takes part */
    int aside, was_aside; /* whether the start leaves the hit out, and whether the best one did */
    double odds;          /* the log odds that it is an outlier, while no hit is left out */
    double origin;        /* the centre of the seed strip */
    double smear;         /* a variance */
    double summit;        /* of the likelihood */
    double outlier;       /* a probability */
    information measured; /* the normal measurement that stands for the hit */
    normal others;        /* the prediction of the other hits */
    double checked;       /* its variance while no hit is left out */
    normal fitted;        /* the position from all hits */
    place now, goal, trial, best;
    cog_cluster cluster;
    cog_profile profile;
    double relative[COG_MAX_NODES]; /* for restarts: the likelihood at its nodes, over its summit */
} layer;

typedef struct {
    const cog_sensor *sensor;
    size_t count;         /* of layers */
    size_t d;             /* of parameters */
    size_t pinned;        /* of the last parameters, which start at zero */
    size_t views;         /* of kinks at a layer */
    int forward, refined; /* whether the last pass went forward, and whether it refined */
    layer *layers;
    double *design; /* h: (count, d) */
    double *kinks;  /* g: (count, views, d) */
    double *beyond; /* what the last pass knew as it reached each layer: (count, d, d + 1) */
    double *total;  /* what all hits say of the track at its first layer: (d, d + 1) */
} track;

typedef enum {
    COLLECT, /* gather the information alone */
    PREDICT, /* also predict each hit from the others */
    REFINE,  /* also renew its measurement from that prediction */
    FIT      /* find the position at each layer from all hits; no pass can follow */
} action;

/* A smear widens the measurement, and a likely outlier counts for little. */
static information weigh(const layer *at, cog_measurement m) {
    double precision = (1 - m.outlier) / (m.variance + at->smear);
    return (information){precision, precision * (at->origin + m.position)};
}

/* Renew a hit's measurement, by a share of the change. Returns the square of how far the whole
 * change would move the track there and its error, in units of that error. */
static double refine(const track *t, layer *at, double share) {
    double known = 1 / at->others.variance, pull = known * at->others.mean;
    double c = at->others.mean - at->origin, s = at->others.variance + at->smear;
    cog_measurement m = cog_step(&at->profile, t->sensor, c, s < OPEN ? s : INFINITY);
    if (s >= OPEN) m.outlier = 0; /* nothing can contradict it */
    information old = at->measured, renewed = weigh(at, m);
    at->outlier = m.outlier;
    at->measured = renewed;
    if (share < 1) {
        at->measured.precision += (1 - share) * (old.precision - renewed.precision);
        at->measured.weighted += (1 - share) * (old.weighted - renewed.weighted);
    }

    /* The track's precision there with the other hits and this one, and its mean times that. */
    double before = known + old.precision, after = known + renewed.precision, variance = 1 / after;
    double force = pull + renewed.weighted - after * ((pull + old.weighted) / before);
    double growth = (1 - before * variance) / 2;
    return cog_larger(force * force * variance, growth * growth);
}

INLINE void pin(size_t d, double known[d][d + 1], size_t pinned) {
    for (size_t k = 0; k < d; k++) known[k][k] += k + pinned >= d ? PINNED : 0;
}

/* `known` comes as zeros. */
INLINE double pass_with(size_t d, double known[d][d + 1], track *t, int forward, action what,
                        double share) {
    double change = 0;
    /* The layer at which the last pass ended has had this pass's prediction already. */
    size_t first_refined = t->refined && share == 1;
    if (forward) pin(d, known, t->pinned);

    for (size_t step = 0; step < t->count; step++) {
        size_t i = forward ? step : t->count - 1 - step;
        layer *at = &t->layers[i];
        const double *h = t->design + i * d, *g = t->kinks + i * t->views * d;
        double (*beyond)[d + 1] = (void *)(t->beyond + i * d * (d + 1));

        /* A layer's kink comes after its hit. */
        for (size_t v = 0; !forward && v < t->views; v++) add_kink(d, known, g + v * d);
        int renews = what == REFINE && step >= first_refined;
        if (what == PREDICT || renews) at->others = predict(d, known, beyond, h);
        if (renews && at->used) change = cog_larger(refine(t, at, share), change);
        if (what != FIT) copy(d, beyond, known);
        add_measurement(d, known, h, at->measured);
        if (what == FIT) at->fitted = predict(d, known, beyond, h);
        for (size_t v = 0; forward && v < t->views; v++) add_kink(d, known, g + v * d);
    }
    if (!forward) {
        pin(d, known, t->pinned);
        copy(d, (void *)t->total, known);
    }
    t->forward = forward, t->refined = what == REFINE;
    return change;
}

/* Go along the track. To predict or refine, the pass before must have gone the other way.
 * Returns the largest change that `refine` saw. */
static double pass(track *t, int forward, action what, double share) {
    /* Arrays of a fixed size can stay in registers. */
    if (t->d == 2) return pass_with(2, (double[2][3]){{0}}, t, forward, what, share);
    if (t->d == 4) return pass_with(4, (double[4][5]){{0}}, t, forward, what, share);
    double known[t->d][t->d + 1];
    memset(known, 0, sizeof known);
    return pass_with(t->d, known, t, forward, what, share);
}

/* Least squares on the measurements: each layer's prediction, and the total. */
static void smooth(track *t) {
    pass(t, 1, COLLECT, 0);
    pass(t, 0, PREDICT, 0);
}
