/* Written by scripts/polynomials.py. The constant terms come first, and errors are relative. */
#ifndef COGTABLES_KERNEL_POLYNOMIALS_H
#define COGTABLES_KERNEL_POLYNOMIALS_H
/* clang-format off */

/* e^r for |r| <= ln(2) / 2, to 2e-14 */
static const double cog_exp_terms_64[] = {
    1.0000000000000135e+00,  1.0000000000000013e+00,  4.9999999999438588e-01,
    1.6666666666615648e-01,  4.1666667040551907e-02,  8.3333333673116031e-03,
    1.3888801749656543e-03,  1.9841190647544241e-04,  2.4884459751751116e-05,
    2.7632640675430236e-06,
};

/* 2 artanh(s) / s in s^2, for |s| <= 3 - sqrt(8), to 3e-14 */
static const double cog_log_terms_64[] = {
    1.9999999999999472e+00,  6.6666666679579256e-01,  3.9999994891832380e-01,
    2.8572166145875727e-01,  2.2174249910077490e-01,  1.9608095639753054e-01,
};

/* Φ(-k) / φ(k) for k >= 0, as one over the other, to 2e-12 */
static const double cog_mills_above_terms_64[] = {
    9.6205807997911361e+03,  1.2973447159942309e+04,  8.5639502849178880e+03,
    3.4934648362832859e+03,  9.4278247096540190e+02,  1.6836219509703707e+02,
    1.8581092015613109e+01,  1.0000000000000000e+00,
};
static const double cog_mills_below_terms_64[] = {
    7.6761128861098296e+03,  1.6475965147957140e+04,  1.6140905489171122e+04,
    9.4695289796817724e+03,  3.6598286377517138e+03,  9.6136352569601877e+02,
    1.6936219553119167e+02,  1.8581092013915946e+01,  1.0000000000000000e+00,
};

/* e^r for |r| <= ln(2) / 2, to 1e-07 */
static const float cog_exp_terms_32[] = {
    1.00000008e+00f,  1.00000001e+00f,  4.99988694e-01f,
    1.66665053e-01f,  4.19175072e-02f,  8.36914849e-03f,
};

/* 2 artanh(s) / s in s^2, for |s| <= 3 - sqrt(8), to 1e-07 */
static const float cog_log_terms_32[] = {
    2.00000024e+00f,  6.66522667e-01f,  4.12949092e-01f,
};

/* Φ(-k) / φ(k) for k >= 0, as one over the other, to 2e-06 */
static const float cog_mills_above_terms_32[] = {
    2.28487323e+01f,  1.80395680e+01f,  6.35891727e+00f,
    1.00000000e+00f,
};
static const float cog_mills_below_terms_32[] = {
    1.82306507e+01f,  2.89386160e+01f,  1.90555105e+01f,
    6.35861864e+00f,  1.00000000e+00f,
};

/* clang-format on */
#endif
