/* The `plain` chart: a spline through the user's own nodes of a1, a2, a3, σ and x. */

#define cog_plain_point COG_NAME(plain_point)
#define cog_plain COG_NAME(plain)
#define cog_plain_densities COG_NAME(plain_densities)
#define cog_plain_cdfs COG_NAME(plain_cdfs)
#define cog_take_plain COG_NAME(take_plain)
#define cog_plain_assemble COG_NAME(plain_assemble)

/* out[0] is the spline at one point. With `gradient`, out[1..5) are its slopes in x, a1, a2, a3. */
COG_INLINE void cog_plain_point(const cog_spline *spline, const cog_basis b[COG_MAX_RANK],
                                int gradient, double out[5]) {
    const size_t *n = spline->shape;
    cog_row sums[4] = {{0}, {0}, {0}, {0}};
    for (size_t i = 0; i < b[0].order; i++)
        for (size_t j = 0; j < b[1].order; j++)
            for (size_t k = 0; k < b[2].order; k++) {
                size_t at = ((b[0].first + i) * n[1] + b[1].first + j) * n[2] + b[2].first + k;
                const float *c =
                    spline->coefficients + (at * n[3] + b[3].first) * n[4] + b[4].first;
                cog_row line = {0};
                for (size_t l = 0; l < b[3].order; l++, c += n[4]) {
                    float padded[4] = {0};
                    const float *four = c;
                    if (n[4] < 4) four = (const float *)memcpy(padded, c, n[4] * sizeof *c);
                    cog_row row = COG_WIDEN(four);
                    line += b[3].weight[l] * row;
                }
                sums[0] += b[0].weight[i] * b[1].weight[j] * b[2].weight[k] * line;
                if (!gradient) continue;
                sums[1] += b[0].slope[i] * b[1].weight[j] * b[2].weight[k] * line;
                sums[2] += b[0].weight[i] * b[1].slope[j] * b[2].weight[k] * line;
                sums[3] += b[0].weight[i] * b[1].weight[j] * b[2].slope[k] * line;
            }
    for (int m = 0; m < 4; m++) {
        out[0] += sums[0][m] * b[4].weight[m];
        out[1] += sums[0][m] * b[4].slope[m];
        for (int a = 1; a < 4; a++) out[1 + a] += sums[a][m] * b[4].weight[m];
    }
}

/* The spline's value comes back as the exponent, whether it is a log density or a CDF. */
COG_OUTLINE cog_density cog_plain(const cog_table *table, const cog_spline *spline, cog_hit p,
                                  vec sigma, mask *inside, int gradient) {
    vec v[COG_MAX_RANK] = {p.a1 * sigma, p.a2 * sigma, p.a3 * sigma, sigma, p.x};
    vec out[5] = {{0}, {0}, {0}, {0}, {0}};
    *inside &= cog_one_sigma(p);
    for (int a = 0; a < COG_MAX_RANK; a++) *inside &= cog_between(v[a], table->domain + 2 * a);
    for (unsigned lanes = cog_lanes(*inside); lanes; lanes &= lanes - 1) {
        int lane = __builtin_ctz(lanes);
        cog_basis basis[COG_MAX_RANK];
        double point[5] = {0};
        for (int a = 0; a < COG_MAX_RANK; a++)
            basis[a] = cog_basis_at(table->knots[a], spline->shape[a], v[a][lane]);
        cog_plain_point(spline, basis, gradient, point);
        for (int o = 0; o < 5; o++) out[o][lane] = point[o];
    }
    return (cog_density){out[0],         cog_all(1),     out[1],
                         out[2] * sigma, out[3] * sigma, out[4] * sigma};
}

COG_OUTLINE void cog_plain_densities(const cog_table *table, cog_estimator estimator,
                                     cog_block *block, int gradient, cog_density *out) {
    const cog_spline *spline = &table->logpdf[estimator].right;
    COG_FOR (v, block->count)
        out[v] =
            cog_plain(table, spline, block->hit[v], block->sigma[v], &block->inside[v], gradient);
}

COG_OUTLINE void cog_plain_cdfs(const cog_table *table, cog_estimator estimator, cog_block *block,
                                vec *out) {
    const cog_spline *spline = &table->cdf[estimator].right;
    COG_FOR (v, block->count)
        out[v] =
            cog_plain(table, spline, block->hit[v], block->sigma[v], &block->inside[v], 0).exponent;
}

static inline int cog_take_plain(cog_table *table, cog_spline *spline, cog_arrays all,
                                 int estimator, const char *quantity) {
    static const char *const axes[] = {"a1", "a2", "a3", "sigma", "x"};
    char name[32];
    snprintf(name, sizeof name, "%s_%s", cog_estimator_name(estimator), quantity);
    if (!cog_take_coefficients(spline, all, name, COG_MAX_RANK, 1)) return 0;
    for (int i = 0; i < COG_MAX_RANK; i++) {
        cog_knots *knots = &table->knots[i];
        size_t nodes = spline->shape[i], count = nodes + (nodes < 4 ? nodes : 4);
        knots->at = (const double *)cog_doubles(cog_find(all, "knots", axes[i]), count, 0);
        knots->count = count;
        if (!knots->at) return 0;
    }
    return 1;
}

static inline int cog_plain_assemble(cog_table *table, cog_arrays all) {
    int fits = cog_take_domain(table, all, COG_MAX_RANK, 2);
    for (int e = 0; e < COG_ESTIMATORS; e++)
        if (table->bounds[e])
            fits = fits && cog_take_plain(table, &table->logpdf[e].right, all, e, "logpdf") &&
                   cog_take_plain(table, &table->cdf[e].right, all, e, "cdf");
    return fits;
}
