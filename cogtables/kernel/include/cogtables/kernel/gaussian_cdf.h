/* Distribution functions for normal noise. Each is a sum of wedges of a standard normal plane. */

/* The normal tail beyond this is 4e-11. */
#define COG_FAR 6.5

/* P(X > |u| and Y > X p / |u|), which is Φ(-|u|) / 2 less Owen's T(u, p / |u|).
 * The spline has it by the radius of the point (|u|, p) and the tangent of half its angle. */
COG_INLINE vec cog_wedge(const cog_spline *spline, vec u, vec p, mask wanted) {
    u = cog_abs(u);
    /* Far up, the wedge is empty. Far down, it is the whole tail. */
    mask near = wanted & (u < COG_FAR) & (cog_abs(p) < COG_FAR);
    vec wedge = cog_keep(p <= -COG_FAR, cog_phi(u) * cog_mills(u));
    if (!cog_lanes(near)) return wedge;
    vec radius = cog_sqrt(u * u + p * p), v[2] = {radius, p / (radius + u)};
    return wedge + cog_evaluate(spline, 2, v, near, NULL);
}

/* P(X < t and rX + cY < rt + cp), for c = sqrt(1 - r^2): the bivariate normal distribution, as in
 * D. B. Owen, Ann. Math. Statist. 27 (1956) 1075. */
COG_INLINE vec cog_orthant(const cog_spline *spline, vec t, vec p, vec r, vec c, mask wanted) {
    t += cog_flip(cog_all(1e-100), t); /* the corner needs a direction, even at the origin */
    vec k = r * t + c * p, q = c * t - r * p;
    return cog_keep((t > 0.0) & (cog_flip(cog_all(1), k) > 0.0), cog_all(1)) -
           cog_flip(cog_wedge(spline, t, -p, wanted), t) -
           cog_flip(cog_wedge(spline, k, -q, wanted), k);
}

/* The ratio is below x if the readings are below the line and their sum is positive, or neither. */
COG_INLINE vec cog_ratio_cdf(const cog_spline *spline, cog_line l, mask wanted) {
    vec norm = 1.0 / cog_sqrt(0.25 * l.bend * l.bend + l.rate * l.rate);
    vec r = -0.5 * l.bend * norm, c = l.rate * norm;
    return 2.0 * cog_orthant(spline, l.t, l.h, r, c, wanted) + cog_normal_cdf(-l.t) -
           cog_normal_cdf(r * l.t + c * l.h);
}

/* P(x1 > x3 and xg2r < x), where the table's `min_sum` makes x1 + x2 all but surely positive.
 * `norm` is one over the noise of x1 - x3. */
COG_INLINE vec cog_branch_cdf(const cog_table *table, cog_hit p, vec norm, mask *inside) {
    *inside &=
        p.a1 + p.a2 >= table->domain[1] * (1 - COG_SLACK) * cog_sqrt(p.sigma1 * p.sigma1 + 1.0);
    cog_branch b = cog_right_branch(p);
    return cog_orthant(&table->wedge, b.line.t, b.k, -b.line.h2 * p.sigma1 * norm,
                       p.sigma3 * norm / b.e, *inside);
}

COG_INLINE vec cog_gaussian_cdf(const cog_table *table, cog_estimator estimator, cog_hit p,
                                mask *inside) {
    *inside &= cog_gaussian_inside(p);
    if (estimator == COG_XG2) {
        vec norm = 1.0 / cog_sqrt(p.sigma1 * p.sigma1 + p.sigma3 * p.sigma3);
        vec right = cog_branch_cdf(table, p, norm, inside);
        vec left = cog_branch_cdf(table, cog_mirror(p), norm, inside);
        return right + cog_normal_cdf((p.a3 - p.a1) * norm) - left;
    }
    if (estimator == COG_XG2L) p = cog_mirror(p);
    vec cdf =
        cog_ratio_cdf(&table->wedge, estimator == COG_XG3 ? cog_line3(p) : cog_line2(p), *inside);
    return estimator == COG_XG2L ? 1.0 - cdf : cdf;
}
