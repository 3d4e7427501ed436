/* Moving numbers between rows and lanes. Of the likelihood, only this file knows instruction sets.
 */

COG_INLINE vec COG_NAME(fetch)(const real *row) {
    vec v;
    memcpy(&v, row, sizeof v);
    return v;
}

COG_INLINE void COG_NAME(stow)(real *row, vec v) { memcpy(row, &v, sizeof v); }

/* j, j + 1 and so on. */
COG_INLINE vec COG_NAME(count_from)(size_t j) {
    static const real lanes[] = {0, 1, 2, 3, 4, 5, 6, 7};
    return COG_NAME(fetch)(lanes) + (real)(int)j;
}

/* The whole parts of places that are not negative, both in `whole` and as the result. */
COG_INLINE vec COG_NAME(round_down)(vec place, int *whole) {
    typedef int wholes __attribute__((vector_size(4 * COG_LANES)));
    wholes below = __builtin_convertvector(place, wholes);
    memcpy(whole, &below, sizeof below);
    return __builtin_convertvector(below, vec);
}

/* Lane i takes the number of lane i ^ span. After each span in turn, every lane has met all. */
COG_INLINE vec COG_NAME(swap)(vec v, int span) {
#if COG_LANES == 2
    return (vec){v[span], v[1 ^ span]};
#elif COG_LANES == 4
    return (vec){v[span], v[1 ^ span], v[2 ^ span], v[3 ^ span]};
#else
    return (vec){v[span],     v[1 ^ span], v[2 ^ span], v[3 ^ span],
                 v[4 ^ span], v[5 ^ span], v[6 ^ span], v[7 ^ span]};
#endif
}

COG_INLINE real COG_NAME(sum_of_lanes)(vec v) {
    if (COG_LANES > 4) v += COG_NAME(swap)(v, 4 % COG_LANES);
    if (COG_LANES > 2) v += COG_NAME(swap)(v, 2 % COG_LANES);
    return (v + COG_NAME(swap)(v, 1))[0];
}

COG_INLINE real COG_NAME(highest_lane)(vec v) {
    if (COG_LANES > 4) v = cog_max(v, COG_NAME(swap)(v, 4 % COG_LANES));
    if (COG_LANES > 2) v = cog_max(v, COG_NAME(swap)(v, 2 % COG_LANES));
    return cog_max(v, COG_NAME(swap)(v, 1))[0];
}

#if COG_BITS == 64
/* row[at + k] and the next number, for each lane. Compilers would load each by itself. */
COG_INLINE void COG_NAME(fetch_pairs)(const double *row, const int *at, int k, vec pair[2]) {
#if COG_LANES == 2
    const double *one = row + at[0] + k, *two = row + at[1] + k;
    pair[0] = (vec){one[0], two[0]}, pair[1] = (vec){one[1], two[1]};
#elif COG_LANES == 4
    __m256d even = _mm256_set_m128d(_mm_loadu_pd(row + at[2] + k), _mm_loadu_pd(row + at[0] + k));
    __m256d odd = _mm256_set_m128d(_mm_loadu_pd(row + at[3] + k), _mm_loadu_pd(row + at[1] + k));
    pair[0] = _mm256_unpacklo_pd(even, odd), pair[1] = _mm256_unpackhi_pd(even, odd);
#else
    cog_vec_256_64 a[2], b[2];
    cog_fetch_pairs_256_64(row, at, k, a);
    cog_fetch_pairs_256_64(row, at + 4, k, b);
#pragma GCC unroll 2
    for (int i = 0; i < 2; i++)
        pair[i] = (vec){a[i][0], a[i][1], a[i][2], a[i][3], b[i][0], b[i][1], b[i][2], b[i][3]};
#endif
}
#endif

/* row[at - 1] to row[at + 2] for each lane. */
COG_INLINE void COG_NAME(fetch_around)(const double *row, const int *at, vec four[4]) {
#if COG_BITS == 64
    COG_NAME(fetch_pairs)(row, at, -1, four);
    COG_NAME(fetch_pairs)(row, at, 1, four + 2);
#elif COG_LANES == 4
#pragma GCC unroll 4
    for (int k = -1; k < 3; k++)
        four[k + 1] = (vec){(real)row[at[0] + k], (real)row[at[1] + k], (real)row[at[2] + k],
                            (real)row[at[3] + k]};
#else
    __m256 r[4]; /* each half of these is a 4 × 4 matrix, to be transposed */
#pragma GCC unroll 4
    for (int k = 0; k < 4; k++)
        r[k] = _mm256_set_m128(_mm256_cvtpd_ps(_mm256_loadu_pd(row + at[k + 4] - 1)),
                               _mm256_cvtpd_ps(_mm256_loadu_pd(row + at[k] - 1)));
    __m256 low[2] = {_mm256_unpacklo_ps(r[0], r[1]), _mm256_unpacklo_ps(r[2], r[3])};
    __m256 high[2] = {_mm256_unpackhi_ps(r[0], r[1]), _mm256_unpackhi_ps(r[2], r[3])};
    four[0] = _mm256_shuffle_ps(low[0], low[1], 0x44);
    four[1] = _mm256_shuffle_ps(low[0], low[1], 0xee);
    four[2] = _mm256_shuffle_ps(high[0], high[1], 0x44);
    four[3] = _mm256_shuffle_ps(high[0], high[1], 0xee);
#endif
}
