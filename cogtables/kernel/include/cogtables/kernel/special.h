/* Elementary and normal functions without branches or tables. Each polynomial interpolates its
 * function at the Chebyshev points of the stated range. */

#define COG_LN2 0.6931471805599453
#define COG_PHI0 0.3989422804014327  /* the standard normal density at 0 */
#define COG_ROUND 6755399441055744.0 /* adding 1.5 * 2^52 rounds to an integer in the low bits */

/* The sum of c[i] x^i for an even n up to 16, by Estrin's scheme: neighbouring terms are paired
 * again and again, so that few products wait for each other. */
COG_INLINE vec cog_polynomial(vec x, const double *c, int n) {
    vec terms[8];
    n /= 2;
#pragma GCC unroll 8
    for (int i = 0; i < n; i++) terms[i] = c[2 * i] + c[2 * i + 1] * x;
#pragma GCC unroll 3
    for (int level = 0; level < 3; level++) {
        x *= x;
#pragma GCC unroll 4
        for (int i = 0; i < n; i += 2)
            terms[i / 2] = i + 1 < n ? terms[i] + terms[i + 1] * x : terms[i];
        n = (n + 1) / 2;
    }
    return terms[0];
}

/* e^x for x < 709, good to 1e-13. It is 0 below the normal numbers. */
COG_INLINE vec cog_exp(vec x) {
    /* |r| <= ln(2) / 2 */
    static const double c[] = {1.0000000000000135,    1.0000000000000013,    0.4999999999943859,
                               0.16666666666615648,   0.04166666704055191,   0.008333333367311603,
                               0.0013888801749656543, 0.0001984119064754424, 2.4884459751751116e-05,
                               2.7632640675430236e-06};
    vec rounded = x * (1 / COG_LN2) + COG_ROUND, r = x - (rounded - COG_ROUND) * COG_LN2;
    vec power = (vec)(((cog_bits)rounded + 1023) << 52);
    return cog_keep(~(x < -708.0), cog_polynomial(r, c, 10) * power);
}

/* ln x for a positive normal x, good to 1e-14. x - x carries a NaN through. */
COG_INLINE vec cog_log(vec x) {
    /* 2 artanh(s) / s in s^2, for |s| <= 3 - sqrt(8) */
    static const double c[] = {1.9999999999999472,  0.6666666667957926, 0.3999999489183238,
                               0.28572166145875727, 0.2217424991007749, 0.19608095639753048};
    cog_bits one = (cog_bits)cog_all(1.0), offset = one - (cog_bits)cog_all(0.7071067811865476);
    cog_bits exponent = ((cog_bits)x + offset) >> 52;
    vec mantissa = (vec)((cog_bits)x - (exponent << 52) + one);
    vec n = (vec)(exponent | (cog_bits)cog_all(COG_ROUND)) - (COG_ROUND + 1023);
    vec s = (mantissa - 1.0) / (mantissa + 1.0);
    return s * cog_polynomial(s * s, c, 6) + (n * COG_LN2 + (x - x));
}

/* Mills' ratio Φ(-k) / φ(k) for k >= 0, good to 3e-12. */
COG_INLINE vec cog_mills(vec k) {
    /* (4 + k) times the ratio, in (4 - k) / (4 + k) from -1 to 1 */
    static const double c[] = {
        1.8932190633029249,     1.523770910812634,      0.9704095555816841,
        0.46754096394013994,    0.15139174706488887,    0.018900430966189548,
        -0.00872216930391778,   -0.004087694679921842,  0.00033372243025378383,
        0.0005786246041507278,  -3.566591500202125e-06, -8.667671075631916e-05,
        1.2270691318767353e-07, 1.3073325239452437e-05, -2.0056405249142538e-07,
        -1.3576330169337914e-06};
    vec q = 1.0 / (4.0 + k);
    return q * cog_polynomial(8.0 * q - 1.0, c, 16);
}

COG_INLINE vec cog_phi(vec z) { return COG_PHI0 * cog_exp(-0.5 * z * z); }

/* Φ(z), the standard normal distribution function. */
COG_INLINE vec cog_normal_cdf(vec z) {
    vec tail = cog_phi(z) * cog_mills(cog_abs(z));
    return cog_pick(z < 0.0, tail, 1.0 - tail);
}
