/* A short way to the density for normal noise along a row of nodes. The hit's
 * x and σ are the same at each node, so its lines are found once. Only xg2 needs a table, and most
 * hits are so strong that the closed form of kernel/branch.h is all that a lookup would use.
 *
 * The density is exp(exponent)·factor, for `count` vectors of nodes. Signals are in the seed's σ.
 */

/* The share of the density by which the closed forms may fall short: in double, less than a
 * table's bound. */
#define COG_SHORTFALL COG_BY_TYPE(1e-7, 1e-5f)

#define COG_MAX_VECTORS (COG_MAX_NODES / COG_LANES)

/* The cluster's x and σ, or those of its mirror image. */
COG_INLINE cog_hit COG_NAME(bare_hit)(const cog_cluster *c, int mirrored) {
    vec right = cog_all((real)(c->sigma[COG_RIGHT] * c->unit));
    vec left = cog_all((real)(c->sigma[COG_LEFT] * c->unit));
    cog_hit p = {cog_all((real)c->x), {0}, {0}, {0}, right, left};
    return mirrored ? cog_mirror(p) : p;
}

COG_INLINE cog_hit COG_NAME(signals_of)(const COG_SIGNALS *s, size_t v, int mirrored) {
    cog_hit p = {{0}, {0}, {0}, {0}, {0}, {0}};
    p.a1 = COG_NAME(fetch)(s->a[mirrored ? COG_LEFT : COG_RIGHT] + v * COG_LANES);
    p.a2 = COG_NAME(fetch)(s->a[COG_CENTER] + v * COG_LANES);
    p.a3 = COG_NAME(fetch)(s->a[mirrored ? COG_RIGHT : COG_LEFT] + v * COG_LANES);
    return p;
}

/* xg3, xg2r and xg2l. */
COG_INLINE void COG_NAME(closed_ratio)(const cog_cluster *c, size_t count, const COG_SIGNALS *s,
                                       vec *exponent, vec *factor) {
    int mirrored = c->estimator == COG_XG2L;
    cog_hit hit = COG_NAME(bare_hit)(c, mirrored);
    cog_line l = c->estimator == COG_XG3 ? cog_line3(hit) : cog_line2(hit);
    for (size_t v = 0; v < count; v++) {
        cog_hit p = COG_NAME(signals_of)(s, v, mirrored);
        vec t = l.t1 * p.a1 + l.t2 * p.a2 + l.t3 * p.a3;
        vec size = cog_abs(l.h1 * p.a1 + l.h2 * p.a2 + l.h3 * p.a3);
        if (cog_lanes(size < COG_CLEAR)) size = cog_mean_size(size).value;
        exponent[v] = -0.5f * t * t;
        factor[v] = COG_PHI0 * l.rate * size;
    }
}

