/* From the shape of a response to the fractions of one folded cluster. The nodes of both are
 * equally far apart, so a strip's shares at all impact points are a difference of shifted rows of
 * its integral F. */

/* A strip's share at node j and those after it, times the track's width. */
COG_INLINE vec COG_NAME(share)(const double *const F[2], const double rest[2], int j) {
    vec low = COG_NAME(fetch)(F[0] + j), high = COG_NAME(fetch)(F[1] + j);
    low += rest[0] * (COG_NAME(fetch)(F[0] + j + 1) - low);
    high += rest[1] * (COG_NAME(fetch)(F[1] + j + 1) - high);
    return cog_max(high - low, cog_all(0));
}

/* The neighbours' rows of a response of COG_OWN_NODES, for impact points from the block's centre.
 */
COG_OUTLINE void COG_NAME(own_fractions)(const double *integral, double width, int block,
                                         double *fractions) {
    /* For each strip, the rows of F at the track's two ends. Strips lie whole nodes apart, so the
     * rests beyond those rows are the same for all. */
    const double *F[COG_MAX_STRIPS + 2][2];
    double rest[2];
    for (int end = 0; end < 2; end++) {
        double shift = (block + 1) / 2.0 + (end - 0.5) * width;
        double place = COG_OWN_ROW + (shift + COG_SHAPE_REACH - COG_RESPONSE_REACH) * COG_PER_PITCH;
        int node = (int)(place + COG_MAX_STRIPS * COG_PER_PITCH) - COG_MAX_STRIPS * COG_PER_PITCH;
        rest[end] = place - node;
        for (int strip = 0; strip <= block + 1; strip++, node -= COG_PER_PITCH)
            F[strip][end] =
                integral + (int)cog_within(node, 0, COG_INTEGRAL_NODES - COG_OWN_ROW - 1);
    }
    for (int j = 0; j < COG_OWN_NODES; j += COG_LANES) {
        vec left = COG_NAME(share)(F[0], rest, j), right = COG_NAME(share)(F[block + 1], rest, j);
        vec whole = left + right + COG_LEAST_FRACTION * width;
        for (int strip = 1; strip <= block; strip++) whole += COG_NAME(share)(F[strip], rest, j);
        vec per_whole = 1.0 / whole;
        COG_NAME(stow)(fractions + COG_RIGHT * COG_OWN_NODES + j, right * per_whole);
        COG_NAME(stow)(fractions + COG_LEFT * COG_OWN_NODES + j, left * per_whole);
    }
}
