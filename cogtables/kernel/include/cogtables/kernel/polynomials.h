/* Written by scripts/polynomials.py. Each polynomial interpolates its function at the Chebyshev
 * points of its range. The constant term comes first. */
#ifndef COGTABLES_KERNEL_POLYNOMIALS_H
#define COGTABLES_KERNEL_POLYNOMIALS_H
/* clang-format off */

/* e^r, for |r| <= ln(2) / 2 */
static const double cog_exp_terms_64[] = { /* to 2e-14 */
    1.0000000000000135e+00,  1.0000000000000013e+00,  4.9999999999438588e-01,
    1.6666666666615648e-01,  4.1666667040551907e-02,  8.3333333673116031e-03,
    1.3888801749656543e-03,  1.9841190647544241e-04,  2.4884459751751116e-05,
    2.7632640675430236e-06,
};
static const float cog_exp_terms_32[] = { /* to 1e-07 */
    1.00000008e+00f,  1.00000001e+00f,  4.99988694e-01f,
    1.66665053e-01f,  4.19175072e-02f,  8.36914849e-03f,
};

/* 2 artanh(s) / s in s^2, for |s| <= 3 - sqrt(8) */
static const double cog_log_terms_64[] = { /* to 3e-14 */
    1.9999999999999472e+00,  6.6666666679579256e-01,  3.9999994891832380e-01,
    2.8572166145875727e-01,  2.2174249910077490e-01,  1.9608095639753054e-01,
};
static const float cog_log_terms_32[] = { /* to 1e-07 */
    2.00000024e+00f,  6.66522667e-01f,  4.12949092e-01f,
};

/* (4 + k) Φ(-k) / φ(k) in (4 - k) / (4 + k), for k >= 0 */
static const double cog_mills_terms_64[] = { /* to 3e-12 */
    1.8932190633029249e+00,  1.5237709108126340e+00,  9.7040955558168407e-01,
    4.6754096394013994e-01,  1.5139174706488887e-01,  1.8900430966189548e-02,
   -8.7221693039177799e-03, -4.0876946799218421e-03,  3.3372243025378383e-04,
    5.7862460415072784e-04, -3.5665915002021249e-06, -8.6676710756319165e-05,
    1.2270691318767353e-07,  1.3073325239452437e-05, -2.0056405249142538e-07,
   -1.3576330169337914e-06,
};
static const float cog_mills_terms_32[] = { /* to 1e-06 */
    1.89321651e+00f,  1.52376750e+00f,  9.70491155e-01f,
    4.67650669e-01f,  1.50982937e-01f,  1.83382710e-02f,
   -8.06484671e-03f, -3.13114408e-03f,
};

/* clang-format on */
#endif
