/* What the charts share: a vector of hits, its mirror image, and a density with its gradient. */

/* Signals and the neighbours' noise in units of the seed strip's σ. Strip 1 is the RIGHT one. */
typedef struct {
    vec x, a1, a2, a3, sigma1, sigma3;
} cog_hit;

/* The density is e^exponent * value, and its derivatives are e^exponent * (x, a1, a2, a3).
 * The split keeps the far tails from underflowing. */
typedef struct {
    vec exponent, value, x, a1, a2, a3;
} cog_density;

COG_INLINE cog_hit cog_mirror(cog_hit h) {
    return (cog_hit){-h.x, h.a3, h.a2, h.a1, h.sigma3, h.sigma1};
}

/* The density of a mirrored hit, in terms of the hit itself. */
COG_INLINE cog_density cog_mirror_back(cog_density d) {
    return (cog_density){d.exponent, d.value, -d.x, d.a3, d.a2, d.a1};
}

/* Two exponents as the larger one, and the factors (p, q) that bring both densities to it. */
typedef struct {
    vec exponent, p, q;
} cog_blend;

COG_INLINE cog_blend cog_align(vec one, vec other) {
    vec lesser = cog_exp(-cog_abs(one - other));
    mask first = one > other;
    return (cog_blend){cog_max(one, other), cog_pick(first, cog_all(1), lesser),
                       cog_pick(first, lesser, cog_all(1))};
}

COG_INLINE cog_density cog_add(cog_blend b, cog_density one, cog_density other) {
    return (cog_density){b.exponent,
                         b.p * one.value + b.q * other.value,
                         b.p * one.x + b.q * other.x,
                         b.p * one.a1 + b.q * other.a1,
                         b.p * one.a2 + b.q * other.a2,
                         b.p * one.a3 + b.q * other.a3};
}
