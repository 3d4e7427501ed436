/* From impact points to noiseless signals, for one instruction set. */

/* Four neighbouring coefficients of one strip's spline, around each lane's node. At the ends of the
 * spline the last one repeats. */
COG_INLINE void COG_NAME(coefficients)(const double *b, double last, vec node, vec four[4]) {
    if (!cog_lanes((node < 1.0) | (node > last - 2))) {
        COG_NAME(fetch_pairs)(b, node - 1.0, four);
        COG_NAME(fetch_pairs)(b + 2, node - 1.0, four + 2);
        return;
    }
    for (int k = 0; k < 4; k++) {
        vec at = cog_clip(node + (k - 1.0), 0, last), v = {0};
        for (int lane = 0; lane < COG_LANES; lane++) v[lane] = b[(size_t)at[lane]];
        four[k] = v;
    }
}

/* The fractions r(ε) of a response with the coefficients b, which is a uniform cubic B-spline, and
 * their derivatives. The seed has what the neighbours leave. */
COG_INLINE void COG_NAME(fractions)(const double *b, size_t nodes, vec impact, vec r[COG_STRIPS],
                                    vec rise[COG_STRIPS]) {
    double last = (double)(nodes - 1), per_pitch = last / (2 * COG_RESPONSE_REACH);
    vec place = cog_clip((impact + COG_RESPONSE_REACH) * per_pitch, 0, last);
    vec below = COG_NAME(whole_below)(place), f = place - below, g = 1.0 - f;

    vec weight[4] = {g * g * g * (1.0 / 6), f * f * (0.5 * f - 1.0) + 2.0 / 3,
                     g * g * (0.5 * g - 1.0) + 2.0 / 3, f * f * f * (1.0 / 6)};
    vec slope[4] = {-0.5 * g * g, f * (1.5 * f - 2.0), g * (2.0 - 1.5 * g), 0.5 * f * f};
    vec rate = cog_keep(cog_abs(impact) < COG_RESPONSE_REACH, cog_all(per_pitch));
#pragma GCC unroll 2
    for (size_t i = COG_RIGHT; i <= COG_LEFT; i += COG_LEFT) {
        vec four[4];
        COG_NAME(coefficients)(b + i * nodes, last, below, four);
        r[i] = cog_dot(weight, four);
        rise[i] = rate * cog_dot(slope, four);
    }
    r[COG_CENTER] = cog_max(1.0 - r[COG_RIGHT] - r[COG_LEFT], cog_all(0));
    rise[COG_CENTER] = -rise[COG_RIGHT] - rise[COG_LEFT];
}

/* a = E r(ε). The charge E is the sum of the readings over the sum of their strips' fractions. */
COG_INLINE void COG_NAME(signals)(const cog_cluster *c, size_t n, const double *impact, int slopes,
                                  cog_signals *s) {
    double right = c->read[COG_RIGHT], left = c->read[COG_LEFT];
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec r[COG_STRIPS], rise[COG_STRIPS], charge = cog_all(c->charge), growth = {0};
        vec at = cog_load((cog_column){impact, 1}, j, n - j < COG_LANES ? n - j : COG_LANES);
        COG_NAME(fractions)(c->fractions, c->sensor->sharing.nodes, at, r, rise);
        if (!c->read[COG_RIGHT] || !c->read[COG_LEFT]) {
            vec per_seen = 1.0 / (right * r[0] + r[1] + left * r[2] + COG_LEAST_FRACTION);
            charge *= per_seen;
            growth = (right * rise[0] + rise[1] + left * rise[2]) * per_seen;
        }
#pragma GCC unroll 3
        for (int i = 0; i < COG_STRIPS; i++) {
            vec a = charge * r[i], a_rise = charge * (rise[i] - r[i] * growth);
            memcpy(s->a[i] + j, &a, sizeof a);
            if (slopes) memcpy(s->rise[i] + j, &a_rise, sizeof a_rise);
        }
    }
}

/* The constants give each case code of its own. */
COG_OUTLINE void COG_NAME(find_signals)(const cog_cluster *c, size_t n, const double *impact,
                                        int slopes, cog_signals *s) {
    if (slopes) COG_NAME(signals)(c, n, impact, 1, s);
    else COG_NAME(signals)(c, n, impact, 0, s);
}

/* -χ² / 2 and the fade: the log density but for its slowly varying factors. Where t changes its
 * sign before the next node, a peak lies between the two, and t counts as 0. */
COG_OUTLINE void COG_NAME(rough_density)(const cog_misfit *m, size_t n, const double *impact,
                                         const cog_signals *s, double *value) {
    double off[COG_MAX_NODES + 1];
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec t = {0}, chi2 = {0}, at = COG_NAME(fetch)(impact + j);
#pragma GCC unroll 3
        for (int i = 0; i < COG_STRIPS; i++) {
            vec a = COG_NAME(fetch)(s->a[i] + j);
            vec excess = cog_max(a - m->limit[i], cog_all(0)) * m->scale[i];
            t += m->lever[i] * a;
            chi2 += excess * excess;
        }
        vec beyond = cog_max(cog_max(m->low - at, at - m->high), cog_all(0)) * (1 / COG_FADE);
        vec rough = -0.5 * chi2 - beyond * beyond * beyond;
        memcpy(value + j, &rough, sizeof rough);
        memcpy(off + j, &t, sizeof t);
    }
    off[n] = off[n - 1];
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec t = COG_NAME(fetch)(off + j), next = COG_NAME(fetch)(off + j + 1);
        vec rough = COG_NAME(fetch)(value + j) - cog_keep(t * next > 0.0, 0.5 * t * t);
        memcpy(value + j, &rough, sizeof rough);
    }
}
