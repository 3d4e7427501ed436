/* Lookups in double precision: invalid input, and x that is huge or infinite. */

/* Beyond this |x| every density falls exactly as 1 / x^2, in double precision. */
#define COG_HUGE 1e30

/* `at_end` is where a valid hit has an infinite x. */
COG_INLINE void cog_load_block(const cog_part *part, cog_block *block, mask *at_end) {
    block->count = (part->n + COG_LANES - 1) / COG_LANES;
    COG_FOR (v, block->count) {
        cog_hit p = cog_take_hit(part, v, block);
        mask valid = (cog_min(block->sigma[v], cog_min(p.sigma1, p.sigma3)) > 0.0) &
                     (cog_abs(p.a1 + p.a2 + p.a3 + p.sigma1 + p.sigma3) < INFINITY);
        block->hit[v].x = cog_clip(p.x, -COG_HUGE, COG_HUGE);
        block->inside[v] = valid & (cog_abs(p.x) < INFINITY);
        at_end[v] = valid & (cog_abs(p.x) == INFINITY);
    }
}

/* Each of these writes one block's results, and returns how many are NaN. */

COG_INLINE size_t cog_write_cdfs(const cog_table *table, cog_estimator estimator,
                                 cog_quantity quantity, const cog_part *part, cog_block *block,
                                 const mask *at_end, double *out) {
    vec cdfs[COG_BLOCK];
    cog_chart_cdfs(table, estimator, block, cdfs);
    size_t missed = 0;
    COG_FOR (v, block->count) {
        mask end = at_end[v], answered = end | (block->inside[v] & (cdfs[v] == cdfs[v]));
        vec cdf =
            cog_pick(end, cog_keep(block->hit[v].x > 0.0, cog_all(1)), cog_clip(cdfs[v], 0, 1));
        missed += cog_store(part, v, answered, quantity == COG_SF ? 1.0 - cdf : cdf, out);
    }
    return missed;
}

COG_INLINE size_t cog_write_densities(const cog_table *table, cog_estimator estimator,
                                      cog_quantity quantity, const cog_part *part, cog_block *block,
                                      const mask *at_end, double *out, size_t row) {
    cog_density densities[COG_BLOCK];
    cog_chart_densities(table, estimator, block, quantity == COG_LOGPDF_GRAD, densities);
    size_t missed = 0;
    COG_FOR (v, block->count) {
        const cog_density *d = &densities[v];
        cog_prefetch(part, v);
        vec x = cog_given(part, COG_X, v);
        mask end = at_end[v], huge = x != block->hit[v].x;
        mask answered = end | (block->inside[v] & (d->value > 0.0) & (d->exponent == d->exponent));
        vec logpdf = d->exponent + cog_log(d->value), shrink = cog_all(1);
        if (cog_lanes(huge)) {
            shrink = cog_pick(huge, block->hit[v].x / x, shrink);
            logpdf += cog_keep(huge, 2.0 * cog_log(cog_abs(shrink)));
            logpdf = cog_pick(end, cog_all(-INFINITY), logpdf);
        }
        missed += cog_store(part, v, answered, quantity == COG_PDF ? cog_exp(logpdf) : logpdf, out);
        if (quantity != COG_LOGPDF_GRAD) continue;
        vec by_x = shrink / d->value, by_a = block->unit[v] / d->value;
        vec slopes[4] = {d->x * by_x, d->a1 * by_a, d->a2 * by_a, d->a3 * by_a};
        for (size_t r = 0; r < 4; r++)
            cog_store(part, v, answered, cog_keep(~end, slopes[r]), out + (r + 1) * row);
    }
    return missed;
}

COG_OUTLINE size_t cog_loop(const cog_table *table, cog_estimator estimator, cog_quantity quantity,
                            size_t n, const cog_input *hits, double *out, size_t row) {
    size_t missed = 0;
    cog_part part;
    cog_block block;
    mask at_end[COG_BLOCK];
    for (size_t start = 0; start < n; start += part.n) {
        cog_find_part(hits, start, n, &part);
        cog_load_block(&part, &block, at_end);
        if (quantity == COG_CDF || quantity == COG_SF)
            missed += cog_write_cdfs(table, estimator, quantity, &part, &block, at_end, out);
        else
            missed +=
                cog_write_densities(table, estimator, quantity, &part, &block, at_end, out, row);
    }
    return missed;
}
