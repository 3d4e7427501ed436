/* The loops over a hit's nodes that need exponentials, for one instruction set. The rows are
 * padded to a multiple of the widest vector. */

COG_INLINE vec COG_NAME(fetch)(const double *row) {
    vec v;
    memcpy(&v, row, sizeof v);
    return v;
}

/* row[at] and row[at + 1] for each lane. Compilers would load each number by itself. */
COG_INLINE void COG_NAME(fetch_pairs)(const double *row, const int *at, vec pair[2]) {
#if COG_LANES == 2
    pair[0] = (vec){row[at[0]], row[at[1]]}, pair[1] = (vec){row[at[0] + 1], row[at[1] + 1]};
#elif COG_LANES == 4
    __m256d even = _mm256_set_m128d(_mm_loadu_pd(row + at[2]), _mm_loadu_pd(row + at[0]));
    __m256d odd = _mm256_set_m128d(_mm_loadu_pd(row + at[3]), _mm_loadu_pd(row + at[1]));
    pair[0] = _mm256_unpacklo_pd(even, odd), pair[1] = _mm256_unpackhi_pd(even, odd);
#else
    cog_vec_256_64 a[2], b[2];
    cog_fetch_pairs_256_64(row, at, a);
    cog_fetch_pairs_256_64(row, at + 4, b);
#pragma GCC unroll 2
    for (int k = 0; k < 2; k++)
        pair[k] = (vec){a[k][0], a[k][1], a[k][2], a[k][3], b[k][0], b[k][1], b[k][2], b[k][3]};
#endif
}

/* Split places that are not negative into whole numbers and the rests, which it returns. */
COG_INLINE vec COG_NAME(split)(vec place, int *whole) {
    typedef int wholes __attribute__((vector_size(4 * COG_LANES)));
    wholes below = __builtin_convertvector(place, wholes);
    memcpy(whole, &below, sizeof below);
    return place - __builtin_convertvector(below, vec);
}

/* product[k] *= scale * weight(node[k]) + floor, where weight(...) is linear between n nodes. */
COG_OUTLINE void COG_NAME(multiply)(size_t n, const double *weight, double scale, double floor,
                                    size_t count, const double *node, double *product) {
    for (size_t k = 0; k < count; k += COG_LANES) {
        int below[COG_LANES];
        vec place = cog_clip(COG_NAME(fetch)(node + k), 0, (double)(n - 1) - 1e-9), w[2];
        vec rest = COG_NAME(split)(place, below);
        COG_NAME(fetch_pairs)(weight, below, w);
        vec v = COG_NAME(fetch)(product + k) * (scale * (w[0] + rest * (w[1] - w[0])) + floor);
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
