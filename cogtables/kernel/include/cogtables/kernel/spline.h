/* Cubic B-splines on even grids of two to four axes. Coefficients are stored as floats, and summed
 * in the kernel's number type: as doubles, a minimiser sees no rounding noise. */

/* Four neighbours along the last axis, which lie side by side in memory; and as many such rows as
 * are summed at once. */
typedef real cog_row __attribute__((vector_size(4 * sizeof(real))));
typedef real cog_rows __attribute__((vector_size(COG_ROWS * sizeof(cog_row))));

/* Where a vector of points lies along one axis: the first of four coefficients, and their weights
 * in the value and in its derivative. */
typedef struct {
    vec first, weight[4], slope[4];
    mask inside;
} cog_span;

/* v counted in cells from the first node, and the derivative of that by v. */
typedef struct {
    vec position, rate;
} cog_position;

COG_INLINE cog_position cog_on_axis(const cog_spline *spline, int a, vec v) {
    const cog_axis *axis = &spline->axes[a];
    real density = (real)((double)(spline->shape[a] - 3) / (axis->upper - axis->lower));
    vec rate = cog_all(density);
    if (axis->scale != 0) {
        real per_scale = (real)(1 / axis->scale);
        vec y = (v - (real)axis->centre) * per_scale, root = cog_sqrt(1.0 + y * y);
        v = cog_flip(cog_log(cog_abs(y) + root), y);
        rate = density * per_scale / root;
    }
    return (cog_position){(v - (real)axis->lower) * density, rate};
}

COG_INLINE void cog_locate(cog_span *span, size_t size, cog_position at, int gradient) {
    real cells = (real)(size - 3);
    vec position = at.position, rate = at.rate;
    span->inside = (position >= (real)-1e-6) & (position <= cells + (real)1e-6);
    /* The clip also turns a NaN into a valid index. */
    span->first = (cog_clip(position - 0.5, 0, cells - 1) + COG_ROUND) - COG_ROUND;
    vec f = position - span->first, g = 1.0 - f, ff = f * f, gg = g * g;
    span->weight[0] = gg * g * (real)(1.0 / 6);
    span->weight[1] = ff * (0.5 * f - 1.0) + (real)(2.0 / 3);
    span->weight[2] = gg * (0.5 * g - 1.0) + (real)(2.0 / 3);
    span->weight[3] = ff * f * (real)(1.0 / 6);
    if (!gradient) return;
    span->slope[0] = rate * gg * -0.5f;
    span->slope[1] = rate * f * (1.5 * f - 2.0);
    span->slope[2] = rate * g * (2.0 - 1.5 * g);
    span->slope[3] = rate * ff * 0.5;
}

/* Sum one point's coefficients over all axes but the last. sums[0] is for the value, and
 * sums[1 + a] for the derivative along axis a. Missing leading axes count as one node. */
COG_INLINE void cog_contract(cog_row sums[4], const float *corner, const size_t *stride,
                             const cog_span *span, int rank, int lane) {
    const cog_span *one = span + (rank > 3 ? rank - 4 : 0), *two = span + (rank > 2 ? rank - 3 : 0);
    const cog_span *three = span + rank - 2;
    int planes = rank > 3 ? 4 : 1, lines = rank > 2 ? 4 : 1;
    const cog_rows none = -(cog_rows){0}; /* the compiler may leave out a sum with -0, but not 0 */
    cog_rows value = none, d_one = none, d_two = none, d_three = none;
    for (int i = 0; i < planes; i++) {
        cog_rows plane = none, plane_two = none, plane_three = none;
#pragma GCC unroll 4
        for (int j = 0; j < lines; j++) {
            cog_rows line = none, line_three = none;
#pragma GCC unroll 4
            for (int k = 0; k < 4; k += COG_ROWS) {
                const float *c = corner + i * stride[0] + j * stride[1] + k * stride[2];
                cog_rows row = COG_WIDEN_ROWS(c, stride[2]);
                line += COG_EACH(three->weight + k, lane) * row;
                line_three += COG_EACH(three->slope + k, lane) * row;
            }
            real weight = rank > 2 ? two->weight[j][lane] : 1;
            plane += weight * line;
            plane_two += two->slope[j][lane] * line;
            plane_three += weight * line_three;
        }
        real weight = rank > 3 ? one->weight[i][lane] : 1;
        value += weight * plane;
        d_one += one->slope[i][lane] * plane;
        d_two += weight * plane_two;
        d_three += weight * plane_three;
    }
    sums[0] = COG_FOLD(value);
    sums[rank - 1] = COG_FOLD(d_three);
    if (rank > 2) sums[rank - 2] = COG_FOLD(d_two);
    if (rank > 3) sums[rank - 3] = COG_FOLD(d_one);
}

