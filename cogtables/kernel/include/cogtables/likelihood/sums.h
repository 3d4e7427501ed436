/* The loops over a hit's nodes that need exponentials, for one instruction set. The rows are
 * padded to a multiple of the widest vector. */

COG_INLINE vec COG_NAME(fetch)(const double *row) {
    vec v;
    memcpy(&v, row, sizeof v);
    return v;
}

/* weight[j] = exp(value[j] - top) */
COG_OUTLINE void COG_NAME(exponentials)(size_t n, const double *value, double top, double *weight) {
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec v = cog_exp(COG_NAME(fetch)(value + j) - top);
        memcpy(weight + j, &v, sizeof v);
    }
}

/* log Φ(z[j]) and its derivative φ / Φ. Neither underflows. */
COG_OUTLINE void COG_NAME(log_cdfs)(size_t n, const double *z, double *value, double *slope) {
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec k = COG_NAME(fetch)(z + j);
        vec phi = cog_phi(k), mills = cog_mills(cog_abs(k));
        mask lower = k < 0.0;
        /* Below zero, Φ and φ are divided by exp(-z^2 / 2). */
        vec cdf = cog_pick(lower, COG_PHI0 * mills, 1.0 - phi * mills);
        vec logarithm = cog_log(cdf) - cog_keep(lower, 0.5 * k * k);
        vec derivative = cog_pick(lower, cog_all(COG_PHI0), phi) / cdf;
        memcpy(value + j, &logarithm, sizeof logarithm);
        memcpy(slope + j, &derivative, sizeof derivative);
    }
}

/* sums[k] = Σ j^k weight[j] exp(-precision (j - centre)^2 / 2), for k = 0, 1 and 2. */
COG_OUTLINE void COG_NAME(moments)(size_t n, const double *weight, double centre, double precision,
                                   double sums[3]) {
    static const double lanes[] = {0, 1, 2, 3, 4, 5, 6, 7};
    vec node = COG_NAME(fetch)(lanes), zeroth = {0}, first = {0}, second = {0};
    for (size_t j = 0; j < n; j += COG_LANES, node += COG_LANES) {
        vec distance = node - centre;
        vec term = COG_NAME(fetch)(weight + j) * cog_exp(-0.5 * precision * distance * distance);
        zeroth += term;
        first += term * node;
        second += term * node * node;
    }
    sums[0] = sums[1] = sums[2] = 0;
    for (int lane = 0; lane < COG_LANES; lane++) {
        sums[0] += zeroth[lane];
        sums[1] += first[lane];
        sums[2] += second[lane];
    }
}
