/* The densities of the `mixture` and `gaussian` charts, for a block of hits. */

/* Where no square or product in the Gaussian formulas can overflow. */
COG_INLINE mask cog_in_range(cog_hit p) {
    vec least = cog_min(p.sigma1, p.sigma3), most = cog_max(p.sigma1, p.sigma3);
    vec signal = cog_abs(p.a1) + cog_abs(p.a2) + cog_abs(p.a3);
    return (least > (real)1e-9) & (most < 1e9) & (signal < (real)COG_BY_TYPE(1e101, 1e9));
}

/* A strip that the estimator does not read needs no more than one component. */
COG_INLINE cog_noise cog_mixture_noise(const cog_table *table, cog_estimator estimator) {
    return (cog_noise){estimator == COG_XG2L ? cog_normal_law() : table->laws[0], table->laws[1],
                       estimator == COG_XG2R ? cog_normal_law() : table->laws[2]};
}

COG_INLINE void cog_ratio_densities(cog_estimator estimator, cog_noise noise,
                                    const cog_block *block, int gradient, cog_density *sums) {
    for (size_t i = 0; i < noise.one.count; i++)
        for (size_t j = 0; j < noise.two.count; j++)
            for (size_t l = 0; l < noise.three.count; l++) {
                cog_term term = cog_term_at(noise, i, j, l);
                COG_FOR (v, block->count) {
                    cog_density d =
                        cog_gaussian_ratio(estimator, cog_term_hit(term, block->hit[v]));
                    d = cog_times(cog_all(term.weight), cog_term_back(term, d));
                    if (i + j + l) d = cog_add(cog_align(sums[v].exponent, d.exponent), sums[v], d);
                    cog_put(&sums[v], d, gradient);
                }
            }
}

/* Each call has a constant for `gradient`, so that each case gets code of its own. */
COG_INLINE void cog_sum_densities(const cog_table *table, cog_estimator estimator, cog_noise noise,
                                  cog_block *block, int gradient, cog_density *out) {
    COG_FOR (v, COG_BITS == 64 ? block->count : 0) /* single.h has a stricter test */
        block->inside[v] &= cog_in_range(block->hit[v]);
    if (estimator == COG_XG2 && gradient) cog_xg2_densities(table, noise, block, 1, out);
    else if (estimator == COG_XG2) cog_xg2_densities(table, noise, block, 0, out);
    else if (gradient) cog_ratio_densities(estimator, noise, block, 1, out);
    else cog_ratio_densities(estimator, noise, block, 0, out);
}

COG_OUTLINE void cog_mixture_densities(const cog_table *table, cog_estimator estimator,
                                       cog_block *block, int gradient, cog_density *out) {
    cog_sum_densities(table, estimator, cog_mixture_noise(table, estimator), block, gradient, out);
}

/* The `gaussian` chart has the limit `sigma_ratio` on xg2. Floats keep clear of it, so that doubles
 * alone decide what is outside. */
COG_OUTLINE void cog_gaussian_densities(const cog_table *table, cog_estimator estimator,
                                        cog_block *block, int gradient, cog_density *out) {
    real ratio = (real)(table->domain[0] * (1 + COG_BY_TYPE(COG_SLACK, -1e-5)));
    COG_FOR (v, estimator == COG_XG2 ? block->count : 0) {
        cog_hit p = block->hit[v];
        block->inside[v] &= (p.sigma1 <= ratio * p.sigma3) & (p.sigma3 <= ratio * p.sigma1);
    }
    /* The law is a constant here, so its loops and factors compile to nothing. */
    cog_noise normal = {cog_normal_law(), cog_normal_law(), cog_normal_law()};
    cog_sum_densities(table, estimator, normal, block, gradient, out);
}
