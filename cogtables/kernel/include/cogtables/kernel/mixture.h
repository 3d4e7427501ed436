/* The `mixture` chart, and the `gaussian` chart, which is its case of one component. Each density
 * and distribution function is a weighted sum of Gaussian ones. */

#define cog_in_range COG_NAME(in_range)
#define cog_mixture_noise COG_NAME(mixture_noise)
#define cog_ratio_densities COG_NAME(ratio_densities)
#define cog_sum_densities COG_NAME(sum_densities)
#define cog_mixture_densities COG_NAME(mixture_densities)
#define cog_sum_cdfs COG_NAME(sum_cdfs)
#define cog_mixture_cdfs COG_NAME(mixture_cdfs)
#define cog_gaussian_densities COG_NAME(gaussian_densities)
#define cog_gaussian_cdfs COG_NAME(gaussian_cdfs)
#define cog_gaussian_assemble COG_NAME(gaussian_assemble)
#define cog_take_law COG_NAME(take_law)
#define cog_mixture_assemble COG_NAME(mixture_assemble)

/* Where no square or product in the Gaussian formulas can overflow. */
COG_INLINE mask cog_in_range(cog_hit p) {
    vec least = cog_min(p.sigma1, p.sigma3), most = cog_max(p.sigma1, p.sigma3);
    vec signal = cog_abs(p.a1) + cog_abs(p.a2) + cog_abs(p.a3);
    return (least > 1e-9) & (most < 1e9) & (signal < 1e101);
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
                for (size_t v = 0; v < block->count; v++) {
                    cog_density d =
                        cog_gaussian_ratio(estimator, cog_term_hit(term, block->hit[v]));
                    d = cog_times(cog_all(cog_term_weight(term)), cog_term_back(term, d));
                    if (i + j + l) d = cog_add(cog_align(sums[v].exponent, d.exponent), sums[v], d);
                    cog_put(&sums[v], d, gradient);
                }
            }
}

/* Each call has a constant for `gradient`, so that each case gets code of its own. */
COG_INLINE void cog_sum_densities(const cog_table *table, cog_estimator estimator, cog_noise noise,
                                  cog_block *block, int gradient, cog_density *out) {
    for (size_t v = 0; v < block->count; v++) block->inside[v] &= cog_in_range(block->hit[v]);
    if (estimator == COG_XG2 && gradient) cog_xg2_densities(table, noise, block, 1, out);
    else if (estimator == COG_XG2) cog_xg2_densities(table, noise, block, 0, out);
    else if (gradient) cog_ratio_densities(estimator, noise, block, 1, out);
    else cog_ratio_densities(estimator, noise, block, 0, out);
}

COG_OUTLINE void cog_mixture_densities(const cog_table *table, cog_estimator estimator,
                                       cog_block *block, int gradient, cog_density *out) {
    cog_sum_densities(table, estimator, cog_mixture_noise(table, estimator), block, gradient, out);
}

/* The distribution functions, and in `negative`, unless it is null, a bound on the probability that
 * the denominator of xg2 is negative. */
COG_OUTLINE void cog_sum_cdfs(const cog_table *table, cog_estimator estimator, cog_block *block,
                              vec *out, vec *negative) {
    cog_noise noise = cog_mixture_noise(table, estimator);
    for (size_t v = 0; v < block->count; v++) {
        block->inside[v] &= cog_in_range(block->hit[v]);
        out[v] = cog_all(0);
    }
    for (size_t i = 0; i < noise.one.count; i++)
        for (size_t j = 0; j < noise.two.count; j++)
            for (size_t l = 0; l < noise.three.count; l++) {
                cog_term term = cog_term_at(noise, i, j, l);
                cog_add_cdfs(&table->wedge, estimator, term, block, out);
                for (size_t v = 0; negative && v < block->count; v++) {
                    cog_hit p = cog_term_hit(term, block->hit[v]);
                    negative[v] += cog_term_weight(term) * cog_negative_sum(p);
                }
            }
}

COG_INLINE void cog_mixture_cdfs(const cog_table *table, cog_estimator estimator, cog_block *block,
                                 vec *out) {
    vec negative[COG_BLOCK] = {{0}};
    cog_sum_cdfs(table, estimator, block, out, estimator == COG_XG2 ? negative : NULL);
    vec allowed = cog_normal_cdf(cog_all(-table->domain[1]));
    for (size_t v = 0; v < block->count; v++) block->inside[v] &= negative[v] <= allowed;
}

/* The `gaussian` chart has the limits `sigma_ratio` and `min_sum` on xg2. */

COG_OUTLINE void cog_gaussian_densities(const cog_table *table, cog_estimator estimator,
                                        cog_block *block, int gradient, cog_density *out) {
    double ratio = table->domain[0] * (1 + COG_SLACK);
    for (size_t v = 0; estimator == COG_XG2 && v < block->count; v++) {
        cog_hit p = block->hit[v];
        block->inside[v] &= (p.sigma1 <= ratio * p.sigma3) & (p.sigma3 <= ratio * p.sigma1);
    }
    /* The law is a constant here, so its loops and factors compile to nothing. */
    cog_noise normal = {cog_normal_law(), cog_normal_law(), cog_normal_law()};
    cog_sum_densities(table, estimator, normal, block, gradient, out);
}

COG_INLINE void cog_gaussian_cdfs(const cog_table *table, cog_estimator estimator, cog_block *block,
                                  vec *out) {
    double min_sum = table->domain[1] * (1 - COG_SLACK);
    for (size_t v = 0; estimator == COG_XG2 && v < block->count; v++) {
        cog_hit p = block->hit[v];
        block->inside[v] &= p.a1 + p.a2 >= min_sum * cog_sqrt(p.sigma1 * p.sigma1 + 1.0);
        block->inside[v] &= p.a3 + p.a2 >= min_sum * cog_sqrt(p.sigma3 * p.sigma3 + 1.0);
    }
    cog_sum_cdfs(table, estimator, block, out, NULL);
}

static inline int cog_gaussian_assemble(cog_table *table, cog_arrays all) {
    table->laws[0] = table->laws[1] = table->laws[2] = cog_normal_law();
    if (table->bounds[COG_XG2]) {
        if (!cog_take_spline(&table->branch, all, "branch", 3)) return 0;
        cog_axis lambda = table->branch.axes[0];
        table->max_lambda = lambda.centre + lambda.scale * sinh(lambda.upper);
    }
    return cog_take_domain(table, all, 2, 0) && cog_take_spline(&table->wedge, all, "wedge", 2);
}

static inline int cog_take_law(cog_law *law, cog_arrays all, const char *strip) {
    const cog_array *array = cog_find(all, "components", strip);
    law->count = array ? array->shape[0] : 0;
    law->components = (const cog_component *)cog_doubles(array, law->count, 3);
    return law->components && law->count >= 1 && law->count <= COG_MAX_COMPONENTS;
}

static inline int cog_mixture_assemble(cog_table *table, cog_arrays all) {
    return cog_gaussian_assemble(table, all) && cog_take_law(&table->laws[0], all, "right") &&
           cog_take_law(&table->laws[1], all, "center") &&
           cog_take_law(&table->laws[2], all, "left");
}