/* xg2: the right branch of the hit and of its mirror image. Returns 0 if a node needs the table. */
COG_INLINE int COG_NAME(closed_branches)(const cog_cluster *c, size_t count, const COG_SIGNALS *s,
                                         vec *exponent, vec *factor) {
    vec power[2][COG_MAX_VECTORS], density[2][COG_MAX_VECTORS], shortfall[2][COG_MAX_VECTORS];
    vec h[2][COG_MAX_VECTORS], k[2][COG_MAX_VECTORS];
    vec phi[2][COG_MAX_VECTORS], mills[2][COG_MAX_VECTORS];
    cog_line lines[2];
    cog_branch branches[2];
#pragma GCC unroll 2
    for (int side = 0; side < 2; side++) {
        cog_hit hit = COG_NAME(bare_hit)(c, side);
        lines[side] = cog_line2(hit);
        branches[side] = cog_right_branch(hit, lines[side]);
    }
    for (size_t v = 0; v < count; v++)
#pragma GCC unroll 2
        for (int side = 0; side < 2; side++) {
            cog_hit p = COG_NAME(signals_of)(s, v, side);
            const cog_line *l = &lines[side];
            h[side][v] = l->h1 * p.a1 + l->h2 * p.a2;
            k[side][v] = branches[side].rho * h[side][v] - branches[side].norm * p.a3;
            power[side][v] = cog_branch_exponent(l->t1 * p.a1 + l->t2 * p.a2, k[side][v]);
        }

    /* A loop for each long chain of products, so that those of several vectors overlap. */
    for (size_t v = 0; v < count; v++)
        for (int side = 0; side < 2; side++)
            phi[side][v] = cog_phi(cog_max(k[side][v], cog_all(0)));
    for (size_t v = 0; v < count; v++)
        for (int side = 0; side < 2; side++) mills[side][v] = cog_mills(cog_abs(k[side][v]));
    for (size_t v = 0; v < count; v++)
        for (int side = 0; side < 2; side++) {
            cog_branch b = branches[side];
            b.h = h[side][v], b.k = k[side][v];
            cog_g g = cog_closed_g(b, phi[side][v], mills[side][v]);
            density[side][v] = lines[side].rate * g.value;
            shortfall[side][v] = cog_keep(~cog_closed_is_clear(g), lines[side].rate * cog_abs(g.h));
        }
    mask doubt = cog_all(0) > 0.0;
    for (size_t v = 0; v < count; v++) {
        cog_blend sides = cog_align(power[0][v], power[1][v]);
        vec sum = sides.p * density[0][v] + sides.q * density[1][v];
        doubt |= ~(sides.p * shortfall[0][v] + sides.q * shortfall[1][v] < COG_SHORTFALL * sum);
        exponent[v] = sides.exponent, factor[v] = COG_PHI0 * sum;
    }
    return !cog_lanes(doubt);
}

/* Times Φ((T - a) / σ), the chance that a strip stays below the threshold. */
COG_INLINE void COG_NAME(closed_below)(const cog_cluster *c, int strip, size_t count,
                                       const COG_SIGNALS *s, vec *exponent, vec *factor) {
    const real threshold = (real)(c->threshold * c->unit);
    const real per_width = (real)(c->sigma[COG_CENTER] / c->sigma[strip]);
    for (size_t v = 0; v < count; v++) {
        vec z = (threshold - COG_NAME(fetch)(s->a[strip] + v * COG_LANES)) * per_width;
        vec tail = cog_phi(cog_max(z, cog_all(0))) * cog_mills(cog_abs(z));
        exponent[v] += cog_branch_exponent(cog_all(0), z);
        factor[v] *= cog_pick(z < 0.0, tail, 1.0 - tail);
    }
}

/* The log density at the nodes, as a padded row. Returns 0 if one of them needs the table, or more
 * range than a float has. */
COG_OUTLINE int COG_NAME(closed_density)(const cog_cluster *c, const cog_row_of_nodes *row,
                                         real *value) {
    const size_t count = (row->nodes + COG_LANES - 1) / COG_LANES;
    vec exponent[COG_MAX_VECTORS], factor[COG_MAX_VECTORS];
    COG_SIGNALS s;
    COG_NAME(survey)(c, row, NULL, &s, value);
    if (!c->read[COG_RIGHT] && !c->read[COG_LEFT])
        for (size_t v = 0; v < count; v++) exponent[v] = cog_all(0), factor[v] = cog_all(1);
    else if (c->estimator != COG_XG2) COG_NAME(closed_ratio)(c, count, &s, exponent, factor);
    else if (!COG_NAME(closed_branches)(c, count, &s, exponent, factor)) return 0;
    for (int i = COG_RIGHT; i <= COG_LEFT; i += COG_LEFT)
        if (c->suppressed[i]) COG_NAME(closed_below)(c, i, count, &s, exponent, factor);

    mask sound = cog_all(0) == 0.0;
    for (size_t v = 0; v < count; v++) {
        exponent[v] += COG_NAME(fetch)(value + v * COG_LANES);
        sound &= (factor[v] > 1e-30f) & (cog_abs(exponent[v] + factor[v]) < INFINITY);
    }
    for (size_t v = 0; v < count; v++)
        COG_NAME(stow)(value + v * COG_LANES, exponent[v] + cog_log(factor[v]));
    return !cog_lanes(~sound);
}
