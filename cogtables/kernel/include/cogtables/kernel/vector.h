/* Vectors of COG_LANES numbers, in the terms of each.h. A comparison gives a mask: all ones in the
 * lanes where it holds. */

#define COG_LANES (COG_WIDTH / COG_BITS)

typedef real cog_vec __attribute__((vector_size(COG_WIDTH / 8)));
typedef __typeof__((cog_vec){0} < (cog_vec){0}) cog_mask;
typedef COG_BY_TYPE(uint64_t, uint32_t) cog_bits __attribute__((vector_size(COG_WIDTH / 8)));

#define COG_INLINE static inline __attribute__((always_inline)) COG_TARGET
#define COG_OUTLINE                                                                                \
    static __attribute__((noinline, unused)) COG_TARGET /* big, so compiled once                   \
                                                         */

/* The intrinsic of this width and number type, such as _mm256_max_ps. */
#define COG_X86(name) COG_JOIN(COG_JOIN(_mm, COG_WIDTH), COG_BY_TYPE(_##name##_pd, _##name##_ps))

COG_INLINE vec cog_all(real value) { return value - (vec){0}; }

/* cog_max(a, b) and cog_min(a, b) give b where either is NaN. cog_lanes has a bit for each lane. */
#if COG_WIDTH == 512
#define COG_EVERY_LANE COG_BY_TYPE(0xff, 0xffff)
COG_INLINE unsigned cog_lanes(mask m) {
    return COG_BY_TYPE(_mm512_movepi64_mask, _mm512_movepi32_mask)((__m512i)m);
}
COG_INLINE vec cog_pick(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
COG_INLINE vec cog_max(vec a, vec b) { return COG_X86(maskz_max)(COG_EVERY_LANE, a, b); }
COG_INLINE vec cog_min(vec a, vec b) { return COG_X86(maskz_min)(COG_EVERY_LANE, a, b); }
COG_INLINE vec cog_sqrt(vec a) { return COG_X86(maskz_sqrt)(COG_EVERY_LANE, a); }
#elif COG_WIDTH == 256
COG_INLINE unsigned cog_lanes(mask m) { return (unsigned)COG_X86(movemask)((vec)m); }
COG_INLINE vec cog_pick(mask m, vec a, vec b) { return COG_X86(blendv)(b, a, (vec)m); }
COG_INLINE vec cog_max(vec a, vec b) { return COG_X86(max)(a, b); }
COG_INLINE vec cog_min(vec a, vec b) { return COG_X86(min)(a, b); }
COG_INLINE vec cog_sqrt(vec a) { return COG_X86(sqrt)(a); }
#else
COG_INLINE unsigned cog_lanes(mask m) {
    unsigned lanes = 0;
#pragma GCC unroll 4
    for (int i = 0; i < COG_LANES; i++) lanes |= (unsigned)m[i] & 1u << i;
    return lanes;
}
COG_INLINE vec cog_pick(mask m, vec a, vec b) { return (vec)((m & (mask)a) | (~m & (mask)b)); }
COG_INLINE vec cog_max(vec a, vec b) { return cog_pick(a > b, a, b); }
COG_INLINE vec cog_min(vec a, vec b) { return cog_pick(a < b, a, b); }
COG_INLINE vec cog_sqrt(vec a) {
#pragma GCC unroll 4
    for (int i = 0; i < COG_LANES; i++) a[i] = COG_BY_TYPE(sqrt, sqrtf)(a[i]);
    return a;
}
#endif

/* Four floats in memory as a row of four numbers. */
#undef COG_WIDEN
#if COG_WIDTH > 128
#define COG_WIDEN(c) COG_BY_TYPE(_mm256_cvtps_pd(_mm_loadu_ps(c)), _mm_loadu_ps(c))
#else
#define COG_WIDEN(c) {(c)[0], (c)[1], (c)[2], (c)[3]}
#endif

/* Eight lanes hold two rows, which lie `stride` apart in memory. COG_EACH gives the rows successive
 * weights from one lane of w[], and COG_FOLD adds them up. */
#undef COG_ROWS
#undef COG_WIDEN_ROWS
#undef COG_EACH
#undef COG_FOLD
#if COG_WIDTH == 512 && COG_BITS == 64
#define COG_ROWS 2
#define COG_WIDEN_ROWS(c, stride) _mm512_maskz_cvtps_pd(0xff, cog_two_rows(c, stride))
#define COG_EACH(w, lane) _mm512_mask_blend_pd(0xf0, cog_all((w)[0][lane]), cog_all((w)[1][lane]))
#define COG_FOLD(r)                                                                                \
    (_mm512_maskz_extractf64x4_pd(0xf, r, 0) + _mm512_maskz_extractf64x4_pd(0xf, r, 1))
COG_INLINE __m256 cog_two_rows(const float *c, size_t stride) {
    return _mm256_set_m128(_mm_loadu_ps(c + stride), _mm_loadu_ps(c));
}
#else
#define COG_ROWS 1
#define COG_WIDEN_ROWS(c, stride) COG_WIDEN(c)
#define COG_EACH(w, lane) (w)[0][lane]
#define COG_FOLD(r) (r)
#endif

/* a, with its sign changed where `sign` is negative. */
COG_INLINE vec cog_flip(vec a, vec sign) {
    return (vec)((mask)a ^ ((mask)sign & (mask)cog_all(-0.0)));
}

COG_INLINE vec cog_abs(vec a) { return (vec)((mask)a & ~(mask)cog_all(-0.0)); }

COG_INLINE vec cog_clip(vec a, real low, real high) {
    return cog_min(cog_max(a, cog_all(low)), cog_all(high));
}

/* a where the mask is set, and 0 elsewhere. */
COG_INLINE vec cog_keep(mask m, vec a) { return (vec)(m & (mask)a); }

COG_INLINE mask cog_between(vec a, const double *limits) {
    double slack = COG_SLACK * (fabs(limits[0]) + fabs(limits[1]));
    return (a >= (real)(limits[0] - slack)) & (a <= (real)(limits[1] + slack));
}

COG_INLINE vec cog_dot(const vec a[4], const vec b[4]) {
    return (a[0] * b[0] + a[1] * b[1]) + (a[2] * b[2] + a[3] * b[3]);
}
