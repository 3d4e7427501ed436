/* What is read from a row of levels, in single precision. */

/* Keep the cells in which the level is above -COG_DEPTH. The peak may lie between two nodes, so one
 * more stays at each end. */
COG_OUTLINE void COG_NAME(trim)(cog_row_of_nodes *row, const float *level) {
    const float end = (float)((int)row->nodes - 1);
    vec after = {0}, before = {0}; /* how far the nodes that stay reach from the other end */
    vec node = COG_NAME(count_from)(0);
    for (size_t j = 0; j < row->nodes; j += COG_LANES, node += COG_LANES) {
        mask kept = ~(COG_NAME(fetch)(level + j) < (real)-COG_DEPTH);
        after = cog_max(after, cog_keep(kept, node + 1.0));
        before = cog_max(before, cog_keep(kept, end + 1 - node));
    }
    float high = COG_NAME(highest_lane)(cog_min(after, cog_all(end)));
    float low = end - COG_NAME(highest_lane)(cog_min(before, cog_all(end)));
    row->nodes = (size_t)(int)(high - low + 1);
    row->first += row->step * low;
}

/* sums[k] = Σ (j - centre)^k weight[j], for k up to 2. */
COG_INLINE void COG_NAME(moments)(size_t n, const float *weight, float centre, double sums[3]) {
    vec node = COG_NAME(count_from)(0), zeroth = {0}, first = {0}, second = {0};
    for (size_t j = 0; j < n; j += COG_LANES, node += COG_LANES) {
        vec d = node - centre, term = COG_NAME(fetch)(weight + j);
        zeroth += term;
        first += term * d;
        second += term * (d * d);
    }
    sums[0] = COG_NAME(sum_of_lanes)(zeroth);
    sums[1] = COG_NAME(sum_of_lanes)(first);
    sums[2] = COG_NAME(sum_of_lanes)(second);
}

/* Those of exp(level) about the node that is `highest`. Returns the largest difference between
 * neighbouring weights. */
COG_OUTLINE float COG_NAME(own_moments)(size_t n, const float *level, int *highest,
                                        double sums[3]) {
    float weight[COG_MAX_NODES + 1];
    vec node = COG_NAME(count_from)(0), top = {0}, jump = {0};
    for (size_t j = 0; j < n; j += COG_LANES, node += COG_LANES) {
        vec v = COG_NAME(fetch)(level + j);
        top = cog_max(top, cog_keep(v == 0.0, node));
        COG_NAME(stow)(weight + j, cog_exp(v));
    }
    float centre = COG_NAME(highest_lane)(top);
    *highest = (int)centre;
    weight[n] = weight[n - 1];
    for (const float *at = weight; at < weight + n; at += COG_LANES)
        jump = cog_max(jump, cog_abs(COG_NAME(fetch)(at + 1) - COG_NAME(fetch)(at)));
    COG_NAME(moments)(n, weight, centre, sums);
    return COG_NAME(highest_lane)(jump);
}

/* Those of exp(level - tilt·d - precision·d² / 2), where d = j - place. */
COG_OUTLINE void COG_NAME(product_moments)(size_t n, const float *level, float place, float tilt,
                                           float precision, float centre, double sums[3]) {
    float weight[COG_MAX_NODES];
    vec node = COG_NAME(count_from)(0);
    for (size_t j = 0; j < n; j += COG_LANES, node += COG_LANES) {
        vec d = node - place,
            exponent = COG_NAME(fetch)(level + j) - d * (tilt + precision / 2 * d);
        COG_NAME(stow)(weight + j, cog_exp(exponent));
    }
    COG_NAME(moments)(n, weight, centre, sums);
}
