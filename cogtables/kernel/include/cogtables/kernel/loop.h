/* From columns of hits to rows of results: units, invalid input, infinite x and the choice of
 * chart. */

/* Beyond this |x| every density falls exactly as 1 / x^2, in double precision. */
#define COG_HUGE 1e30

/* Lanes past the last hit repeat the first, so that they cost no work of their own. */
COG_INLINE vec cog_load(cog_column column, size_t start, size_t count) {
    const double *at = column.values + (ptrdiff_t)start * column.stride;
    vec v = cog_all(*at);
    if (column.stride == 1 && count == COG_LANES) memcpy(&v, at, sizeof v);
    else if (column.stride != 0)
        for (size_t i = 1; i < count; i++) v[i] = at[(ptrdiff_t)i * column.stride];
    return v;
}

COG_INLINE void cog_store(double *out, size_t count, mask answered, vec v) {
    v = cog_pick(answered, v, cog_all(NAN));
    if (count == COG_LANES) memcpy(out, &v, sizeof v);
    else
        for (size_t i = 0; i < count; i++) out[i] = v[i];
}

COG_INLINE cog_density cog_chart_density(const cog_table *table, cog_chart chart,
                                         cog_estimator estimator, cog_hit p, vec sigma,
                                         mask *inside, int gradient) {
    if (chart == COG_GAUSSIAN) return cog_gaussian_density(table, estimator, p, inside, gradient);
    if (chart == COG_GENERAL) return cog_general_density(table, estimator, p, inside, gradient);
    return cog_plain(table, &table->logpdf[estimator].right, p, sigma, inside, gradient);
}

COG_INLINE vec cog_chart_cdf(const cog_table *table, cog_chart chart, cog_estimator estimator,
                             cog_hit p, vec sigma, mask *inside) {
    if (chart == COG_GAUSSIAN) return cog_gaussian_cdf(table, estimator, p, inside);
    if (chart == COG_GENERAL) return cog_general_cdf(table, estimator, p, inside);
    return cog_plain(table, &table->cdf[estimator].right, p, sigma, inside, 0).exponent;
}

/* `kind` is COG_LOGPDF, COG_LOGPDF_GRAD or COG_CDF: a constant, so that each gets its own code. */
COG_INLINE size_t cog_sweep(const cog_table *table, cog_chart chart, cog_quantity kind,
                            cog_estimator estimator, cog_quantity quantity, size_t n,
                            const cog_hits *hits, double *out, size_t row) {
    size_t missed = 0;
    for (size_t i = 0; i < n; i += COG_LANES) {
        size_t count = n - i < COG_LANES ? n - i : COG_LANES;
        vec x = cog_load(hits->x, i, count), sigma = cog_load(hits->sigma2, i, count);
        vec unit = 1.0 / sigma;
        cog_hit p = {
            cog_clip(x, -COG_HUGE, COG_HUGE),        cog_load(hits->a1, i, count) * unit,
            cog_load(hits->a2, i, count) * unit,     cog_load(hits->a3, i, count) * unit,
            cog_load(hits->sigma1, i, count) * unit, cog_load(hits->sigma3, i, count) * unit};
        mask valid = (cog_min(sigma, cog_min(p.sigma1, p.sigma3)) > 0.0) &
                     (cog_abs(p.a1 + p.a2 + p.a3 + p.sigma1 + p.sigma3) < INFINITY);
        mask inside = valid & (cog_abs(x) < INFINITY), end = valid & (cog_abs(x) == INFINITY);
        vec value;
        if (kind == COG_CDF) {
            value = cog_chart_cdf(table, chart, estimator, p, sigma, &inside);
            inside &= value == value;
            value = cog_pick(end, cog_keep(x > 0.0, cog_all(1)), cog_clip(value, 0, 1));
            if (quantity == COG_SF) value = 1.0 - value;
        } else {
            int gradient = kind == COG_LOGPDF_GRAD;
            cog_density d = cog_chart_density(table, chart, estimator, p, sigma, &inside, gradient);
            inside &= (d.value > 0.0) & (d.exponent == d.exponent);
            value = d.exponent + cog_log(d.value);
            vec shrink = cog_all(1);
            if (cog_lanes(x != p.x)) {
                shrink = cog_pick(x != p.x, p.x / x, shrink);
                value += cog_keep(x != p.x, 2.0 * cog_log(cog_abs(shrink)));
                value = cog_pick(end, cog_all(-INFINITY), value);
            }
            if (quantity == COG_PDF) value = cog_exp(value);
            if (gradient) {
                vec by_x = shrink / d.value, by_a = unit / d.value;
                vec slopes[4] = {d.x * by_x, d.a1 * by_a, d.a2 * by_a, d.a3 * by_a};
                for (size_t r = 0; r < 4; r++)
                    cog_store(out + (r + 1) * row + i, count, inside | end,
                              cog_keep(~end, slopes[r]));
            }
        }
        cog_store(out + i, count, inside | end, value);
        missed += (size_t)__builtin_popcount(~cog_lanes(inside | end) & ((1u << count) - 1));
    }
    return missed;
}

COG_OUTLINE size_t cog_loop(const cog_table *table, cog_estimator estimator, cog_quantity quantity,
                            size_t n, const cog_hits *hits, double *out, size_t row) {
#define COG_SWEEP(kind) cog_sweep(table, table->chart, kind, estimator, quantity, n, hits, out, row)
    if (quantity == COG_CDF || quantity == COG_SF) return COG_SWEEP(COG_CDF);
    return quantity == COG_LOGPDF_GRAD ? COG_SWEEP(COG_LOGPDF_GRAD) : COG_SWEEP(COG_LOGPDF);
#undef COG_SWEEP
}
