/* Densities in single precision, for the `gaussian` and `mixture` charts. A hit is answered only if
 * its rounding is sure to be small. kernel.h gives all others to loop.h, so nothing here has to
 * know invalid input or the ends of the range. docs/mathematics.md has the estimate. */

/* The signals may be so many σ, at a log density within ±1 and on its peak. */
#define COG_MOST_SIGNAL 160.0f

/* Where the arguments and the density are far from the ends of the floats, and the error of t and k
 * is harmless. That error grows with the signals, and is multiplied by χ in the log density. */
COG_INLINE mask cog_rounding_is_small(const cog_table *table, const cog_block *block, size_t v,
                                      const cog_density *d, vec logpdf) {
    cog_hit p = block->hit[v];
    vec least = cog_min(cog_min(p.sigma1, p.sigma3), cog_all(1)), both = p.sigma1 + p.sigma3;
    vec signal = cog_abs(p.a1) + cog_min(cog_abs(p.x), cog_all(1)) * cog_abs(p.a2) + cog_abs(p.a3) +
                 (real)table->reach * (both + 1.0);
    vec allowed =
        least * cog_max(cog_abs(logpdf), cog_all(1)) * (COG_MOST_SIGNAL * (real)table->least_width);
    mask small = signal * signal * (1.0 - 2.0 * d->exponent) < allowed * allowed;
    mask normal = cog_min(block->sigma[v], cog_min(least, d->value)) > 1e-15f;
    return small & normal & (block->sigma[v] < 1e15f) & (both < 32.0);
}

/* Write `quantity` for the hits from `start` to before `stop`. Returns whether any is NaN. */
COG_OUTLINE int cog_loop(const cog_table *table, cog_estimator estimator, cog_quantity quantity,
                         size_t start, size_t stop, const cog_input *hits, float *out, size_t row) {
    int gradient = quantity == COG_LOGPDF_GRAD;
    size_t missed = 0;
    cog_part part;
    cog_block block;
    cog_density densities[COG_BLOCK];
    for (; start < stop; start += part.n) {
        cog_find_part(hits, start, stop, &part);
        block.count = (part.n + COG_LANES - 1) / COG_LANES;
        COG_FOR (v, block.count) {
            cog_take_hit(&part, v, &block);
            block.inside[v] = cog_all(0) == 0.0;
        }
        if (table->chart == COG_GAUSSIAN)
            cog_gaussian_densities(table, estimator, &block, gradient, densities);
        else cog_mixture_densities(table, estimator, &block, gradient, densities);
        vec logpdfs[COG_BLOCK];
        COG_FOR (v, block.count) logpdfs[v] = densities[v].exponent + cog_log(densities[v].value);
        COG_FOR (v, block.count) {
            const cog_density *d = &densities[v];
            vec logpdf = logpdfs[v];
            mask answered = block.inside[v] & cog_rounding_is_small(table, &block, v, d, logpdf);
            missed +=
                cog_store(&part, v, answered, quantity == COG_PDF ? cog_exp(logpdf) : logpdf, out);
            if (!gradient) continue;
            vec by_x = 1.0 / d->value, by_a = block.unit[v] * by_x;
            vec slopes[4] = {d->x * by_x, d->a1 * by_a, d->a2 * by_a, d->a3 * by_a};
            for (size_t r = 0; r < 4; r++)
                cog_store(&part, v, answered, slopes[r], out + (r + 1) * row);
        }
    }
    return missed != 0;
}
