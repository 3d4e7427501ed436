/* The density of xg2 for a mixture: a sum of Gaussian branches, two for each term.
 *
 * Every branch starts as its closed form. Those few that could then be off by a noticeable part of
 * the whole density are gathered into full vectors, and read from the spline. */

/* The closed forms that stand are together off by at most this part of the density. It is a tenth
 * of the spline's own error, and so fits within the safety factor of any table's bound. */
#define COG_HARMLESS 3e-8

/* One branch of one vector of hits. Its density is θ′ φ(0) G times `share` times the exponential
 * of the exponent of the sum. */
typedef struct {
    cog_line line;
    cog_branch branch;
    cog_g g;
    vec exponent, share;
} cog_slot;

/* Slot 2v is the right branch of vector v, and slot 2v + 1 the right branch of its mirror. */
#define COG_SLOTS (2 * COG_BLOCK)

/* The lanes whose closed form will not do, each as its slot * COG_LANES + its lane. */
typedef struct {
    size_t count;
    unsigned places[(COG_SLOTS + 1) * COG_LANES];
} cog_queue;

/* Every lane is written and the wanted ones kept: a test for each would be mispredicted. */
COG_INLINE void cog_enqueue(cog_queue *queue, size_t slot, mask wanted) {
    unsigned lanes = cog_lanes(wanted);
    size_t count = queue->count;
    if (!lanes) return;
#pragma GCC unroll 8
    for (unsigned lane = 0; lane < COG_LANES; lane++) {
        queue->places[count] = (unsigned)slot * COG_LANES + lane;
        count += lanes >> lane & 1;
    }
    queue->count = count;
}

COG_INLINE cog_branch cog_gather(const cog_slot *slots, const unsigned *places) {
    vec h = {0}, k = {0}, rho = {0}, e = {0};
#pragma GCC unroll 8
    for (int to = 0; to < COG_LANES; to++) {
        const cog_branch *from = &slots[places[to] / COG_LANES].branch;
        unsigned lane = places[to] % COG_LANES;
        h[to] = from->h[lane], k[to] = from->k[lane];
        rho[to] = from->rho[lane], e[to] = from->e[lane];
    }
    return (cog_branch){h, k, rho, e, {0}};
}

/* G is even in (h, rho), so the derivatives by those two take the sign of the slot's own rho. */
COG_INLINE void cog_scatter(cog_slot *slots, const unsigned *places, cog_g g, int gradient) {
#pragma GCC unroll 8
    for (int from = 0; from < COG_LANES; from++) {
        cog_slot *to = &slots[places[from] / COG_LANES];
        unsigned lane = places[from] % COG_LANES;
        to->g.value[lane] = g.value[from];
        if (!gradient) continue;
        double sign = copysign(1, to->branch.rho[lane]);
        to->g.h[lane] = sign * g.h[from], to->g.k[lane] = g.k[from];
        to->g.rho[lane] = sign * g.rho[from];
    }
}

COG_INLINE cog_g cog_pick_g(mask m, cog_g a, cog_g b) {
    return (cog_g){cog_pick(m, a.value, b.value), cog_pick(m, a.h, b.h), cog_pick(m, a.k, b.k),
                   cog_pick(m, a.rho, b.rho)};
}

