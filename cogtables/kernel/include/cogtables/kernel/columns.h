/* From columns of doubles or floats to a block of hits, and from vectors to rows of results. */

/* Convert n numbers of a column. Lanes past the last repeat the first, so that they cost no work of
 * their own. */
COG_INLINE void cog_convert(cog_input column, size_t start, size_t n, vec *to) {
    typedef COG_BY_TYPE(float, double) other;
    typedef other others __attribute__((vector_size(COG_LANES * sizeof(other))));
    size_t count = (n + COG_LANES - 1) / COG_LANES, i = 0;
    vec first = cog_all((real)cog_number(column, start));
    for (size_t v = column.stride ? count - 1 : 0; v < count; v++) to[v] = first;
    if (column.stride == 1 && column.bits != COG_BITS)
        for (; i + COG_LANES <= n; i += COG_LANES) {
            others given;
            memcpy(&given, (const other *)column.values + start + i, sizeof given);
            to[i / COG_LANES] = __builtin_convertvector(given, vec);
        }
    for (; column.stride && i < n; i++) ((real *)to)[i] = (real)cog_number(column, start + i);
}

/* The part of a call that one block holds: n hits from number `start` on. Its columns are whole
 * vectors, which lie in the caller's arrays if they can, and else in `spare`. */
typedef struct {
    size_t start, n;
    const real *columns[COG_COLUMNS];
    vec spare[COG_COLUMNS][COG_BLOCK];
} cog_part;

COG_INLINE void cog_find_part(const cog_input *hits, size_t start, size_t stop, cog_part *part) {
    size_t n = stop - start < COG_BLOCK * COG_LANES ? stop - start : COG_BLOCK * COG_LANES;
    part->start = start, part->n = n;
    if (n == 1) { /* as from numba, where the loop below would add a twentieth */
#pragma GCC unroll 7
        for (int c = 0; c < COG_COLUMNS; c++) {
            part->spare[c][0] = cog_all((real)cog_number(hits[c], start));
            part->columns[c] = (const real *)part->spare[c];
        }
        return;
    }
#pragma GCC unroll 1
    for (int c = 0; c < COG_COLUMNS; c++) {
        int fits = hits[c].bits == COG_BITS && hits[c].stride == 1 && n % COG_LANES == 0;
        if (!fits) cog_convert(hits[c], start, n, part->spare[c]);
        part->columns[c] =
            fits ? (const real *)hits[c].values + start : (const real *)part->spare[c];
    }
}

/* Ask for vector v of a later part, so that it arrives while those before it are computed. */
COG_INLINE void cog_prefetch(const cog_part *part, size_t v) {
    uintptr_t ahead = (2 * COG_BLOCK + v) * sizeof(vec);
#pragma GCC unroll 7
    for (int c = 0; c < COG_COLUMNS; c++)
        __builtin_prefetch((const void *)((uintptr_t)part->columns[c] + ahead));
}

COG_INLINE vec cog_given(const cog_part *part, int column, size_t v) {
    vec given;
    memcpy(&given, part->columns[column] + v * COG_LANES, sizeof given);
    return given;
}

/* Put vector v of the part into the block, in units of the seed strip's σ. */
COG_INLINE cog_hit cog_take_hit(const cog_part *part, size_t v, cog_block *block) {
    vec sigma = cog_given(part, COG_SIGMA2, v), unit = 1.0 / sigma;
    block->sigma[v] = sigma, block->unit[v] = unit;
    return block->hit[v] = (cog_hit){cog_given(part, COG_X, v),
                                     cog_given(part, COG_A1, v) * unit,
                                     cog_given(part, COG_A2, v) * unit,
                                     cog_given(part, COG_A3, v) * unit,
                                     cog_given(part, COG_SIGMA1, v) * unit,
                                     cog_given(part, COG_SIGMA3, v) * unit};
}

/* Write vector v of the part to a row of results, with NaN where it was not answered. Returns how
 * many hits that is. */
COG_INLINE size_t cog_store(const cog_part *part, size_t v, mask answered, vec value, real *row) {
    size_t left = part->n - v * COG_LANES;
    unsigned missed = cog_lanes(answered) ^ ((1u << COG_LANES) - 1);
    real *out = row + part->start + v * COG_LANES;
    if (missed) value = cog_pick(answered, value, cog_all(NAN));
    if (left >= COG_LANES) memcpy(out, &value, sizeof value);
    else {
        for (size_t i = 0; i < left; i++) out[i] = value[i];
        missed &= (1u << left) - 1;
    }
    return missed ? (size_t)__builtin_popcount(missed) : 0;
}
