/* The `general` chart: any noise law, with one σ for the three strips. The splines run over x, the
 * distance t of the signals from the line of x, their sum, and for xg2 a measure of which neighbour
 * wins. */

#define cog_one_sigma COG_NAME(one_sigma)
#define cog_general_inside COG_NAME(general_inside)
#define cog_general_coordinates COG_NAME(general_coordinates)
#define cog_general_part COG_NAME(general_part)
#define cog_general_density COG_NAME(general_density)
#define cog_general_balance COG_NAME(general_balance)
#define cog_general_cdf COG_NAME(general_cdf)
#define cog_general_densities COG_NAME(general_densities)
#define cog_general_cdfs COG_NAME(general_cdfs)
#define cog_take_general COG_NAME(take_general)
#define cog_general_assemble COG_NAME(general_assemble)

COG_INLINE mask cog_one_sigma(cog_hit p) {
    return (cog_abs(p.sigma1 - 1.0) <= COG_SLACK) & (cog_abs(p.sigma3 - 1.0) <= COG_SLACK);
}

COG_INLINE mask cog_general_inside(const cog_table *table, cog_hit p) {
    const double *limits = table->domain;
    return cog_one_sigma(p) & cog_between(p.x, limits) & cog_between(p.a1, limits + 2) &
           cog_between(p.a2, limits + 4) & cog_between(p.a3, limits + 6);
}

/* The coordinates v of xg3, or else of xg2r and the right branch of xg2, and the line behind them.
 */
COG_INLINE cog_line cog_general_coordinates(cog_hit p, int three, vec v[4]) {
    p.sigma1 = p.sigma3 = cog_all(1);
    cog_line l = three ? cog_line3(p) : cog_line2(p);
    v[0] = p.x;
    v[1] = l.t;
    v[2] = three ? p.a1 + p.a2 + p.a3 : p.a1 + p.a2;
    v[3] = l.h * l.t2 - p.a3;
    return l;
}

COG_INLINE cog_density cog_general_part(const cog_spline *spline, int rank, int three, cog_hit p,
                                        mask inside, int gradient) {
    vec v[4], d[4] = {{0}, {0}, {0}, {0}};
    cog_line l = cog_general_coordinates(p, three, v);
    vec log_density = cog_interpolate(spline, rank, v, inside, gradient ? d : NULL);
    vec by_h = d[3] * l.t2; /* v[3] is h sin θ - a3, and d[3] is 0 without a fourth axis */
    return (cog_density){log_density,
                         cog_all(1),
                         d[0] + l.rate * (d[1] * l.h - by_h * l.t + d[3] * l.h * l.h2),
                         d[1] * l.t1 + d[2] + by_h * l.h1,
                         d[1] * l.t2 + d[2] + by_h * l.h2,
                         three ? d[1] * l.t3 + d[2] : -d[3]};
}

COG_INLINE cog_density cog_general_density(const cog_table *table, cog_estimator estimator,
                                           cog_hit p, mask *inside, int gradient) {
    const cog_branches *splines = &table->logpdf[estimator];
    *inside &= cog_general_inside(table, p);
    if (estimator == COG_XG2) {
        cog_density right = cog_general_part(&splines->right, 4, 0, p, *inside, gradient);
        cog_density left = cog_general_part(&splines->left, 4, 0, cog_mirror(p), *inside, gradient);
        return cog_add(cog_align(right.exponent, left.exponent), right, cog_mirror_back(left));
    }
    if (estimator == COG_XG2L) p = cog_mirror(p);
    cog_density d =
        cog_general_part(&splines->right, 3, estimator == COG_XG3, p, *inside, gradient);
    return estimator == COG_XG2L ? cog_mirror_back(d) : d;
}

/* A spline holds half the probability below x less half of that above, so a mirror changes its
 * sign. */
COG_INLINE vec cog_general_balance(const cog_spline *spline, int rank, int three, cog_hit p,
                                   mask inside) {
    vec v[4];
    cog_general_coordinates(p, three, v);
    v[3] = p.a1 - p.a3;
    return cog_interpolate(spline, rank, v, inside, NULL);
}

COG_INLINE vec cog_general_cdf(const cog_table *table, cog_estimator estimator, cog_hit p,
                               mask *inside) {
    const cog_branches *splines = &table->cdf[estimator];
    *inside &= cog_general_inside(table, p);
    if (estimator == COG_XG2)
        return 0.5 + cog_general_balance(&splines->right, 4, 0, p, *inside) -
               cog_general_balance(&splines->left, 4, 0, cog_mirror(p), *inside);
    if (estimator == COG_XG2L) p = cog_mirror(p);
    vec balance = cog_general_balance(&splines->right, 3, estimator == COG_XG3, p, *inside);
    return estimator == COG_XG2L ? 0.5 - balance : 0.5 + balance;
}

COG_OUTLINE void cog_general_densities(const cog_table *table, cog_estimator estimator,
                                       cog_block *block, int gradient, cog_density *out) {
    COG_FOR (v, block->count)
        out[v] = cog_general_density(table, estimator, block->hit[v], &block->inside[v], gradient);
}

COG_OUTLINE void cog_general_cdfs(const cog_table *table, cog_estimator estimator, cog_block *block,
                                  vec *out) {
    COG_FOR (v, block->count)
        out[v] = cog_general_cdf(table, estimator, block->hit[v], &block->inside[v]);
}

static inline int cog_take_general(cog_branches *branches, cog_arrays all, int estimator,
                                   const char *quantity) {
    static const char *const right[] = {"xg2_right", "xg2r", "xg2l", "xg3"};
    size_t rank = estimator == COG_XG2 ? 4 : 3;
    char name[32];
    snprintf(name, sizeof name, "%s_%s", right[estimator], quantity);
    /* Where both neighbours have one law, the left spline is the right one and is stored once. */
    if (estimator == COG_XG2L && !cog_find(all, "splines", name)) name[3] = 'r';
    if (!cog_take_spline(&branches->right, all, name, rank)) return 0;
    branches->left = branches->right;
    snprintf(name, sizeof name, "xg2_left_%s", quantity);
    return estimator != COG_XG2 || !cog_find(all, "splines", name) ||
           cog_take_spline(&branches->left, all, name, rank);
}

static inline int cog_general_assemble(cog_table *table, cog_arrays all) {
    int fits = cog_take_domain(table, all, 4, 2);
    for (int e = 0; e < COG_ESTIMATORS; e++)
        if (table->bounds[e])
            fits = fits && cog_take_general(&table->logpdf[e], all, e, "logpdf") &&
                   cog_take_general(&table->cdf[e], all, e, "cdf");
    return fits;
}