/* Replace the closed form of G in the lanes of the queue. */
COG_INLINE void cog_read_queue(const cog_table *table, cog_slot *slots, cog_queue *queue,
                               int gradient) {
    size_t vectors = (queue->count + COG_LANES - 1) / COG_LANES;
    for (size_t i = 0; i < COG_LANES; i++) queue->places[queue->count + i] = queue->places[0];
    cog_branch branches[COG_SLOTS];
    cog_squashed squashed[COG_SLOTS];
    cog_position at[COG_SLOTS][3];
    cog_cells cells[COG_SLOTS];
    const cog_spline *spline = &table->branch;
    const mask every = cog_all(0) == 0.0;
    for (size_t v = 0; v < vectors; v++) {
        cog_branch b = cog_gather(slots, queue->places + v * COG_LANES);
        branches[v] = (cog_branch){cog_flip(b.h, b.rho), b.k, cog_abs(b.rho), b.e, b.norm};
    }
    for (size_t v = 0; v < vectors; v++) squashed[v] = cog_squash(branches[v]);
    for (int a = 0; a < 3; a++)
        for (size_t v = 0; v < vectors; v++) {
            cog_position p = cog_on_axis(spline, a, squashed[v].at[a]);
            at[v][a].position = p.position;
            if (gradient) at[v][a].rate = p.rate;
        }
    for (size_t v = 0; v < vectors; v++)
        cog_find_cells(&cells[v], spline, 3, at[v], every, gradient);
    for (size_t v = 0; v < vectors; v++) cog_sum_cells(&cells[v], spline, 3, gradient);
    for (size_t v = 0; v < vectors; v++) {
        vec slopes[3] = {{0}, {0}, {0}};
        vec flat = cog_cell_values(&cells[v], 3, every, gradient ? slopes : NULL);
        cog_g g = cog_unsquash(branches[v], squashed[v], flat, slopes);
        mask beyond = squashed[v].at[0] > table->max_lambda;
        if (cog_lanes(beyond)) g = cog_pick_g(beyond, cog_integrated_g(branches[v]), g);
        cog_scatter(slots, queue->places + v * COG_LANES, g, gradient);
    }
}

/* The same, compiled once with the gradient and once without. */
COG_OUTLINE void cog_refine(const cog_table *table, cog_slot *slots, cog_queue *queue,
                            int gradient) {
    if (gradient) cog_read_queue(table, slots, queue, 1);
    else cog_read_queue(table, slots, queue, 0);
}

/* Bring a running sum and two new branches to one exponent. The first two start the sum. */
COG_INLINE void cog_make_room(cog_density *sum, cog_slot pair[2], const cog_term terms[2],
                              int first, int gradient) {
    cog_blend sides = cog_align(pair[0].exponent, pair[1].exponent);
    pair[0].share = sides.p * cog_term_weight(terms[0]);
    pair[1].share = sides.q * cog_term_weight(terms[1]);
    if (first) {
        cog_put(sum, (cog_density){sides.exponent, {0}, {0}, {0}, {0}, {0}}, gradient);
        return;
    }
    cog_blend blend = cog_align(sum->exponent, sides.exponent);
    sum->exponent = blend.exponent;
    cog_put(sum, cog_times(blend.p, *sum), gradient);
    pair[0].share *= blend.q, pair[1].share *= blend.q;
}

/* Add to `sums` the right branch of terms[0], and that of terms[1] for the mirrored hits. The slots
 * hold their lines already. `harmless` is the error allowed to one branch. */
