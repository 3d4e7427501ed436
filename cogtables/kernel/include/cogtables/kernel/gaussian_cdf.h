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

/* P(x1 > x3 and xg2r < x), as if x1 + x2 were always positive. `norm` is one over the noise of
 * x1 - x3. */
COG_INLINE vec cog_branch_cdf(const cog_spline *spline, cog_hit p, vec norm, mask wanted) {
    cog_line l = cog_line2(p);
    cog_branch b = cog_right_branch(p, l);
    return cog_orthant(spline, l.t, b.k, -l.h2 * p.sigma1 * norm, p.sigma3 * norm / b.e, wanted);
}

/* That of xg2 is off by at most the probability that its denominator is negative. */
COG_INLINE vec cog_gaussian_cdf(const cog_spline *spline, cog_estimator estimator, cog_hit p,
                                mask wanted) {
    if (estimator == COG_XG2) {
        vec norm = 1.0 / cog_sqrt(p.sigma1 * p.sigma1 + p.sigma3 * p.sigma3);
        vec right = cog_branch_cdf(spline, p, norm, wanted);
        vec left = cog_branch_cdf(spline, cog_mirror(p), norm, wanted);
        return right + cog_normal_cdf((p.a3 - p.a1) * norm) - left;
    }
    if (estimator == COG_XG2L) p = cog_mirror(p);
    vec cdf = cog_ratio_cdf(spline, estimator == COG_XG3 ? cog_line3(p) : cog_line2(p), wanted);
    return estimator == COG_XG2L ? 1.0 - cdf : cdf;
}

/* A bound on that probability. The denominator x2 + max(x1, x3) is at least x2 + x1, x2 + x3, and
 * x2 plus the mean of x1 and x3 that has the least noise. The safest of the three sums gives it. */
COG_INLINE vec cog_negative_sum(cog_hit p) {
    vec v1 = p.sigma1 * p.sigma1, v3 = p.sigma3 * p.sigma3, over_both = 1.0 / (v1 + v3);
    vec right = (p.a2 + p.a1) / cog_sqrt(1.0 + v1), left = (p.a2 + p.a3) / cog_sqrt(1.0 + v3);
    vec mean = (p.a2 + (v3 * p.a1 + v1 * p.a3) * over_both) / cog_sqrt(1.0 + v1 * v3 * over_both);
    return cog_normal_cdf(-cog_max(mean, cog_max(right, left)));
}
