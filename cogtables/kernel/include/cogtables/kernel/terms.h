/* The terms of a mixture. Given one component of each strip's noise, a hit has normal noise. */

typedef struct {
    cog_component one, two, three;
} cog_term;

COG_INLINE double cog_term_weight(cog_term term) {
    return term.one.weight * term.two.weight * term.three.weight;
}

/* A signal with a component's mean. The compiler would keep a product with a constant zero. */
COG_INLINE vec cog_shifted(vec a, double mean, vec sigma) {
    return __builtin_constant_p(mean) && mean == 0 ? a : a + mean * sigma;
}

/* The hit with the components' means in its signals, and their widths in its σ. */
COG_INLINE cog_hit cog_term_hit(cog_term term, cog_hit p) {
    double unit = 1 / term.two.width;
    return (cog_hit){p.x,
                     cog_shifted(p.a1, term.one.mean, p.sigma1) * unit,
                     cog_shifted(p.a2, term.two.mean, cog_all(1)) * unit,
                     cog_shifted(p.a3, term.three.mean, p.sigma3) * unit,
                     p.sigma1 * (term.one.width * unit),
                     p.sigma3 * (term.three.width * unit)};
}

/* The density of that hit, with derivatives by the signals of the hit that it was made from. */
COG_INLINE cog_density cog_term_back(cog_term term, cog_density d) {
    double unit = 1 / term.two.width;
    return (cog_density){d.exponent, d.value, d.x, d.a1 * unit, d.a2 * unit, d.a3 * unit};
}

/* Normal noise is the mixture of one component. */
COG_INLINE cog_law cog_normal_law(void) {
    static const cog_component only = {1, 1, 0};
    return (cog_law){&only, 1};
}

/* The laws of strips 1, 2 and 3. */
typedef struct {
    cog_law one, two, three;
} cog_noise;

COG_INLINE size_t cog_term_count(cog_noise noise) {
    return noise.one.count * noise.two.count * noise.three.count;
}

COG_INLINE cog_term cog_term_at(cog_noise noise, size_t i, size_t j, size_t l) {
    return (cog_term){noise.one.components[i], noise.two.components[j], noise.three.components[l]};
}
