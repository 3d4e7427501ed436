/* Elementary and normal functions without branches or tables. polynomials.h has their errors. */

#define COG_LN2 ((real)0.6931471805599453)
#define COG_PHI0 ((real)0.3989422804014327) /* the standard normal density at 0 */
#define COG_LOG_PHI0 ((real) - 0.9189385332046727)

/* The bits of a mantissa, and the bias of an exponent. */
#define COG_MANTISSA COG_BY_TYPE(52, 23)
#define COG_BIAS COG_BY_TYPE(1023, 127)

/* Adding this rounds to an integer, which is then in the low bits. */
#define COG_ROUND ((real)(3ull << (COG_MANTISSA - 1)))

/* The sum of c[i] x^i, by Horner's rule in x^2: only half the products wait for each other. */
COG_INLINE vec cog_polynomial(vec x, const real *c, int n) {
    vec square = x * x, sum = n % 2 ? cog_all(c[n - 1]) : c[n - 2] + c[n - 1] * x;
#pragma GCC unroll 8
    for (int i = (n - 1) / 2 * 2 - 2; i >= 0; i -= 2) sum = sum * square + (c[i] + c[i + 1] * x);
    return sum;
}

#define COG_TERMS(name) COG_JOIN(cog_##name##_terms_, COG_BITS)
#define COG_COUNT(name) ((int)(sizeof COG_TERMS(name) / sizeof(real)))
#define COG_POLYNOMIAL(name, x) cog_polynomial(x, COG_TERMS(name), COG_COUNT(name))

/* An exponential in two steps: e^x is e^rest times a power of two. A processor overlaps several
 * passes of a loop only if each is short, so a hot loop takes one step alone. */
typedef struct {
    vec rest, power;
} cog_reduced;

COG_INLINE cog_reduced cog_reduce(vec x) {
    x = cog_max(cog_all(-COG_BIAS * COG_LN2), x); /* there the power's bits are those of 0 */
    vec rounded = x * (1 / COG_LN2) + (COG_ROUND + COG_BIAS);
    vec rest = x - (rounded - (COG_ROUND + COG_BIAS)) * COG_LN2;
    return (cog_reduced){rest, (vec)((cog_bits)rounded << COG_MANTISSA)};
}

COG_INLINE vec cog_expand(cog_reduced x) { return COG_POLYNOMIAL(exp, x.rest) * x.power; }

/* e^x, where that does not overflow. It is 0 below the normal numbers. */
COG_INLINE vec cog_exp(vec x) { return cog_expand(cog_reduce(x)); }

/* ln x for a positive normal x. x - x carries a NaN through. */
COG_INLINE vec cog_log(vec x) {
    cog_bits one = (cog_bits)cog_all(1), root_half = (cog_bits)cog_all((real)0.7071067811865476);
    cog_bits exponent = ((cog_bits)x + (one - root_half)) >> COG_MANTISSA;
    vec mantissa = (vec)((cog_bits)x - (exponent << COG_MANTISSA) + one);
    vec n = (vec)(exponent | (cog_bits)cog_all(COG_ROUND)) - (COG_ROUND + COG_BIAS);
    vec s = (mantissa - 1.0) / (mantissa + 1.0);
    return s * COG_POLYNOMIAL(log, s * s) + (n * COG_LN2 + (x - x));
}

typedef struct {
    vec above, below;
} cog_fraction;

/* Mills' ratio Φ(-k) / φ(k) for k >= 0. Far out it is 1 / k, and its other powers of k cancel. So
 * those are capped, and cannot overflow. */
COG_INLINE cog_fraction cog_mills_fraction(vec k) {
    const real *below = COG_TERMS(mills_below);
    vec capped = cog_min(k, cog_all(COG_BY_TYPE(1e12, 1e5f)));
    return (cog_fraction){COG_POLYNOMIAL(mills_above, capped),
                          below[0] +
                              k * cog_polynomial(capped, below + 1, COG_COUNT(mills_below) - 1)};
}

COG_INLINE vec cog_mills(vec k) {
    cog_fraction mills = cog_mills_fraction(k);
    return mills.above / mills.below;
}

COG_INLINE vec cog_phi(vec z) { return COG_PHI0 * cog_exp(-0.5f * z * z); }

/* Φ(z), the standard normal distribution function. */
COG_INLINE vec cog_normal_cdf(vec z) {
    vec tail = cog_phi(z) * cog_mills(cog_abs(z));
    return cog_pick(z < 0.0, tail, 1.0 - tail);
}
