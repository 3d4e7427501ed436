/* What is read from a row of levels, in single precision. */

/* The cells in which the level is above -COG_DEPTH, as a row with their nodes. The peak may lie
 * between two nodes, so one more is kept at each end. */
COG_OUTLINE cog_row_of_nodes COG_NAME(trim)(cog_row_of_nodes row, const float *level) {
    const float end = (float)(int)row.nodes - 1;
    vec after = {0}, before = {0}; /* how far the nodes that are kept reach from the other end */
    for (size_t j = 0; j < row.nodes; j += COG_LANES) {
        mask kept = ~(COG_NAME(fetch)(level + j) < (real)-COG_DEPTH);
        vec node = COG_NAME(count_from)(j);
        after = cog_max(after, cog_keep(kept, node + 1.0));
        before = cog_max(before, cog_keep(kept, end + 1 - node));
    }
    float high = COG_NAME(highest_lane)(cog_min(after, cog_all(end)));
    float low = end - COG_NAME(highest_lane)(cog_min(before, cog_all(end)));
    return (cog_row_of_nodes){(size_t)(int)(high - low + 1), row.first + row.step * low, row.step};
}

/* Whether exp(level) differs by at most `most` between any two neighbours. */
COG_OUTLINE int COG_NAME(is_resolved)(size_t n, const float *level, float most) {
    float weight[COG_MAX_NODES + 1];
    vec jump = {0};
    for (size_t j = 0; j < n; j += COG_LANES)
        COG_NAME(stow)(weight + j, cog_exp(COG_NAME(fetch)(level + j)));
    weight[n] = weight[n - 1];
    for (size_t j = 0; j < n; j += COG_LANES)
        jump =
            cog_max(jump, cog_abs(COG_NAME(fetch)(weight + j + 1) - COG_NAME(fetch)(weight + j)));
    return !cog_lanes(jump > most);
}

/* sums[k] = Σ d^k exp(level[j] - tilt·d - precision·d² / 2), with d = j - centre, for k up to 2. */
COG_OUTLINE void COG_NAME(moments)(size_t n, const float *level, float centre, float tilt,
                                   float precision, double sums[3]) {
    vec node = COG_NAME(count_from)(0), zeroth = {0}, first = {0}, second = {0};
    for (size_t j = 0; j < n; j += COG_LANES, node += COG_LANES) {
        vec d = node - centre;
        vec term = cog_exp(COG_NAME(fetch)(level + j) - d * (tilt + 0.5f * precision * d));
        zeroth += term;
        first += term * d;
        second += term * (d * d);
    }
    sums[0] = COG_NAME(sum_of_lanes)(zeroth);
    sums[1] = COG_NAME(sum_of_lanes)(first);
    sums[2] = COG_NAME(sum_of_lanes)(second);
}
