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

/* Hits go through the kernel in blocks, one short step of the formulas at a time. Within a step the
 * vectors are independent, so the processor works on some while others wait for a root or a
 * division. A block is as long as still lets its intermediate values stay in the first cache. */
#define COG_BLOCK (2048 / COG_WIDTH)

/* A loop over vectors. Compilers know how few a block has, and would write the step out for each.
 */
#define COG_FOR(v, count)                                                                          \
    _Pragma("GCC unroll 1") for (size_t v = 0, v##_end = count; v < v##_end; v++)

/* `count` vectors of hits, the seed's σ, and one over that. A chart clears `inside` where it has
 * no answer. */
typedef struct {
    size_t count;
    cog_hit hit[COG_BLOCK];
    vec sigma[COG_BLOCK], unit[COG_BLOCK];
    mask inside[COG_BLOCK];
} cog_block;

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

/* `lesser` is e^-|one - other|. */
COG_INLINE cog_blend cog_blend_of(vec one, vec other, vec lesser) {
    mask first = one > other;
    return (cog_blend){cog_max(one, other), cog_pick(first, cog_all(1), lesser),
                       cog_pick(first, lesser, cog_all(1))};
}

COG_INLINE cog_blend cog_align(vec one, vec other) {
    return cog_blend_of(one, other, cog_exp(-cog_abs(one - other)));
}

COG_INLINE cog_density cog_add(cog_blend b, cog_density one, cog_density other) {
    return (cog_density){b.exponent,
                         b.p * one.value + b.q * other.value,
                         b.p * one.x + b.q * other.x,
                         b.p * one.a1 + b.q * other.a1,
                         b.p * one.a2 + b.q * other.a2,
                         b.p * one.a3 + b.q * other.a3};
}

/* d with its value and derivatives times a factor. */
COG_INLINE cog_density cog_times(vec factor, cog_density d) {
    return (cog_density){d.exponent,    factor * d.value, factor * d.x,
                         factor * d.a1, factor * d.a2,    factor * d.a3};
}

/* Derivatives that are not stored are not computed either. */
COG_INLINE void cog_put(cog_density *place, cog_density d, int gradient) {
    if (gradient) *place = d;
    else place->exponent = d.exponent, place->value = d.value;
}
