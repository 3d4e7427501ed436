/* From impact points to noiseless signals. Nothing else reads the response. */

/* Four coefficients of a spline for each lane, from the one before its node on. At the ends of the
 * spline the last one repeats. */
COG_OUTLINE void COG_NAME(fetch_at_ends)(const double *b, int last, const int *node, vec four[4]) {
    real rows[4][COG_LANES];
    for (int k = 0; k < 4; k++)
        for (int lane = 0; lane < COG_LANES; lane++) {
            int at = node[lane] + k - 1;
            rows[k][lane] = (real)b[at < 0 ? 0 : at > last ? last : at];
        }
    memcpy(four, rows, sizeof rows);
}

/* The uniform cubic B-spline at f of the way from the second of four coefficients to the third,
 * and its derivative by f. */
COG_INLINE vec COG_NAME(cubic)(const vec b[4], vec f, vec *rise) {
    const real sixth = (real)(1.0 / 6);
    vec before = b[1] - b[0], between = b[2] - b[1], after = b[3] - b[2];
    vec slope = 0.5 * (before + between), bend = between - before, twist = after - between - bend;
    *rise = slope + f * (bend + 0.5 * twist * f);
    return (b[1] + sixth * bend + f * slope) + f * f * (0.5 * bend + sixth * f * twist);
}

/* The fractions r(ε) of the two neighbours, and their derivatives by ε if asked. */
COG_INLINE void COG_NAME(fractions)(const cog_cluster *c, size_t n, const real *impact, int slopes,
                                    COG_SIGNALS *r) {
    const int last = c->last;
    const real middle = (real)last / 2, per_pitch = middle * (real)(1 / COG_RESPONSE_REACH);

    /* Each step has its own loop, so that no load waits for its address and no sum for a load. */
    int node[COG_MAX_NODES];
    real rest[COG_MAX_NODES];
    int at_end[COG_MAX_NODES / COG_LANES];
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec off = cog_clip(COG_NAME(fetch)(impact + j) * per_pitch, -middle, middle);
        vec before = COG_NAME(round_down)(off + middle, node + j);
        COG_NAME(stow)(rest + j, off - (before - middle)); /* `middle` costs it no digit */
        at_end[j / COG_LANES] = cog_lanes((before < 1.0) | (before >= (real)(last - 1)));
    }
    for (int i = COG_RIGHT; i <= COG_LEFT; i += COG_LEFT) {
        const double *b = c->fractions + i * (last + 1);
        vec four[COG_MAX_NODES / COG_LANES][4], rise;
        for (size_t j = 0, v = 0; j < n; j += COG_LANES, v++) {
            if (at_end[v]) COG_NAME(fetch_at_ends)(b, last, node + j, four[v]);
            else COG_NAME(fetch_around)(b, node + j, four[v]);
        }
        for (size_t j = 0; j < n; j += COG_LANES) {
            vec value = COG_NAME(cubic)(four[j / COG_LANES], COG_NAME(fetch)(rest + j), &rise);
            COG_NAME(stow)(r->a[i] + j, value);
            if (!slopes) continue;
            mask within = cog_abs(COG_NAME(fetch)(impact + j)) < COG_RESPONSE_REACH;
            COG_NAME(stow)(r->rise[i] + j, cog_keep(within, per_pitch * rise));
        }
    }
}

/* From the neighbours' fractions to a = E r, in place. The seed has what they leave. The charge E
 * is the `total` of the readings over that of their strips' fractions. */
COG_INLINE void COG_NAME(charge_strips)(const cog_cluster *c, real total, size_t n, int slopes,
                                        COG_SIGNALS *s) {
    const real right = (real)c->read[COG_RIGHT], left = (real)c->read[COG_LEFT];
    const int all_read = c->read[COG_RIGHT] && c->read[COG_LEFT];
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec r[COG_STRIPS], rise[COG_STRIPS] = {{0}}, charge = cog_all(total), growth = {0};
#pragma GCC unroll 2
        for (int i = COG_RIGHT; i <= COG_LEFT; i += COG_LEFT) {
            r[i] = COG_NAME(fetch)(s->a[i] + j);
            if (slopes) rise[i] = COG_NAME(fetch)(s->rise[i] + j);
        }
        r[COG_CENTER] = cog_max(1.0 - r[COG_RIGHT] - r[COG_LEFT], cog_all(0));
        rise[COG_CENTER] = -rise[COG_RIGHT] - rise[COG_LEFT];
        if (!all_read) {
            vec per_seen = 1.0 / (right * r[0] + r[1] + left * r[2] + (real)COG_LEAST_FRACTION);
            charge *= per_seen;
            growth = (right * rise[0] + rise[1] + left * rise[2]) * per_seen;
        }
#pragma GCC unroll 3
        for (int i = 0; i < COG_STRIPS; i++) {
            COG_NAME(stow)(s->a[i] + j, charge * r[i]);
            if (slopes) COG_NAME(stow)(s->rise[i] + j, charge * (rise[i] - r[i] * growth));
        }
    }
}

COG_INLINE void COG_NAME(signals)(const cog_cluster *c, real total, size_t n, const real *impact,
                                  int slopes, COG_SIGNALS *s) {
    COG_NAME(fractions)(c, n, impact, slopes, s);
    COG_NAME(charge_strips)(c, total, n, slopes, s);
}

/* The signals at a padded row of n points, in the unit in which the readings sum to `total`. Their
 * slopes are for minimisers, and so in double alone. The constants give each case its own code. */
COG_OUTLINE void COG_NAME(find_signals)(const cog_cluster *c, double total, size_t n,
                                        const real *impact, int slopes, COG_SIGNALS *s) {
    if (COG_BITS == 64 && slopes) COG_NAME(signals)(c, (real)total, n, impact, 1, s);
    else COG_NAME(signals)(c, (real)total, n, impact, 0, s);
}
