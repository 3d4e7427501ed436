/* Where strips share little, a track's likelihood can have two maxima, and Newton steps find the
 * nearer one. So look at even trials around the mean for the start of a second climb. The trials
 * take the hits' likelihoods from their profiles, which costs no lookup. */

/* So many rounds of trials leave few maxima that are higher by 0.05. With more parameters than
 * MAX_RESTARTED, they would find nothing. */
enum { ROUNDS_OF_TRIALS = 64, TRIALS = 64, MAX_RESTARTED = 4 };

#define NEXT_ROUND (TRIALS + 0.382) /* puts a round's trials between those of the last one */

#define TRIAL_REACH 2.7 /* errors from the mean, along each axis */
#define MAX_DROP 2.5    /* a trial lies up to this far below the maximum that is next to it */
#define ROUGHNESS 0.04  /* the error of a log likelihood that is interpolated from the profiles */

static void tabulate(track *t) {
    for (layer *at = t->layers; at < t->layers + t->count; at++) {
        if (!at->used) continue;
        const cog_profile *p = &at->profile;
        for (size_t j = 0; j < p->nodes; j++) {
            double signal = cog_with_tail(p, p->first + p->step * j, p->height * exp(p->level[j]));
            at->relative[j] = (signal + cog_floor(t->sensor)) / at->summit;
        }
    }
}

/* The track's likelihood over its hits' summits, at n shifts of its parameters from `now`. */
static void interpolate(const track *t, size_t n, double shift[t->d][TRIALS], double *product) {
    size_t padded = (n + COG_PADDING - 1) / COG_PADDING * COG_PADDING;
    for (size_t k = 0; k < padded; k++) product[k] = 1;
    for (size_t i = 0; i < t->count; i++) {
        const layer *at = &t->layers[i];
        const cog_profile *p = &at->profile;
        if (!at->used) continue;
        double node[TRIALS];
        double now = (at->now.position - at->origin - p->first) * p->per_step;
        for (size_t k = 0; k < padded; k++) node[k] = now;
        for (size_t j = 0; j < t->d; j++) {
            double lever = t->design[i * t->d + j] * p->per_step;
            for (size_t k = 0; k < n; k++) node[k] += lever * shift[j][k];
        }
        COG_DISPATCH(t->sensor->isa, 64, multiply, p->nodes, at->relative, n, node, product);
    }
}

/* The shifts from `parameters` to even trials around the mean. The trials are a Kronecker sequence
 * with the steps of the generalised golden ratio, spread by the covariance's Cholesky factor. */
static void make_trials(size_t d, int round, const double *parameters, const double *mean,
                        double covariance[d][d], double shift[d][TRIALS]) {
    static const double steps[MAX_RESTARTED + 1][MAX_RESTARTED] = {
        {0},
        {1.0 / TRIALS},
        {1.0 / TRIALS, 0.6180339887},
        {1.0 / TRIALS, 0.7548776662, 0.5698402910},
        {1.0 / TRIALS, 0.8191725134, 0.6710436067, 0.5497004779}};
    double factor[d][d], unit[d][TRIALS];
    for (size_t i = 0; i < d; i++) {
        for (int k = 0; k < TRIALS; k++) {
            double turns = (k + 0.5 + round * NEXT_ROUND) * steps[d][i];
            unit[i][k] = TRIAL_REACH * (2 * (turns - (int)turns) - 1);
            shift[i][k] = mean[i] - parameters[i];
        }
        for (size_t j = 0; j <= i; j++) {
            double rest = covariance[i][j];
            for (size_t k = 0; k < j; k++) rest -= factor[i][k] * factor[j][k];
            factor[i][j] = i == j ? sqrt(rest) : rest / factor[j][j];
            for (int k = 0; k < TRIALS; k++) shift[i][k] += factor[i][j] * unit[j][k];
        }
    }
}

/* Set the goals and the parameters to the highest trial that does not belong to the maximum at
 * `now`. Returns 0 if there is none. */
static int find_restart(track *t, int round, double *parameters, const double *mean,
                        double covariance[t->d][t->d]) {
    size_t d = t->d, near = 0, which[TRIALS];
    double shift[d][TRIALS], half[d][TRIALS], value[TRIALS], halfway[TRIALS];
    for (size_t j = 0; j < d; j++) half[j][0] = 0;
    interpolate(t, 1, half, value);
    double top = value[0];
    make_trials(d, round, parameters, mean, covariance, shift);
    interpolate(t, TRIALS, shift, value);
    for (size_t k = 0; k < TRIALS; k++) {
        which[near] = k;
        for (size_t j = 0; j < d; j++) half[j][near] = shift[j][k] / 2;
        near += value[k] > top * exp(-MAX_DROP);
    }
    interpolate(t, near, half, halfway);

    /* On one concave summit, the point halfway is at most half as far down. */
    size_t best = TRIALS;
    for (size_t n = 0; n < near; n++) {
        double trial = value[which[n]] / top, middle = halfway[n] / top * exp(ROUGHNESS);
        int apart = trial > exp(ROUGHNESS) || middle * middle < trial;
        if (apart && (best == TRIALS || value[which[n]] > value[best])) best = which[n];
    }
    if (best == TRIALS) return 0;

    for (size_t j = 0; j < d; j++) parameters[j] += shift[j][best];
    for (size_t i = 0; i < t->count; i++) {
        t->layers[i].goal = t->layers[i].now;
        for (size_t j = 0; j < d; j++)
            t->layers[i].goal.position += t->design[i * d + j] * shift[j][best];
    }
    return 1;
}
