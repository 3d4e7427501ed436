/* Distribution functions for normal noise. Each is a sum of wedges of a standard normal plane. */

/* The normal tail beyond this is 4e-11. */
#define COG_FAR 6.5

/* `factor` times P(X > |u| and Y > X p / |u|), which is Φ(-|u|) / 2 less Owen's T(u, p / |u|). */
typedef struct {
    vec u, p, factor;
} cog_wedge;

/* The wedges of a block. xg2 has four for each hit, and the other estimators have two. */
#define COG_WEDGES (4 * COG_BLOCK)

/* Elsewhere a wedge is empty, or far down it is the whole tail. */
COG_INLINE mask cog_is_near(cog_wedge w) {
    return (cog_abs(w.u) < COG_FAR) & (cog_abs(w.p) < COG_FAR);
}

/* Add the spline's values for at most COG_BLOCK `listed` wedges. It has a wedge by the radius of
 * the point (|u|, p) and the tangent of half its angle. */
COG_INLINE void cog_read_near(const cog_spline *spline, const cog_wedge *wedges,
                              const size_t *listed, size_t count, vec *values) {
    cog_position at[COG_BLOCK][2];
    cog_cells cells[COG_BLOCK];
    COG_FOR (i, count) {
        cog_wedge w = wedges[listed[i]];
        vec radius = cog_sqrt(w.u * w.u + w.p * w.p);
        at[i][0] = cog_on_axis(spline, 0, radius);
        at[i][1] = cog_on_axis(spline, 1, w.p / (radius + cog_abs(w.u)));
    }
    COG_FOR (i, count)
        cog_find_cells(&cells[i], spline, 2, at[i], cog_is_near(wedges[listed[i]]), 0);
    COG_FOR (i, count) cog_sum_cells(&cells[i], spline, 2, 0);
    COG_FOR (i, count) {
        mask near = cog_is_near(wedges[listed[i]]);
        values[listed[i]] += cog_keep(near, cog_cell_values(&cells[i], 2, near, NULL));
    }
}

/* The wedges' probabilities, without their factors. */
COG_INLINE void cog_read_wedges(const cog_spline *spline, const cog_wedge *wedges, size_t count,
                                vec *values) {
    size_t listed[COG_WEDGES], n = 0;
    COG_FOR (w, count) values[w] = cog_phi(wedges[w].u);
    COG_FOR (w, count) {
        vec tail = values[w] * cog_mills(cog_abs(wedges[w].u));
        values[w] = cog_keep(wedges[w].p <= -COG_FAR, tail);
        listed[n] = w;
        n += cog_lanes(cog_is_near(wedges[w])) != 0;
    }
    for (size_t i = 0; i < n; i += COG_BLOCK)
        cog_read_near(spline, wedges, listed + i, n - i < COG_BLOCK ? n - i : COG_BLOCK, values);
}

/* Each of the next four writes down the wedges of a probability, and returns the rest of it. */

/* `factor` times P(X < t and rX + cY < rt + cp), for c = sqrt(1 - r^2): the bivariate normal
 * distribution, as in D. B. Owen, Ann. Math. Statist. 27 (1956) 1075. */
COG_INLINE vec cog_orthant(double factor, vec t, vec p, vec r, vec c, cog_wedge wedges[2]) {
    t += cog_flip(cog_all(1e-100), t); /* the corner needs a direction, even at the origin */
    vec k = r * t + c * p, q = c * t - r * p;
    wedges[0] = (cog_wedge){t, -p, cog_flip(cog_all(-factor), t)};
    wedges[1] = (cog_wedge){k, -q, cog_flip(cog_all(-factor), k)};
    return cog_keep((t > 0.0) & (cog_flip(cog_all(1), k) > 0.0), cog_all(factor));
}

/* The ratio is below x if the readings are below the line and their sum is positive, or neither.
 * `sign` times that probability. */
COG_INLINE vec cog_ratio_cdf(double sign, cog_line l, cog_wedge wedges[2]) {
    vec norm = 1.0 / cog_sqrt(0.25 * l.bend * l.bend + l.rate * l.rate);
    vec r = -0.5 * l.bend * norm, c = l.rate * norm;
    vec margins = cog_normal_cdf(-l.t) - cog_normal_cdf(r * l.t + c * l.h);
    return cog_orthant(2 * sign, l.t, l.h, r, c, wedges) + sign * margins;
}

/* `sign` times P(x1 > x3 and xg2r < x), as if x1 + x2 were always positive. `norm` is one over the
 * noise of x1 - x3. */
COG_INLINE vec cog_branch_cdf(double sign, cog_hit p, vec norm, cog_wedge wedges[2]) {
    cog_line l = cog_line2(p);
    cog_branch b = cog_right_branch(p, l);
    return cog_orthant(sign, l.t, b.k, -l.h2 * p.sigma1 * norm, norm / b.norm, wedges);
}

/* That of xg2 is off by at most the probability that its denominator is negative. */
COG_INLINE vec cog_gaussian_cdf(cog_estimator estimator, cog_hit p, cog_wedge *wedges) {
    if (estimator == COG_XG2) {
        vec norm = 1.0 / cog_sqrt(p.sigma1 * p.sigma1 + p.sigma3 * p.sigma3);
        vec left_wins = cog_normal_cdf((p.a3 - p.a1) * norm);
        return left_wins + cog_branch_cdf(1, p, norm, wedges) +
               cog_branch_cdf(-1, cog_mirror(p), norm, wedges + 2);
    }
    int mirrored = estimator == COG_XG2L; /* then it is 1 less that of the mirrored hit */
    if (mirrored) p = cog_mirror(p);
    cog_line l = estimator == COG_XG3 ? cog_line3(p) : cog_line2(p);
    return (double)mirrored + cog_ratio_cdf(mirrored ? -1 : 1, l, wedges);
}

/* Add one term's distribution functions, times its weight, to those of a block. */
COG_INLINE void cog_add_cdfs(const cog_spline *spline, cog_estimator estimator, cog_term term,
                             const cog_block *block, vec *sums) {
    const size_t each = estimator == COG_XG2 ? 4 : 2;
    cog_wedge wedges[COG_WEDGES];
    vec cdfs[COG_BLOCK], values[COG_WEDGES];
    COG_FOR (v, block->count)
        cdfs[v] = cog_gaussian_cdf(estimator, cog_term_hit(term, block->hit[v]), wedges + each * v);
    cog_read_wedges(spline, wedges, each * block->count, values);
    COG_FOR (v, block->count) {
        for (size_t w = each * v; w < each * (v + 1); w++) cdfs[v] += wedges[w].factor * values[w];
        sums[v] += term.weight * cdfs[v];
    }
}

/* A bound on the probability that the denominator of xg2 is negative. x2 + max(x1, x3) is at least
 * x2 + x1, x2 + x3, and x2 plus the mean of x1 and x3 that has the least noise. The safest of the
 * three sums gives it. */
COG_INLINE vec cog_negative_sum(cog_hit p) {
    vec v1 = p.sigma1 * p.sigma1, v3 = p.sigma3 * p.sigma3, over_both = 1.0 / (v1 + v3);
    vec right = (p.a2 + p.a1) / cog_sqrt(1.0 + v1), left = (p.a2 + p.a3) / cog_sqrt(1.0 + v3);
    vec mean = (p.a2 + (v3 * p.a1 + v1 * p.a3) * over_both) / cog_sqrt(1.0 + v1 * v3 * over_both);
    return cog_normal_cdf(-cog_max(mean, cog_max(right, left)));
}
