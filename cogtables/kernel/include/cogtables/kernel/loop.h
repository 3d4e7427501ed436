/* From columns of hits to rows of results: units, invalid input and infinite x. */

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

/* Returns how many of the hits were not answered, and so got NaN. */
COG_INLINE size_t cog_store(double *out, size_t count, mask answered, vec v) {
    v = cog_pick(answered, v, cog_all(NAN));
    if (count == COG_LANES) memcpy(out, &v, sizeof v);
    else
        for (size_t i = 0; i < count; i++) out[i] = v[i];
    return (size_t)__builtin_popcount(~cog_lanes(answered) & ((1u << count) - 1));
}

/* The part of a call that one block holds: n hits from number `start` on. */
typedef struct {
    size_t start, n;
    vec x[COG_BLOCK];       /* as given: the block's own is at most COG_HUGE */
    vec unit[COG_BLOCK];    /* one over the seed strip's σ */
    mask at_end[COG_BLOCK]; /* where a valid hit has an infinite x */
} cog_part;

/* How many lanes of vector v hold a hit. */
COG_INLINE size_t cog_filled(const cog_part *part, size_t v) {
    size_t left = part->n - v * COG_LANES;
    return left < COG_LANES ? left : COG_LANES;
}

COG_INLINE void cog_load_block(const cog_hits *hits, cog_part *part, cog_block *block) {
    block->count = (part->n + COG_LANES - 1) / COG_LANES;
    for (size_t v = 0; v < block->count; v++) {
        size_t i = part->start + v * COG_LANES, count = cog_filled(part, v);
        vec x = cog_load(hits->x, i, count), sigma = cog_load(hits->sigma2, i, count);
        vec unit = 1.0 / sigma;
        cog_hit p = {
            cog_clip(x, -COG_HUGE, COG_HUGE),        cog_load(hits->a1, i, count) * unit,
            cog_load(hits->a2, i, count) * unit,     cog_load(hits->a3, i, count) * unit,
            cog_load(hits->sigma1, i, count) * unit, cog_load(hits->sigma3, i, count) * unit};
        mask valid = (cog_min(sigma, cog_min(p.sigma1, p.sigma3)) > 0.0) &
                     (cog_abs(p.a1 + p.a2 + p.a3 + p.sigma1 + p.sigma3) < INFINITY);
        block->hit[v] = p, block->sigma[v] = sigma;
        block->inside[v] = valid & (cog_abs(x) < INFINITY);
        part->x[v] = x, part->unit[v] = unit;
        part->at_end[v] = valid & (cog_abs(x) == INFINITY);
    }
}

/* Each of these writes one block's results from out[0] on, and returns how many are NaN. */

COG_INLINE size_t cog_write_cdfs(const cog_table *table, cog_estimator estimator,
                                 cog_quantity quantity, const cog_part *part, cog_block *block,
                                 double *out) {
    vec cdfs[COG_BLOCK];
    cog_chart_cdfs(table, estimator, block, cdfs);
    size_t missed = 0;
    for (size_t v = 0; v < block->count; v++) {
        mask end = part->at_end[v], answered = end | (block->inside[v] & (cdfs[v] == cdfs[v]));
        vec cdf = cog_pick(end, cog_keep(part->x[v] > 0.0, cog_all(1)), cog_clip(cdfs[v], 0, 1));
        missed += cog_store(out + v * COG_LANES, cog_filled(part, v), answered,
                            quantity == COG_SF ? 1.0 - cdf : cdf);
    }
    return missed;
}

COG_INLINE size_t cog_write_densities(const cog_table *table, cog_estimator estimator,
                                      cog_quantity quantity, const cog_part *part, cog_block *block,
                                      double *out, size_t row) {
    cog_density densities[COG_BLOCK];
    cog_chart_densities(table, estimator, block, quantity == COG_LOGPDF_GRAD, densities);
    size_t missed = 0;
    for (size_t v = 0; v < block->count; v++, out += COG_LANES) {
        const cog_density *d = &densities[v];
        size_t count = cog_filled(part, v);
        mask end = part->at_end[v], huge = part->x[v] != block->hit[v].x;
        mask answered = end | (block->inside[v] & (d->value > 0.0) & (d->exponent == d->exponent));
        vec logpdf = d->exponent + cog_log(d->value), shrink = cog_all(1);
        if (cog_lanes(huge)) {
            shrink = cog_pick(huge, block->hit[v].x / part->x[v], shrink);
            logpdf += cog_keep(huge, 2.0 * cog_log(cog_abs(shrink)));
            logpdf = cog_pick(end, cog_all(-INFINITY), logpdf);
        }
        missed += cog_store(out, count, answered, quantity == COG_PDF ? cog_exp(logpdf) : logpdf);
        if (quantity != COG_LOGPDF_GRAD) continue;
        vec by_x = shrink / d->value, by_a = part->unit[v] / d->value;
        vec slopes[4] = {d->x * by_x, d->a1 * by_a, d->a2 * by_a, d->a3 * by_a};
        for (size_t r = 0; r < 4; r++)
            cog_store(out + (r + 1) * row, count, answered, cog_keep(~end, slopes[r]));
    }
    return missed;
}

COG_OUTLINE size_t cog_loop(const cog_table *table, cog_estimator estimator, cog_quantity quantity,
                            size_t n, const cog_hits *hits, double *out, size_t row) {
    const size_t most = COG_BLOCK * COG_LANES;
    size_t missed = 0;
    cog_part part;
    cog_block block;
    for (part.start = 0; part.start < n; part.start += most) {
        part.n = n - part.start < most ? n - part.start : most;
        cog_load_block(hits, &part, &block);
        double *place = out + part.start;
        missed += quantity == COG_CDF || quantity == COG_SF
                      ? cog_write_cdfs(table, estimator, quantity, &part, &block, place)
                      : cog_write_densities(table, estimator, quantity, &part, &block, place, row);
    }
    return missed;
}
