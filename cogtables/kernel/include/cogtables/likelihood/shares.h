/* From the shape of a response to the fractions of one folded cluster. The nodes of both are
 * equally far apart, so a strip's shares at all impact points are a difference of shifted rows of
 * F. */

/* Add sign·F(ε + shift) at the cluster's nodes ε. */
COG_INLINE void COG_NAME(add_integral)(const double *integral, double shift, double sign,
                                       double *sum) {
    double place = COG_OWN_ROW + (shift + COG_SHAPE_REACH - COG_RESPONSE_REACH) * COG_PER_PITCH;
    place = cog_within(place, 0, COG_INTEGRAL_NODES - COG_OWN_ROW - 1);
    const double *F = integral + (int)place, next = sign * (place - (int)place), own = sign - next;
    for (int j = 0; j < COG_OWN_ROW; j += COG_LANES) {
        vec term = own * COG_NAME(fetch)(F + j) + next * COG_NAME(fetch)(F + j + 1);
        COG_NAME(stow)(sum + j, COG_NAME(fetch)(sum + j) + term);
    }
}

/* The neighbours' rows of a response of COG_OWN_NODES, for impact points from the block's centre.
 */
COG_OUTLINE void COG_NAME(own_fractions)(const double *integral, double width, int block,
                                         double *fractions) {
    double share[COG_STRIPS][COG_OWN_ROW] = {{0}};
    for (int strip = 0; strip <= block + 1; strip++) {
        double *sum = share[strip == 0 ? COG_LEFT : strip > block ? COG_RIGHT : COG_CENTER];
        double shift = (block + 1) / 2.0 - strip;
        COG_NAME(add_integral)(integral, shift + width / 2, 1, sum);
        COG_NAME(add_integral)(integral, shift - width / 2, -1, sum);
    }
    for (int j = 0; j < COG_OWN_ROW; j += COG_LANES) {
        vec right = cog_max(COG_NAME(fetch)(share[COG_RIGHT] + j), cog_all(0));
        vec left = cog_max(COG_NAME(fetch)(share[COG_LEFT] + j), cog_all(0));
        vec centre = COG_NAME(fetch)(share[COG_CENTER] + j) + COG_LEAST_FRACTION * width;
        vec per_whole = 1.0 / (right + centre + left);
        COG_NAME(stow)(fractions + COG_RIGHT * COG_OWN_NODES + j, right * per_whole);
        COG_NAME(stow)(fractions + COG_LEFT * COG_OWN_NODES + j, left * per_whole);
    }
}
