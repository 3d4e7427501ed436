/* The branches of xg2 whose closed form will not do. They are few, and lie in any lanes, so they
 * are gathered into full vectors and read from the spline. */

/* One branch of one vector of hits. φ(k) and G are both times one factor, which keeps them from
 * underflowing. */
typedef struct {
    vec lead, norm, phi, mills;
    cog_branch branch;
    cog_g g;
} cog_slot;

/* Each hit has two sides: its right branches, and those of its mirror. So many of a side's branches
 * are taken at once. */
#define COG_SIDES (2 * COG_BLOCK)
#define COG_RIVALS 3
#define COG_SLOTS (COG_SIDES * COG_RIVALS)

/* Lanes of the slots. A lane's place counts the numbers before it in their array. */
typedef struct {
    size_t count;
    unsigned places[(COG_SLOTS + 2) * COG_LANES];
} cog_queue;

/* Four lanes at a time, without a test: one for each lane would be mispredicted. */
COG_INLINE void cog_enqueue(cog_queue *queue, size_t slot, mask wanted) {
    typedef unsigned four __attribute__((vector_size(4 * sizeof(unsigned))));
    static const four set[] = {{0},    {0},       {1},       {0, 1},      {2},    {0, 2},
                               {1, 2}, {0, 1, 2}, {3},       {0, 3},      {1, 3}, {0, 1, 3},
                               {2, 3}, {0, 2, 3}, {1, 2, 3}, {0, 1, 2, 3}};
    static const unsigned char how_many[] = {0, 1, 1, 2, 1, 2, 2, 3, 1, 2, 2, 3, 2, 3, 3, 4};
    unsigned lanes = cog_lanes(wanted), first = (unsigned)(slot * sizeof(cog_slot) / sizeof(real));
    size_t count = queue->count;
#pragma GCC unroll 4
    for (unsigned lane = 0; lane < COG_LANES; lane += 4) {
        four places = set[lanes >> lane & 15] + (first + lane);
        memcpy(queue->places + count, &places, sizeof places);
        count += how_many[lanes >> lane & 15];
    }
    queue->count = count;
}

/* One member of the slots, at a vector of places. `member` is that of the first slot. */
COG_INLINE vec cog_gather(const vec *member, const unsigned *places) {
    vec v = {0};
#pragma GCC unroll 16
    for (int lane = 0; lane < COG_LANES; lane++) v[lane] = ((const real *)member)[places[lane]];
    return v;
}

COG_INLINE void cog_scatter(vec *member, const unsigned *places, vec v) {
#pragma GCC unroll 16
    for (int lane = 0; lane < COG_LANES; lane++) ((real *)member)[places[lane]] = v[lane];
}

/* G where λ lies beyond the spline. Single precision leaves such hits unanswered. */
COG_INLINE cog_g cog_beyond(mask beyond, cog_branch b, cog_g g) {
    cog_g far = {cog_all(NAN), {0}, {0}, {0}};
    if (COG_BITS == 64) far = cog_integrated_g(b);
    return (cog_g){cog_pick(beyond, far.value, g.value), cog_pick(beyond, far.h, g.h),
                   cog_pick(beyond, far.k, g.k), cog_pick(beyond, far.rho, g.rho)};
}

/* Replace the closed form of G at the places `listed`, which fill at most COG_SIDES vectors. */
COG_INLINE void cog_read_queue(const cog_table *table, cog_slot *slots, const unsigned *listed,
                               size_t vectors, int gradient) {
    cog_branch branches[COG_SIDES];
    vec sign[COG_SIDES], factor[COG_SIDES];
    cog_squashed squashed[COG_SIDES];
    cog_position at[COG_SIDES][3];
    cog_cells cells[COG_SIDES];
    const cog_spline *spline = &table->branch;
    const mask every = cog_all(0) == 0.0;
    COG_FOR (v, vectors) {
        const unsigned *places = listed + v * COG_LANES;
        vec h = cog_gather(&slots->branch.h, places), k = cog_gather(&slots->branch.k, places);
        vec rho = cog_gather(&slots->branch.rho, places), e = cog_gather(&slots->branch.e, places);
        /* G is even in (h, rho). Below k = 0, the spline's own factor makes φ(k) into φ(0). */
        branches[v] = (cog_branch){cog_flip(h, rho), k, cog_abs(rho), e, {0}};
        sign[v] = rho;
        factor[v] = cog_pick(k < 0.0, cog_gather(&slots->phi, places) * (1 / COG_PHI0), cog_all(1));
    }
    COG_FOR (v, vectors) squashed[v] = cog_squash(branches[v]);
    for (int a = 0; a < 3; a++)
        COG_FOR (v, vectors) {
            cog_position p = cog_on_axis(spline, a, squashed[v].at[a]);
            at[v][a].position = p.position;
            if (gradient) at[v][a].rate = p.rate;
        }
    COG_FOR (v, vectors) cog_find_cells(&cells[v], spline, 3, at[v], every, gradient);
    COG_FOR (v, vectors) cog_sum_cells(&cells[v], spline, 3, gradient);
    COG_FOR (v, vectors) {
        const unsigned *places = listed + v * COG_LANES;
        vec slopes[3] = {{0}, {0}, {0}};
        vec flat = cog_cell_values(&cells[v], 3, every, gradient ? slopes : NULL);
        cog_g g = cog_unsquash(branches[v], squashed[v], flat, slopes);
        mask beyond = squashed[v].at[0] > (real)table->max_lambda;
        if (cog_lanes(beyond)) g = cog_beyond(beyond, branches[v], g);
        cog_scatter(&slots->g.value, places, factor[v] * g.value);
        if (!gradient) continue;
        cog_scatter(&slots->g.h, places, cog_flip(factor[v] * g.h, sign[v]));
        cog_scatter(&slots->g.k, places, factor[v] * g.k);
        cog_scatter(&slots->g.rho, places, cog_flip(factor[v] * g.rho, sign[v]));
    }
}

/* The same for a whole queue. It is compiled once with the gradient and once without. */
COG_OUTLINE void cog_refine(const cog_table *table, cog_slot *slots, cog_queue *queue,
                            int gradient) {
    size_t vectors = (queue->count + COG_LANES - 1) / COG_LANES;
    for (size_t i = 0; i < COG_LANES; i++) queue->places[queue->count + i] = queue->places[0];
    for (size_t done = 0; done < vectors; done += COG_SIDES) {
        size_t count = vectors - done < COG_SIDES ? vectors - done : COG_SIDES;
        if (gradient) cog_read_queue(table, slots, queue->places + done * COG_LANES, count, 1);
        else cog_read_queue(table, slots, queue->places + done * COG_LANES, count, 0);
    }
}
