/* The fit of one track, from rows of numbers to rows of numbers. docs/tracks.md gives the method,
 * and twin/tracks.py is the same in NumPy. */
#include "track.h"

#include "basis.h"
#include "maximum.h"
#include "propagation.h"
#include "restart.h"

/* kernel/sensor.py has these in the same order. */
typedef enum { MEAN, NEAREST_MAXIMUM, HIGHEST_MAXIMUM } estimate_kind;
typedef enum { OK, AMBIGUOUS, NOT_CONVERGED, TOO_FEW_HITS, UNDETERMINED, OUT_OF_RANGE } status;

typedef struct {
    cog_readings readings;
    double layer; /* of the response */
} hit_row;

typedef struct {
    hit_row hit;
    cog_form form;
} fold_row;

/* Rows of either kind. */
typedef struct {
    const char *first;
    size_t size;
} hit_rows;

static hit_rows rows_from(hit_rows rows, size_t i) {
    return (hit_rows){rows.first + i * rows.size, rows.size};
}

/* The cluster of the first of some rows. Returns 0 if it cannot be used. */
static int take_cluster(cog_cluster *c, const cog_sensor *sensor, hit_rows rows) {
    const hit_row *hit = (const void *)rows.first;
    const cog_form *form = rows.size == sizeof(fold_row) ? &((const fold_row *)hit)->form : NULL;
    return !isnan(hit->layer) &&
           cog_take_hit(c, sensor, (size_t)hit->layer, &hit->readings, form) == COG_HIT_OK;
}

typedef struct {
    double origin, smear; /* in pitches: the centre of the seed strip, and an RMS */
} place_row;

/* What the other hits say of a hit, and what it says itself, from the centre of its seed. */
typedef struct {
    normal others, own;
    double outlier;
} residual_row;

/* The covariance follows the parameters. */
typedef struct {
    double status, chi2, outliers, outside, parameters[];
} track_row;

/* A prediction that outliers leave this much less certain is no check on a hit any more. */
#define UNCHECKED 1e4
#define SAME_CHI2 1e-3 /* two climbs that end this near have found one maximum */

/* Make the hits' profiles. Returns how many hits there are. */
static size_t take_hits(track *t, hit_rows hits, const place_row *places, residual_row *out) {
    layer *first = t->layers, *end = first + t->count;
    for (layer *at = first; at < end; at++)
        at->used = take_cluster(&at->cluster, t->sensor, rows_from(hits, at - first));
    for (layer *at = first; at < end; at++)
        if (at->used) cog_place_nodes(&at->profile, &at->cluster);
    for (layer *at = first; at < end; at++)
        if (at->used) cog_find_levels(&at->profile, &at->cluster);

    size_t used = 0;
    for (size_t i = 0; i < t->count; i++) {
        layer *at = &t->layers[i];
        at->origin = places[i].origin;
        at->smear = places[i].smear * places[i].smear;
        at->now = (place){0};
        at->used = at->used && cog_finish_profile(&at->profile, &at->cluster) == COG_HIT_OK;
        out[i] = (residual_row){{NAN, NAN}, {NAN, NAN}, NAN};
        if (!at->used) continue;
        at->summit = cog_peak(&at->profile, t->sensor);
        out[i].own = (normal){at->profile.own.mean, cog_own_variance(&at->profile) + at->smear};
        used++;
    }
    return used;
}

static normal from_seed(const layer *at) {
    return (normal){at->others.mean - at->origin, at->others.variance};
}

/* Whether, without the outliers, no hit is left to spare in some view. Others could then as well
 * have been the outliers. */
static int is_ambiguous(const track *t, size_t inliers) {
    for (const layer *at = t->layers; at < t->layers + t->count; at++)
        if (at->used && at->outlier <= 0.5 && at->others.variance > UNCHECKED * at->checked)
            return 1;
    return inliers <= t->d - t->pinned;
}

/* Go to the goals, and on to the maximum if asked. χ² and the count of hits outside the table are
 * those of where that ends. Returns 0 if the steps did not end. */