/* A vector of points in their cells. A spline is evaluated in the three steps that follow. */
typedef struct {
    cog_span span[4];
    cog_bits offset; /* of the cell's first coefficient */
    mask inside;
    vec rows[4][4]; /* the sums of cog_contract, turned so that each lane is a point again */
} cog_cells;

COG_INLINE void cog_find_cells(cog_cells *cells, const cog_spline *spline, int rank,
                               const cog_position *at, mask wanted, int gradient) {
    vec offset = {0};
#pragma GCC unroll 4
    for (int a = 0; a < rank; a++) {
        cog_locate(&cells->span[a], spline->shape[a], at[a], gradient);
        wanted &= cells->span[a].inside;
        offset = offset * (real)spline->shape[a] + cells->span[a].first;
    }
    const real whole =
        (real)(1ull << COG_MANTISSA); /* a sum with it has the offset in its low bits */
    cells->offset = (cog_bits)(offset + whole) - (cog_bits)cog_all(whole);
    cells->inside = wanted;
}

COG_INLINE void cog_sum_cells(cog_cells *cells, const cog_spline *spline, int rank, int gradient) {
    size_t stride[3] = {0, 0, spline->shape[rank - 1]};
    if (rank > 2) stride[1] = stride[2] * spline->shape[rank - 2];
    if (rank > 3) stride[0] = stride[1] * spline->shape[rank - 3];
    int outputs = gradient ? rank : 1;
    for (int o = 0; o < 4 * outputs; o++) cells->rows[o / 4][o % 4] = cog_all(0);
    for (unsigned lanes = cog_lanes(cells->inside); lanes; lanes &= lanes - 1) {
        int lane = __builtin_ctz(lanes);
        const float *corner = spline->coefficients + cells->offset[lane];
        cog_row sums[4];
        cog_contract(sums, corner, stride, cells->span, rank, lane);
#pragma GCC unroll 16
        for (int o = 0; o < 4 * outputs; o++)
            ((real *)&cells->rows[o / 4][o % 4])[lane] = sums[o / 4][o % 4];
    }
}

COG_INLINE vec cog_cell_values(const cog_cells *cells, int rank, mask wanted, vec *gradient) {
    const cog_span *last = &cells->span[rank - 1];
    if (gradient) {
        for (int a = 0; a < rank - 1; a++) gradient[a] = cog_dot(cells->rows[1 + a], last->weight);
        gradient[rank - 1] = cog_dot(cells->rows[0], last->slope);
    }
    return cog_pick(wanted & ~cells->inside, cog_all(NAN), cog_dot(cells->rows[0], last->weight));
}

/* The spline at the points v[0..rank), in the lanes that are wanted: NaN off the grid, and 0 in the
 * other lanes. Its derivatives go to gradient[0..rank), unless that is null. */
COG_INLINE vec cog_evaluate(const cog_spline *spline, int rank, const vec *v, mask wanted,
                            vec *gradient) {
    cog_position at[4];
    cog_cells cells;
#pragma GCC unroll 4
    for (int a = 0; a < rank; a++) at[a] = cog_on_axis(spline, a, v[a]);
    cog_find_cells(&cells, spline, rank, at, wanted, gradient != NULL);
    cog_sum_cells(&cells, spline, rank, gradient != NULL);
    return cog_cell_values(&cells, rank, wanted, gradient);
}

#if COG_BITS == 64
/* The same for three or four axes, where a call costs little beside the sums. */
COG_OUTLINE vec cog_interpolate(const cog_spline *spline, int rank, const vec *v, mask wanted,
                                vec *gradient) {
    if (!gradient)
        return rank == 3 ? cog_evaluate(spline, 3, v, wanted, NULL)
                         : cog_evaluate(spline, 4, v, wanted, NULL);
    return rank == 3 ? cog_evaluate(spline, 3, v, wanted, gradient)
                     : cog_evaluate(spline, 4, v, wanted, gradient);
}
#endif
