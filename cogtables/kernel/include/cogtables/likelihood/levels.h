/* A level is a log density less the highest of its row. Those that matter are small, so a float
 * holds them, whichever number type they were found in. Rows are whole vectors. */

/* Returns the highest value, or NaN if one is NaN or infinite upwards. */
COG_OUTLINE double COG_NAME(take_levels)(size_t n, const real *value, float *level) {
    typedef float levels __attribute__((vector_size(4 * COG_LANES)));
    vec tops = cog_all(-INFINITY);
    mask bad = tops > 0.0;
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec v = COG_NAME(fetch)(value + j);
        tops = cog_max(v, tops);
        bad |= ~(v < INFINITY);
    }
    real top = COG_NAME(highest_lane)(tops);
    for (size_t j = 0; j < n; j += COG_LANES) {
        levels v = __builtin_convertvector(COG_NAME(fetch)(value + j) - top, levels);
        memcpy(level + j, &v, sizeof v);
    }
    return cog_lanes(bad) ? NAN : top;
}

/* The signals at a row's nodes, in units of the seed's σ, and the logarithm of the fade there.
 * The fractions of a scan may be `known`. */
COG_INLINE void COG_NAME(survey)(const cog_cluster *c, const cog_row_of_nodes *row,
                                 const double *known, COG_SIGNALS *s, real *fade) {
    const real first = (real)row->first, step = (real)row->step;
    const real low = (real)c->low, high = (real)c->high;
    const int fades = !(row->first >= c->low && row->first + cog_length(row) <= c->high);
    real impact[COG_MAX_NODES];
    size_t j = 0;
    do {
        vec at = first + step * COG_NAME(count_from)(j), beyond = {0};
        if (fades) {
            beyond = cog_max(beyond, cog_max(low - at, at - high)) * (real)(1 / COG_FADE);
            beyond = cog_min(cog_all(1e7), beyond); /* its cube stays finite, and a NaN stays NaN */
            beyond *= -beyond * beyond;
        }
        COG_NAME(stow)(impact + j, at);
        COG_NAME(stow)(fade + j, beyond);
    } while ((j += COG_LANES) < row->nodes);
    if (known) {
        for (int i = COG_RIGHT; i <= COG_LEFT; i += COG_LEFT)
            for (j = 0; j < COG_SCAN_NODES; j++) s->a[i][j] = (real)known[i * COG_SCAN_NODES + j];
        COG_NAME(charge_strips)(c, (real)(c->charge * c->unit), COG_SCAN_NODES, 0, s);
    } else {
        COG_NAME(find_signals)(c, c->charge * c->unit, row->nodes, impact, 0, s);
    }
}

/* The levels of -χ² / 2 and the fade: of the log density but for its slowly varying factors. Where
 * t changes its sign before the next node, a peak lies between the two, and t counts as 0. */
COG_OUTLINE void COG_NAME(rough_levels)(const cog_cluster *c, const cog_misfit *m,
                                        const cog_row_of_nodes *row, const double *known,
                                        float *level) {
    COG_SIGNALS s;
    real value[COG_MAX_NODES], off[COG_MAX_NODES + 1];
    size_t n = row->nodes;
    COG_NAME(survey)(c, row, known, &s, value);
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec t = {0}, chi2 = {0};
#pragma GCC unroll 3
        for (int i = 0; i < COG_STRIPS; i++) {
            vec a = COG_NAME(fetch)(s.a[i] + j);
            vec excess = cog_max(a - (real)m->limit[i], cog_all(0)) * (real)m->scale[i];
            t += (real)m->lever[i] * a;
            chi2 += excess * excess;
        }
        COG_NAME(stow)(value + j, COG_NAME(fetch)(value + j) - 0.5 * chi2);
        COG_NAME(stow)(off + j, t);
    }
    off[n] = off[n - 1];
    for (size_t j = 0; j < n; j += COG_LANES) {
        vec t = COG_NAME(fetch)(off + j), next = COG_NAME(fetch)(off + j + 1);
        vec rough = COG_NAME(fetch)(value + j) - cog_keep(t * next > 0.0, 0.5 * t * t);
        COG_NAME(stow)(value + j, rough);
    }
    COG_NAME(take_levels)(n, value, level);
}