static int arrive(track *t, int maximum, double *parameters, double *chi2, double *outside) {
    double height = try_step(t, 1, maximum ? evaluate : glance);
    for (layer *at = t->layers; at < t->layers + t->count; at++) at->now = at->trial;
    int ended = !maximum || climb(t, &height, parameters);
    *outside = 0;
    for (const layer *at = t->layers; at < t->layers + t->count; at++)
        *outside += at->used && at->now.outside && at->outlier <= 0.5;
    *chi2 = -2 * height;
    return ended;
}

/* Climb from other starts, and keep the highest maximum. */
static void climb_again(track *t, const double *mean, track_row *out) {
    size_t d = t->d;
    double (*covariance)[d] = (void *)(out->parameters + d), other[d], chi2, outside;
    layer *first = t->layers, *end = first + t->count;
    if (d > MAX_RESTARTED || t->pinned) return;

    tabulate(t);
    for (int round = 0; round < ROUNDS_OF_TRIALS; round++) {
        memcpy(other, out->parameters, sizeof other);
        if (!find_restart(t, round, other, mean, covariance)) continue;
        for (layer *at = first; at < end; at++) at->best = at->now;
        if (arrive(t, 1, other, &chi2, &outside) && chi2 < out->chi2 - SAME_CHI2) {
            memcpy(out->parameters, other, sizeof other);
            out->chi2 = chi2;
            out->outside = outside;
        } else {
            for (layer *at = first; at < end; at++) at->now = at->best;
        }
    }
}

/* The parameters φ with their covariance, and χ². Returns 0 if the steps did not end. */
static int estimate(track *t, estimate_kind kind, track_row *out) {
    size_t d = t->d;
    double (*total)[d + 1] = (void *)t->total, (*covariance)[d] = (void *)(out->parameters + d);
    double mean[d];
    for (size_t k = 0; k < d; k++) {
        memcpy(covariance[k], total[k], sizeof covariance[k]);
        out->parameters[k] = mean[k] = total[k][d];
    }
    int ended = arrive(t, kind != MEAN, out->parameters, &out->chi2, &out->outside);
    if (kind == HIGHEST_MAXIMUM) climb_again(t, mean, out);
    out->chi2 = cog_larger(out->chi2, 0); /* a summit between the nodes is known only roughly */

    /* The errors are those about the estimate, which need not be the mean. */
    for (size_t i = 0; i < d; i++)
        for (size_t j = 0; j < d; j++)
            covariance[i][j] += (out->parameters[i] - mean[i]) * (out->parameters[j] - mean[j]);
    return ended;
}

/* The hit has helped to refine the measurements that predict it. So fit again without it. */
static void predict_afresh(track *t, residual_row *out) {
    for (size_t i = 0; i < t->count; i++) {
        layer *at = &t->layers[i];
        if (!at->used) continue;
        at->used = 0;
        propagate(t);
        smooth(t);
        out[i].others = from_seed(at);
        at->used = 1;
    }
}

/* `out` comes filled with NaN, but for its counts. The design and the kinks are used up. */
static status fit_track(track *t, hit_rows hits, const place_row *places, estimate_kind kind,
                        int afresh, track_row *out, residual_row *residuals) {
    size_t d = t->d, used = take_hits(t, hits, places, residuals);
    double r[d][d + 1];
    if (used < d - t->pinned) return TOO_FEW_HITS;
    if (!orthonormalise(t, r)) return UNDETERMINED;

    int converged = propagate(t);
    if (afresh) { /* for the planes without a hit; there and back, so that no digit changes */
        pass(t, !t->forward, PREDICT, 0);
        pass(t, !t->forward, COLLECT, 0);
    }
    for (size_t i = 0; i < t->count; i++) {
        const layer *at = &t->layers[i];
        residuals[i].others = from_seed(at);
        if (!at->used) continue;
        residuals[i].outlier = at->outlier;
        out->outliers += at->outlier > 0.5;
    }
    int ambiguous = out->outliers > 0 && is_ambiguous(t, used - (size_t)out->outliers);

    if (!solve(t)) return OUT_OF_RANGE;
    converged &= estimate(t, kind, out);
    change_back(d, r, out->parameters, out->parameters + d);
    if (afresh) predict_afresh(t, residuals);
    return ambiguous ? AMBIGUOUS : converged ? OK : NOT_CONVERGED;
}
