/* From impact points to noiseless signals, for one instruction set. */

/* Four neighbouring coefficients of one strip's spline, from each lane's node on. At the ends of
 * the spline the last one repeats, which nodes that are all `inner` need not look at. */
COG_INLINE void COG_NAME(coefficients)(const double *b, int last, const int *node, int inner,
                                       vec four[4]) {
    if (inner) {
        COG_NAME(fetch_pairs)(b, node, four);
        COG_NAME(fetch_pairs)(b + 2, node, four + 2);
        return;
    }
    for (int k = 0; k < 4; k++) {
        vec v = {0};
        for (int lane = 0; lane < COG_LANES; lane++)
            v[lane] = b[(int)cog_within(node[lane] + k, 0, last)];
        four[k] = v;
    }
}

/* The fractions r(ε) of a response, which is a uniform cubic B-spline, at f of the way from the
 * second of those nodes to the third. `rise` is their derivative by f. The seed has what the
 * neighbours leave. */
COG_INLINE void COG_NAME(fractions)(const double *b, int last, const int *node, int inner, vec f,
                                    vec r[COG_STRIPS], vec rise[COG_STRIPS]) {
    vec g = 1.0 - f;
    vec weight[4] = {g * g * g * (1.0 / 6), f * f * (0.5 * f - 1.0) + 2.0 / 3,
                     g * g * (0.5 * g - 1.0) + 2.0 / 3, f * f * f * (1.0 / 6)};
    vec slope[4] = {-0.5 * g * g, f * (1.5 * f - 2.0), g * (2.0 - 1.5 * g), 0.5 * f * f};
#pragma GCC unroll 2
    for (int i = COG_RIGHT; i <= COG_LEFT; i += COG_LEFT) {
        vec four[4];
        COG_NAME(coefficients)(b + i * (last + 1), last, node, inner, four);
        r[i] = cog_dot(weight, four);
        rise[i] = cog_dot(slope, four);
    }
    r[COG_CENTER] = cog_max(1.0 - r[COG_RIGHT] - r[COG_LEFT], cog_all(0));
    rise[COG_CENTER] = -rise[COG_RIGHT] - rise[COG_LEFT];
}

/* a = E r(ε). The charge E is the sum of the readings over the sum of their strips' fractions. */
COG_INLINE void COG_NAME(signals)(const cog_cluster *c, size_t n, const double *impact, int slopes,
                                  cog_signals *s) {
    const double *b = c->fractions;
    const int last = (int)c->sensor->sharing.nodes - 1;
    const double per_pitch = last / (2 * COG_RESPONSE_REACH), total = c->charge;
    const double right = c->read[COG_RIGHT], left = c->read[COG_LEFT];

    /* All nodes are found first, so that no load has to wait for its address. */
    int node[COG_MAX_NODES], inner = 1;
    vec rest[COG_MAX_NODES / COG_LANES], rate[COG_MAX_NODES / COG_LANES];
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec at = cog_load((cog_column){impact, 1}, j, n - j < COG_LANES ? n - j : COG_LANES);
        vec place = cog_clip((at + COG_RESPONSE_REACH) * per_pitch, 0, last);
        rest[j / COG_LANES] = COG_NAME(split)(place, node + j);
        for (size_t lane = 0; lane < COG_LANES; lane++) node[j + lane]--;
        if (slopes)
            rate[j / COG_LANES] = cog_keep(cog_abs(at) < COG_RESPONSE_REACH, cog_all(per_pitch));
        inner &= !cog_lanes((place < 1.0) | (place >= last - 1.0));
    }
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec r[COG_STRIPS], rise[COG_STRIPS], charge = cog_all(total), growth = {0};
        COG_NAME(fractions)(b, last, node + j, inner, rest[j / COG_LANES], r, rise);
        if (right * left == 0) {
            vec per_seen = 1.0 / (right * r[0] + r[1] + left * r[2] + COG_LEAST_FRACTION);
            charge *= per_seen;
            growth = (right * rise[0] + rise[1] + left * rise[2]) * per_seen;
        }
#pragma GCC unroll 3
        for (int i = 0; i < COG_STRIPS; i++) {
            vec a = charge * r[i];
            memcpy(s->a[i] + j, &a, sizeof a);
            if (!slopes) continue;
            vec a_rise = charge * rate[j / COG_LANES] * (rise[i] - r[i] * growth);
            memcpy(s->rise[i] + j, &a_rise, sizeof a_rise);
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
