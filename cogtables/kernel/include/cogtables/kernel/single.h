/* Densities in single precision, for the `gaussian` and `mixture` charts. A hit is answered only if
 * its rounding is sure to be small. kernel.h gives all others to loop.h, so nothing here has to
 * know invalid input or the ends of the range. docs/mathematics.md has the estimate. */

/* The largest signals, in σ, that keep within COG_SINGLE_ERROR on the peak of a log density
 * between -1 and 1. */
#define COG_MOST_SIGNAL 160.0

/* Where the hit is far from the ends of the floats, and its σ are so alike that `size` holds: a
 * bound on the error of t and k, in units of that which is allowed on the peak. */
COG_INLINE mask cog_is_plain(cog_hit p, vec sigma, real reach, real most_signal, vec *size) {
    vec least = cog_min(cog_min(p.sigma1, p.sigma3), cog_all(1)), all = p.sigma1 + p.sigma3 + 1.0;
    vec seed = cog_min(cog_abs(p.x), cog_all(1)) * cog_abs(p.a2);
    *size = (cog_abs(p.a1) + cog_abs(p.a3) + reach * all + seed) / (most_signal * least);
    return (cog_min(sigma, least) > 1e-15f) & (cog_max(sigma * 1e-15f, all) < 32.0);
}

/* An error of t or k is multiplied by χ in the log density, whose bound grows with its size. The
 * cap on that keeps the products of the gradient finite. */
COG_INLINE mask cog_rounding_is_small(vec size, const cog_density *d, vec logpdf) {
    vec error = size * size * (1.0 - 2.0 * d->exponent);
    return (error < cog_clip(logpdf * logpdf, 1, 1e12f)) & (d->value > 1e-15f);
}

/* Write `quantity` for the hits from `start` to before `stop`. Returns whether any is NaN. */
COG_OUTLINE int cog_loop(const cog_table *table, cog_estimator estimator, cog_quantity quantity,
                         size_t start, size_t stop, const cog_input *hits, float *out, size_t row) {
    const int gradient = quantity == COG_LOGPDF_GRAD;
    const float reach = (float)table->reach, most = (float)(COG_MOST_SIGNAL * table->least_width);
    size_t missed = 0;
    cog_part part;
    cog_block block;
    cog_density densities[COG_BLOCK];
    vec sizes[COG_BLOCK], logpdfs[COG_BLOCK];
    for (; start < stop; start += part.n) {
        cog_find_part(hits, start, stop, &part);
        block.count = (part.n + COG_LANES - 1) / COG_LANES;
        COG_FOR (v, block.count) {
            cog_hit p = cog_take_hit(&part, v, &block);
            block.inside[v] = cog_is_plain(p, block.sigma[v], reach, most, &sizes[v]);
        }
        if (table->chart == COG_GAUSSIAN)
            cog_gaussian_densities(table, estimator, &block, gradient, densities);
        else cog_mixture_densities(table, estimator, &block, gradient, densities);
        COG_FOR (v, block.count) {
            cog_prefetch(&part, v);
            logpdfs[v] = densities[v].exponent + cog_log(densities[v].value);
        }
        COG_FOR (v, block.count) {
            const cog_density *d = &densities[v];
            mask answered = block.inside[v] & cog_rounding_is_small(sizes[v], d, logpdfs[v]);
            vec value = quantity == COG_PDF ? cog_exp(logpdfs[v]) : logpdfs[v];
            missed += cog_store(&part, v, answered, value, out);
            if (!gradient) continue;
            vec by_x = 1.0 / d->value, by_a = block.unit[v] * by_x;
            vec slopes[4] = {d->x * by_x, d->a1 * by_a, d->a2 * by_a, d->a3 * by_a};
            for (size_t r = 0; r < 4; r++)
                cog_store(&part, v, answered, slopes[r], out + (r + 1) * row);
        }
    }
    return missed != 0;
}
