/* The maximum of a track's likelihood, over its parameters, its kinks and its smears. A Newton step
 * is a run of the smoother, with each hit's log likelihood replaced by its parabola.
 *
 * The normal terms of the kinks and smears are a quadratic form -u·Ku / 2 in the positions u at
 * which the hits were made. The smoother's solution has Ku = f, the force of each measurement on
 * the track. Both u and f are linear along a step, so K itself is never needed. */

enum { MAX_NEWTON_STEPS = 60 };

#define LEAST_GAIN 2e-5 /* the climb ends when a step would add less to the log likelihood */
#define DIFFERENCE 0.05 /* of a node's step: near enough for a slope, and clear of table errors */
#define LEAST_BEND 1e-3 /* of a hit's own precision, for a step where the sum is not concave */

/* A step that gains less, and is shorter, ends so near the maximum that it needs no trial. */
#define SURE_GAIN 3e-3
#define SURE_LENGTH 0.1

/* The log likelihood of a hit at a place, below its summit, with its slope and downward bend. */
static void evaluate(const layer *at, place *p) {
    double delta = DIFFERENCE * at->profile.step, value[COG_PADDING];
    cog_row_of_nodes row = {3, p->position - at->origin - delta, delta};
    p->outside = cog_log_density_on(&at->cluster, &row, value) > 0;
    const cog_sensor *sensor = at->cluster.sensor;
    for (int j = 0; j < 3 && at->profile.odds > 0; j++) {
        double inliers = 1 - sensor->outliers, impact = row.first + j * delta;
        value[j] =
            log(cog_with_tail(&at->profile, impact, inliers * exp(value[j])) / inliers + 1e-300);
    }
    double slope = (value[2] - value[0]) / (2 * delta);
    double bend = (2 * value[1] - value[0] - value[2]) / (delta * delta);

    /* The outliers' term dilutes both by the chance that the hit is no outlier. */
    double signal = (1 - sensor->outliers) * exp(value[1]), whole = signal + cog_floor(sensor);
    double chance = signal / whole;
    p->value = log(whole / at->summit);
    p->slope = chance * slope;
    p->bend = chance * bend - (1 - chance) * p->slope * slope;
}

/* The value alone, from the profile where that will do. */
static void glance(const layer *at, place *p) {
    double level = at->profile.outside ? NAN : cog_level_at(&at->profile, p->position - at->origin);
    if (isnan(level)) {
        evaluate(at, p);
        return;
    }
    double signal =
        cog_with_tail(&at->profile, p->position - at->origin, at->profile.height * exp(level));
    p->value = log((signal + cog_floor(at->cluster.sensor)) / at->summit);
    p->outside = 0;
}

/* Least squares on the measurements that the last pass left: each layer's `goal`, and the total,
 * which becomes the covariance and the parameters. Returns 0 if they have no maximum. */
static int solve(track *t) {
    int proper = 1;
    pass(t, !t->forward, FIT, 0);
    for (layer *at = t->layers; at < t->layers + t->count; at++) {
        double force = at->measured.weighted - at->measured.precision * at->fitted.mean;
        at->goal = (place){.position = at->fitted.mean + at->smear * force, .force = force};
        proper &= !at->used || at->fitted.variance < INFINITY;
    }
    return invert(t->d, (void *)t->total) && proper;
}

/* Go a share of the way to the goals, as a trial. */
static void move_trials(track *t, double share) {
    for (layer *at = t->layers; at < t->layers + t->count; at++) {
        at->trial = at->now;
        at->trial.position = (1 - share) * at->now.position + share * at->goal.position;
        at->trial.force = (1 - share) * at->now.force + share * at->goal.force;
    }
}

/* The same, and the log likelihood there. */
static double try_step(track *t, double share, void (*look)(const layer *, place *)) {
    double sum = 0;
    move_trials(t, share);
    for (layer *at = t->layers; at < t->layers + t->count; at++) {
        if (!at->used) continue;
        look(at, &at->trial);
        sum += at->trial.value - at->trial.force * at->trial.position / 2;
    }
    return sum;
}

static void accept_step(track *t, double share, double *parameters) {
    double (*total)[t->d + 1] = (void *)t->total;
    for (layer *at = t->layers; at < t->layers + t->count; at++) at->now = at->trial;
    for (size_t k = 0; k < t->d; k++) parameters[k] += share * (total[k][t->d] - parameters[k]);
}

/* Set the goals of a Newton step. Returns twice its expected gain, which is 0 if it has none, and
 * its length in units of the hits' own errors. */
static double aim(track *t, int only_concave, double *length) {
    for (layer *at = t->layers; at < t->layers + t->count; at++) {
        if (!at->used) continue;
        double bend = at->now.bend;
        if (only_concave) bend = cog_larger(bend, LEAST_BEND / at->profile.own.variance);
        double smeared = 1 + bend * at->smear;
        if (!(smeared > 0)) return 0;
        double weighted = at->now.slope + bend * at->now.position;
        at->measured = (information){bend / smeared, weighted / smeared};
    }
    pass(t, 1, COLLECT, 0);
    if (!solve(t)) return 0;
    double gain = 0, square = 0;
    for (layer *at = t->layers; at < t->layers + t->count; at++) {
        if (!at->used) continue;
        double move = at->goal.position - at->now.position;
        gain += (at->now.slope - at->now.force) * move;
        square += move * move / at->profile.own.variance;
    }
    *length = sqrt(square);
    return cog_larger(gain, 0);
}

/* Newton steps in a trust region, from the log likelihood `height`. Returns whether they ended. */
static int climb(track *t, double *height, double *parameters) {
    double reach = 1, length = 0, gain = 0;
    for (int step = 0, moved = 1; step < MAX_NEWTON_STEPS; step++) {
        if (moved && !(gain = aim(t, 0, &length))) gain = aim(t, 1, &length);
        double share = length > reach ? reach / length : 1;
        if (share * gain / 2 < LEAST_GAIN) return 1;
        if (share == 1 && gain / 2 < SURE_GAIN && length < SURE_LENGTH) {
            move_trials(t, 1);
            accept_step(t, 1, parameters);
            *height += gain / 2;
            return 1;
        }
        double trial = try_step(t, share, evaluate);
        moved = trial > *height;
        reach = moved ? cog_larger(reach, 2 * share * length) : share * length / 3;
        if (!moved) continue;
        *height = trial;
        accept_step(t, share, parameters);
    }
    return 0;
}
