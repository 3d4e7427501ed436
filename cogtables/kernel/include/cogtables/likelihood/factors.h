/* Two loops that need the range of a double. Their rows are padded. */

/* log Φ(z[j]) and its derivative φ / Φ. Neither underflows. */
COG_OUTLINE void COG_NAME(log_cdfs)(size_t n, const double *z, double *value, double *slope) {
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec k = COG_NAME(fetch)(z + j);
        vec phi = cog_phi(k), mills = cog_mills(cog_abs(k));
        mask lower = k < 0.0;
        /* Below zero, Φ and φ are divided by exp(-z^2 / 2). */
        vec cdf = cog_pick(lower, COG_PHI0 * mills, 1.0 - phi * mills);
        COG_NAME(stow)(value + j, cog_log(cdf) - cog_keep(lower, 0.5 * k * k));
        COG_NAME(stow)(slope + j, cog_pick(lower, cog_all(COG_PHI0), phi) / cdf);
    }
}

/* product[k] *= factor(node[k]), which is linear between n nodes. */
COG_OUTLINE void COG_NAME(multiply)(size_t n, const double *factor, size_t count,
                                    const double *node, double *product) {
    for (size_t k = 0; k < count; k += COG_LANES) {
        int below[COG_LANES];
        vec place = cog_clip(COG_NAME(fetch)(node + k), 0, (double)(n - 1) - 1e-9), f[2];
        vec rest = place - COG_NAME(round_down)(place, below);
        COG_NAME(fetch_pairs)(factor, below, 0, f);
        COG_NAME(stow)(product + k, COG_NAME(fetch)(product + k) * (f[0] + rest * (f[1] - f[0])));
    }
}
