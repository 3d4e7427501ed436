/* Expectation propagation: choose which hits to start with, then refine them until none moves. */

/* After so many passes, each takes an ever smaller share of its change. That calms hits that push
 * each other. */
enum { PLAIN_PASSES = 6, MAX_PASSES = 80 };
/* In longer tracks, two outliers cannot outvote the other hits. */
enum { MAX_OUTVOTED = 16 };

/* Squared changes, in units of the error. A pass after one of SETTLED would move far less. A track
 * that still changes by UNSETTLED at the end has no one answer. */
#define SETTLED (0.1 * 0.1)
#define UNSETTLED 1.0

/* Give each hit that is not set aside its own mean and variance, and predict all. */
static void start_with_own(track *t) {
    for (layer *at = t->layers; at < t->layers + t->count; at++) {
        at->measured = (information){0, 0};
        at->outlier = at->aside;
        if (at->used && !at->aside)
            at->measured = weigh(
                at, (cog_measurement){at->profile.own.mean, cog_own_variance(&at->profile), 0});
    }
    smooth(t);
}

/* By how much the log evidence grows if a hit is taken for an outlier. */
static double outlier_odds(const track *t, const layer *at) {
    const cog_moments *own = &at->profile.own;
    if (!at->used || at->aside || at->others.variance >= OPEN) return -INFINITY;
    double s = at->others.variance + at->smear,
           precision = 1 / (s + cog_own_variance(&at->profile));
    double residual = at->origin + own->mean - at->others.mean;
    double signal = at->profile.height * own->area * sqrt(cog_outlier_spread(s) * precision);
    return log(t->sensor->outliers / (signal + 1e-300)) + residual * residual * precision / 2;
}

/* Set aside the likeliest outlier for as long as the evidence grows. Returns that growth. */
static double set_aside(track *t, size_t *count) {
    for (double growth = 0;; ++*count) {
        start_with_own(t);
        layer *worst = NULL;
        double highest = 0;
        for (layer *at = t->layers; at < t->layers + t->count; at++) {
            double odds = outlier_odds(t, at);
            if (!*count) at->odds = odds, at->checked = at->others.variance;
            if (odds > highest) highest = odds, worst = at;
        }
        if (!worst) return growth;
        worst->aside = 1;
        growth += highest;
    }
}

/* Two outliers can make a good hit look the worst. So where more than one is set aside, each hit
 * has a turn at going first, and the highest evidence wins. */
static void start(track *t) {
    layer *first = t->layers, *end = first + t->count;
    size_t count = 0;
    for (layer *at = first; at < end; at++) at->aside = 0;
    double best = set_aside(t, &count);
    if (count < 2 || t->count > MAX_OUTVOTED) return;

    for (layer *at = first; at < end; at++) at->was_aside = at->aside;
    for (layer *lead = first; lead < end; lead++) {
        if (lead->odds == -INFINITY) continue;
        for (layer *at = first; at < end; at++) at->aside = at == lead;
        double growth = lead->odds + set_aside(t, &count);
        if (!(growth > best + 1e-6)) continue; /* rounding does not break a tie */
        best = growth;
        for (layer *at = first; at < end; at++) at->was_aside = at->aside;
    }
    for (layer *at = first; at < end; at++) at->aside = at->was_aside;
    start_with_own(t);
}

/* Returns whether the measurements settled. */
static int propagate(track *t) {
    double change = INFINITY;
    start(t);
    for (int passes = 0; passes < MAX_PASSES && (passes < 2 || change > SETTLED); passes++) {
        double share = passes < PLAIN_PASSES ? 1 : 4.0 / (passes + 2);
        change = pass(t, passes % 2 == 0, REFINE, share);
    }
    return change < UNSETTLED;
}
