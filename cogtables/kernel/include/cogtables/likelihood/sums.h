/* The loops over a hit's nodes that need exponentials, for one instruction set. The rows are
 * padded to a multiple of the widest vector. */

COG_INLINE vec COG_NAME(fetch)(const double *row) {
    vec v;
    memcpy(&v, row, sizeof v);
    return v;
}

/* row[place] and row[place + 1] for each lane's place, which is a whole number. */
COG_INLINE void COG_NAME(fetch_pairs)(const double *row, vec place, vec pair[2]) {
    typedef int whole __attribute__((vector_size(4 * COG_LANES)));
    whole at = __builtin_convertvector(place, whole);
#if COG_LANES == 2
    pair[0] = (vec){row[at[0]], row[at[1]]}, pair[1] = (vec){row[at[0] + 1], row[at[1] + 1]};
#else
    /* Compilers would load each number by itself. */
    __m256d four[2][COG_LANES / 4];
#pragma GCC unroll 2
    for (int i = 0; i < COG_LANES; i += 4) {
        __m256d even = _mm256_set_m128d(_mm_loadu_pd(row + at[i + 2]), _mm_loadu_pd(row + at[i]));
        __m256d odd =
            _mm256_set_m128d(_mm_loadu_pd(row + at[i + 3]), _mm_loadu_pd(row + at[i + 1]));
        four[0][i / 4] = _mm256_unpacklo_pd(even, odd),
                    four[1][i / 4] = _mm256_unpackhi_pd(even, odd);
    }
#pragma GCC unroll 2
    for (int k = 0; k < 2; k++) {
        __m256d a = four[k][0], b = four[k][COG_LANES / 4 - 1];
        (void)b;
#if COG_LANES == 4
        pair[k] = a;
#else
        pair[k] = (vec){a[0], a[1], a[2], a[3], b[0], b[1], b[2], b[3]};
#endif
    }
#endif
}

/* The largest whole number below x, or x itself. At a whole x it may be either. */
COG_INLINE vec COG_NAME(whole_below)(vec x) { return (x - 0.5 + COG_ROUND) - COG_ROUND; }

/* product[k] *= scale * weight(node[k]) + floor, where weight(...) is linear between n nodes. */
COG_OUTLINE void COG_NAME(multiply)(size_t n, const double *weight, double scale, double floor,
                                    size_t count, const double *node, double *product) {
    for (size_t k = 0; k < count; k += COG_LANES) {
        vec place = cog_clip(COG_NAME(fetch)(node + k), 1e-9, (double)(n - 1) - 1e-9), w[2];
        vec below = COG_NAME(whole_below)(place);
        COG_NAME(fetch_pairs)(weight, below, w);
        vec v = COG_NAME(fetch)(product + k) *
                (scale * (w[0] + (place - below) * (w[1] - w[0])) + floor);
        memcpy(product + k, &v, sizeof v);
    }
}

/* The highest of n values, or NaN if one is NaN or infinite upwards. */
COG_OUTLINE double COG_NAME(highest)(size_t n, const double *value) {
    vec top = cog_all(-INFINITY);
    mask bad = top > 0.0;
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec v = COG_NAME(fetch)(value + j);
        top = cog_max(v, top);
        bad |= ~(v < INFINITY);
    }
    double highest = top[0];
    for (int lane = 1; lane < COG_LANES; lane++) highest = cog_larger(top[lane], highest);
    return cog_lanes(bad) ? NAN : highest;
}

/* weight[j] = exp(value[j] - top). Returns whether no two neighbours differ by more than `most`. */
COG_OUTLINE int COG_NAME(exponentials)(size_t n, const double *value, double top, double most,
                                       double *weight) {
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec v = cog_exp(COG_NAME(fetch)(value + j) - top);
        memcpy(weight + j, &v, sizeof v);
    }
    unsigned jumps = 0;
    for (size_t j = 0; j < n; j += COG_LANES) {
        const double *at = weight + (j ? j - 1 : 0);
        jumps |= cog_lanes(cog_abs(COG_NAME(fetch)(at + 1) - COG_NAME(fetch)(at)) > most);
    }
    return !jumps;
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
        vec term = COG_NAME(fetch)(weight + j);
        if (precision > 0) term *= cog_exp(-0.5 * precision * distance * distance);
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
