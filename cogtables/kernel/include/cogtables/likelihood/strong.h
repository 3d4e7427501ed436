/* A short way to the Gaussian density of xg2 along a row of impact points, for one instruction set.
 * The hit's x and σ are the same at each, so its two lines are found once. Most hits are so strong
 * that the closed form of kernel/branch.h is all that a lookup would use. */

/* The share of the density by which the closed forms may fall short: a table's bound is larger. */
#define COG_SHORTFALL 1e-7

/* The log density at n points. Returns 0 if any of them needs the table. */
COG_OUTLINE int COG_NAME(strong_density)(const cog_cluster *c, const double *sigma, size_t n,
                                         const cog_signals *s, double *value) {
    const double unit = 1 / sigma[COG_CENTER];
    const size_t count = (n + COG_LANES - 1) / COG_LANES;
    enum { MOST = COG_MAX_NODES / COG_LANES };
    vec exponent[2][MOST], density[2][MOST], shortfall[2][MOST];

    /* Side 0 is the right branch, and side 1 the same for the mirrored hit. */
    cog_line lines[2];
    cog_branch branches[2];
    vec h[2][MOST], k[2][MOST], phi[2][MOST], mills[2][MOST];
#pragma GCC unroll 2
    for (int side = 0; side < 2; side++) {
        int near = side ? COG_LEFT : COG_RIGHT, far = COG_LEFT - near;
        cog_hit p = {cog_all(side ? -c->x : c->x), {0}, {0}, {0}, cog_all(sigma[near] * unit),
                     cog_all(sigma[far] * unit)};
        cog_line l = lines[side] = cog_line2(p);
        cog_branch b = branches[side] = cog_right_branch(p, l);
        for (size_t v = 0; v < count; v++) {
            vec a1 = COG_NAME(fetch)(s->a[near] + v * COG_LANES) * unit;
            vec a2 = COG_NAME(fetch)(s->a[COG_CENTER] + v * COG_LANES) * unit;
            vec a3 = COG_NAME(fetch)(s->a[far] + v * COG_LANES) * unit;
            h[side][v] = l.h1 * a1 + l.h2 * a2;
            k[side][v] = b.rho * h[side][v] - b.norm * a3;
            exponent[side][v] = cog_branch_exponent(l.t1 * a1 + l.t2 * a2, k[side][v]);
        }
    }

    /* A loop for each long chain of products, so that those of several vectors overlap. */
    for (size_t v = 0; v < count; v++)
        for (int side = 0; side < 2; side++)
            phi[side][v] = cog_phi(cog_max(k[side][v], cog_all(0)));
    for (size_t v = 0; v < count; v++)
        for (int side = 0; side < 2; side++) mills[side][v] = cog_mills(cog_abs(k[side][v]));
    for (size_t v = 0; v < count; v++)
        for (int side = 0; side < 2; side++) {
            branches[side].h = h[side][v], branches[side].k = k[side][v];
            cog_g g = cog_closed_g(branches[side], phi[side][v], mills[side][v]);
            density[side][v] = COG_PHI0 * lines[side].rate * g.value;
            shortfall[side][v] = cog_keep(~cog_closed_is_clear(g), lines[side].rate * cog_abs(g.h));
        }

    mask doubt = cog_all(0) > 0.0;
    for (size_t v = 0; v < count; v++) {
        cog_blend sides = cog_align(exponent[0][v], exponent[1][v]);
        vec sum = sides.p * density[0][v] + sides.q * density[1][v];
        doubt |= ~(sides.p * shortfall[0][v] + sides.q * shortfall[1][v] < COG_SHORTFALL * sum);
        density[0][v] = sum, exponent[0][v] = sides.exponent;
    }
    for (size_t v = 0; v < count; v++) exponent[0][v] += cog_log(density[0][v]);
    memcpy(value, exponent[0], n * sizeof *value);
    return !cog_lanes(doubt);
}
