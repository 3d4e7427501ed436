/* The terms of a mixture. Given one component of each strip's noise, a hit has normal noise. */

/* The components' joint weight, and their means and widths. `unit` is one over the width of the
 * seed strip's component, and the other two widths are times that. */
typedef struct {
    real weight, unit, mean1, mean2, mean3, width1, width3;
} cog_term;

COG_INLINE cog_term cog_term_of(cog_component one, cog_component two, cog_component three) {
    double unit = 1 / two.width;
    return (cog_term){(real)(one.weight * two.weight * three.weight),
                      (real)unit,
                      (real)one.mean,
                      (real)two.mean,
                      (real)three.mean,
                      (real)(one.width * unit),
                      (real)(three.width * unit)};
}

/* A signal with a component's mean. The compiler would keep a product with a constant zero. */
COG_INLINE vec cog_shifted(vec a, real mean, vec sigma) {
    return __builtin_constant_p(mean) && mean == 0 ? a : a + mean * sigma;
}

/* The hit with the components' means in its signals, and their widths in its σ. */
COG_INLINE cog_hit cog_term_hit(cog_term term, cog_hit p) {
    return (cog_hit){p.x,
                     cog_shifted(p.a1, term.mean1, p.sigma1) * term.unit,
                     cog_shifted(p.a2, term.mean2, cog_all(1)) * term.unit,
                     cog_shifted(p.a3, term.mean3, p.sigma3) * term.unit,
                     p.sigma1 * term.width1,
                     p.sigma3 * term.width3};
}

/* The density of that hit, with derivatives by the signals of the hit that it was made from. */
COG_INLINE cog_density cog_term_back(cog_term term, cog_density d) {
    real unit = term.unit;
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
    return cog_term_of(noise.one.components[i], noise.two.components[j], noise.three.components[l]);
}
