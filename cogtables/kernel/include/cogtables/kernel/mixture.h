/* The `mixture` chart, and the `gaussian` chart, which is its case of one component. Each density
 * and distribution function is a weighted sum of Gaussian ones. densities.h has the former. */

#define cog_sum_cdfs COG_NAME(sum_cdfs)
#define cog_mixture_cdfs COG_NAME(mixture_cdfs)
#define cog_gaussian_cdfs COG_NAME(gaussian_cdfs)
#define cog_gaussian_assemble COG_NAME(gaussian_assemble)
#define cog_take_law COG_NAME(take_law)
#define cog_mixture_assemble COG_NAME(mixture_assemble)

/* The distribution functions, and in `negative`, unless it is null, a bound on the probability that
 * the denominator of xg2 is negative. */
COG_OUTLINE void cog_sum_cdfs(const cog_table *table, cog_estimator estimator, cog_block *block,
                              vec *out, vec *negative) {
    cog_noise noise = cog_mixture_noise(table, estimator);
    COG_FOR (v, block->count) {
        block->inside[v] &= cog_in_range(block->hit[v]);
        out[v] = cog_all(0);
    }
    for (size_t i = 0; i < noise.one.count; i++)
        for (size_t j = 0; j < noise.two.count; j++)
            for (size_t l = 0; l < noise.three.count; l++) {
                cog_term term = cog_term_at(noise, i, j, l);
                cog_add_cdfs(&table->wedge, estimator, term, block, out);
                COG_FOR (v, negative ? block->count : 0) {
                    cog_hit p = cog_term_hit(term, block->hit[v]);
                    negative[v] += term.weight * cog_negative_sum(p);
                }
            }
}

COG_INLINE void cog_mixture_cdfs(const cog_table *table, cog_estimator estimator, cog_block *block,
                                 vec *out) {
    vec negative[COG_BLOCK] = {{0}};
    cog_sum_cdfs(table, estimator, block, out, estimator == COG_XG2 ? negative : NULL);
    vec allowed = cog_normal_cdf(cog_all(-table->domain[1]));
    COG_FOR (v, block->count) block->inside[v] &= negative[v] <= allowed;
}

/* The `gaussian` chart has the limit `min_sum` on xg2. */
COG_INLINE void cog_gaussian_cdfs(const cog_table *table, cog_estimator estimator, cog_block *block,
                                  vec *out) {
    double min_sum = table->domain[1] * (1 - COG_SLACK);
    COG_FOR (v, estimator == COG_XG2 ? block->count : 0) {
        cog_hit p = block->hit[v];
        block->inside[v] &= p.a1 + p.a2 >= min_sum * cog_sqrt(p.sigma1 * p.sigma1 + 1.0);
        block->inside[v] &= p.a3 + p.a2 >= min_sum * cog_sqrt(p.sigma3 * p.sigma3 + 1.0);
    }
    cog_sum_cdfs(table, estimator, block, out, NULL);
}

static inline int cog_gaussian_assemble(cog_table *table, cog_arrays all) {
    table->laws[0] = table->laws[1] = table->laws[2] = cog_normal_law();
    table->least_width = 1, table->reach = 1;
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
    static const char *const strips[] = {"right", "center", "left"};
    if (!cog_gaussian_assemble(table, all)) return 0;
    table->least_width = INFINITY;
    for (int i = 0; i < 3; i++) {
        cog_law *law = &table->laws[i];
        if (!cog_take_law(law, all, strips[i])) return 0;
        for (const cog_component *c = law->components; c < law->components + law->count; c++) {
            table->least_width = fmin(table->least_width, c->width);
            table->reach = fmax(table->reach, fabs(c->mean) + c->width);
        }
    }
    return 1;
}