COG_INLINE void cog_add_branches(const cog_table *table, const cog_block *block, cog_slot *slots,
                                 const cog_term terms[2], double harmless, int first, int gradient,
                                 cog_density *sums) {
    for (size_t v = 0; v < block->count; v++) {
        cog_hit sides[2] = {block->hit[v], cog_mirror(block->hit[v])};
#pragma GCC unroll 2
        for (size_t side = 0; side < 2; side++) {
            cog_slot *s = &slots[2 * v + side];
            cog_hit p = cog_term_hit(terms[side], sides[side]);
            s->branch = cog_right_branch(p, s->line);
            s->exponent = cog_branch_exponent(s->line.t, s->branch.k);
        }
    }
    /* A loop for each long chain of products, so that those of several vectors overlap. */
    vec phi[COG_SLOTS], mills[COG_SLOTS];
    for (size_t s = 0; s < 2 * block->count; s++)
        phi[s] = cog_phi(cog_max(slots[s].branch.k, cog_all(0)));
    for (size_t s = 0; s < 2 * block->count; s++) mills[s] = cog_mills(cog_abs(slots[s].branch.k));
    for (size_t s = 0; s < 2 * block->count; s++) {
        cog_g g = cog_closed_g(slots[s].branch, phi[s], mills[s]);
        if (gradient) slots[s].g = g;
        else slots[s].g.value = g.value, slots[s].g.h = g.h;
    }
    for (size_t v = 0; v < block->count; v++)
        cog_make_room(&sums[v], slots + 2 * v, terms, first, gradient);

    /* No closed form is above its G, and later terms only add, so `least` is below the density. */
    cog_queue queue;
    queue.count = 0;
    for (size_t v = 0; v < block->count; v++) {
        const cog_slot *right = &slots[2 * v], *left = right + 1;
        mask clear = cog_closed_is_clear(right->g) & cog_closed_is_clear(left->g);
        if (!cog_lanes(~clear)) continue;
        vec of_right = COG_PHI0 * right->share * right->line.rate;
        vec of_left = COG_PHI0 * left->share * left->line.rate;
        vec least = sums[v].value + of_right * right->g.value + of_left * left->g.value;
        mask doubt_right = of_right * cog_closed_error(right->g) > harmless * least;
        mask doubt_left = of_left * cog_closed_error(left->g) > harmless * least;
        cog_enqueue(&queue, 2 * v, block->inside[v] & doubt_right);
        cog_enqueue(&queue, 2 * v + 1, block->inside[v] & doubt_left);
    }
    if (queue.count) cog_refine(table, slots, &queue, gradient);

    for (size_t v = 0; v < block->count; v++) {
        const cog_slot *right = &slots[2 * v], *left = right + 1;
        sums[v].value += COG_PHI0 * (right->share * right->line.rate * right->g.value +
                                     left->share * left->line.rate * left->g.value);
        if (!gradient) continue;
        cog_hit p = cog_term_hit(terms[0], block->hit[v]);
        cog_hit q = cog_term_hit(terms[1], cog_mirror(block->hit[v]));
        cog_density one = cog_branch_density(p, right->line, right->branch, right->g);
        cog_density other =
            cog_mirror_back(cog_branch_density(q, left->line, left->branch, left->g));
        cog_blend shares = {sums[v].exponent, right->share, left->share};
        cog_density both = cog_term_back(terms[0], cog_add(shares, one, other));
        sums[v].x += both.x, sums[v].a1 += both.a1, sums[v].a2 += both.a2, sums[v].a3 += both.a3;
    }
}

/* As much of the hit's line as is needed: what is not stored is not computed either. */
COG_INLINE void cog_put_line(cog_slot *slot, cog_hit p, int gradient) {
    cog_line l = cog_line2(p), *to = &slot->line;
    to->t = l.t, to->h = l.h, to->rate = l.rate, to->t2 = l.t2;
    if (gradient) to->bend = l.bend, to->t1 = l.t1, to->h1 = l.h1, to->h2 = l.h2;
}

/* Component i of a law. Past its last one, a copy of the first that weighs nothing. */
COG_INLINE cog_component cog_padded(cog_law law, size_t i) {
    cog_component c = law.components[i < law.count ? i : 0];
    return (cog_component){i < law.count ? c.weight : 0, c.width, c.mean};
}

/* A branch's line depends on component i of its own neighbour and j of the seed strip, and so
 * serves every component l of the other neighbour. */
COG_INLINE void cog_xg2_densities(const cog_table *table, cog_noise noise, const cog_block *block,
                                  int gradient, cog_density *sums) {
    size_t most = noise.one.count > noise.three.count ? noise.one.count : noise.three.count;
    double harmless = COG_HARMLESS / (double)(2 * cog_term_count(noise));
    cog_slot slots[COG_SLOTS];
    for (size_t j = 0; j < noise.two.count; j++)
        for (size_t i = 0; i < most; i++) {
            cog_component seed = noise.two.components[j];
            cog_term terms[2] = {{cog_padded(noise.one, i), seed, seed},
                                 {cog_padded(noise.three, i), seed, seed}};
            for (size_t v = 0; v < block->count; v++) {
                cog_hit p = block->hit[v];
                cog_put_line(&slots[2 * v], cog_term_hit(terms[0], p), gradient);
                cog_put_line(&slots[2 * v + 1], cog_term_hit(terms[1], cog_mirror(p)), gradient);
            }
            for (size_t l = 0; l < most; l++) {
                terms[0].three = cog_padded(noise.three, l);
                terms[1].three = cog_padded(noise.one, l);
                cog_add_branches(table, block, slots, terms, harmless, i + j + l == 0, gradient,
                                 sums);
            }
        }
}
