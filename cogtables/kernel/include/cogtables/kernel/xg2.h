/* The density of xg2 for a mixture: a sum of Gaussian branches, two for each term.
 *
 * A branch's line depends on one component of its own neighbour and one of the seed strip. So it
 * serves every component of the other neighbour, the *rival*. Each branch starts as its closed
 * form, and is refined if that could be off by a noticeable part of the whole density. */

/* The closed forms that stand are together off by at most this part of the density. For doubles it
 * is a tenth of the spline's own error, and so fits within the safety factor of any table's bound.
 * For floats it is a part of COG_SINGLE_ERROR. */
#define COG_HARMLESS COG_BY_TYPE(3e-8, 2e-5)

/* The branches on one line. Their density is exp(-(t^2 + loss) / 2) θ′ φ(0) times `g`, a weighted
 * sum of G. `loss` is the least of their min(k, 0)^2, and `doubt` bounds the error of `g`. `front`
 * is the factor of those two in the density of the hit, and `share` the exponential in that. */
typedef struct {
    cog_line line;
    cog_contest contest; /* against a rival with normal noise */
    vec loss, g, doubt, share, front;
} cog_side;

/* A component of the rival's noise, with the weight of the whole term. */
typedef struct {
    real weight, width, mean;
} cog_rival;

/* Part of a mixture's sum: one line and `count` rivals, for the hit (0) and for its mirror (1). */
typedef struct {
    size_t count;
    cog_term terms[2];
    cog_rival rivals[COG_RIVALS][2];
} cog_group;

COG_INLINE cog_hit cog_side_hit(const cog_group *group, cog_hit p, int mirrored) {
    return cog_term_hit(group->terms[mirrored], mirrored ? cog_mirror(p) : p);
}

COG_INLINE cog_contest cog_against(cog_contest c, cog_rival rival) {
    return (cog_contest){cog_shifted(c.lead, -rival.mean, c.sigma3), c.lean,
                         rival.width * c.sigma3};
}

/* Side 2v belongs to vector v of the block, and side 2v + 1 to its mirror. What is not stored is
 * not computed either. */
COG_INLINE void cog_find_lines(const cog_group *group, const cog_block *block, int gradient,
                               cog_side *side) {
    COG_FOR (v, block->count)
#pragma GCC unroll 2
        for (int m = 0; m < 2; m++, side++) {
            cog_hit p = cog_side_hit(group, block->hit[v], m);
            cog_line l = cog_line2(p), *to = &side->line;
            side->contest = cog_right_contest(p, l);
            to->t = l.t, to->h = l.h, to->rate = l.rate;
            if (!gradient) continue;
            to->bend = l.bend, to->t1 = l.t1, to->t2 = l.t2, to->h1 = l.h1, to->h2 = l.h2;
        }
}

/* Each rival has a row of slots, with one for each side. For now a slot gets the square of its
 * norm, and k |k| in place of φ. */
COG_INLINE void cog_find_contests(const cog_group *group, size_t count, cog_side *sides,
                                  cog_slot *slot) {
    COG_FOR (l, group->count)
        COG_FOR (v, count)
#pragma GCC unroll 2
            for (int m = 0; m < 2; m++, slot++) {
                cog_side *side = &sides[2 * v + m];
                cog_contest c = cog_against(side->contest, group->rivals[l][m]);
                slot->lead = c.lead, slot->norm = 1.0 / cog_variance(c);
                slot->phi = c.lead * cog_abs(c.lead) * slot->norm;
                vec loss = cog_max(-slot->phi, cog_all(0));
                side->loss = l ? cog_min(loss, side->loss) : loss;
            }
}

/* The norm, φ(k) exp(loss / 2) and Mills' ratio of each slot. The steps are cut so that a root or a
 * division always runs beside products that need not wait for it. */
COG_OUTLINE void cog_find_normals(size_t rows, size_t count, cog_side *sides, cog_slot *slots) {
    cog_reduced phi[COG_SLOTS];
    cog_fraction mills[COG_SLOTS];
    size_t n = 0;
    COG_FOR (l, rows)
        COG_FOR (s, count) {
            slots[n].norm = cog_sqrt(slots[n].norm);
            phi[n] = cog_reduce(0.5 * (sides[s].loss - cog_abs(slots[n].phi)) + COG_LOG_PHI0);
            n++;
        }
    COG_FOR (i, n) mills[i] = cog_mills_fraction(cog_abs(slots[i].lead) * slots[i].norm);
    COG_FOR (i, n) {
        slots[i].mills = mills[i].above / mills[i].below;
        slots[i].phi = cog_expand(phi[i]);
    }
}

COG_INLINE cog_branch cog_slot_branch(const cog_side *side, cog_rival rival, const cog_slot *slot) {
    cog_contest c = {slot->lead, side->contest.lean, rival.width * side->contest.sigma3};
    return cog_branch_of(side->line.h, c, slot->norm);
}

/* The closed forms and their sums. The bound on their error is coarse, but takes no division. */
COG_INLINE void cog_close_branches(const cog_group *group, size_t count, int gradient,
                                   cog_side *sides, cog_slot *slot) {
    COG_FOR (l, group->count)
        COG_FOR (v, count)
#pragma GCC unroll 2
            for (int m = 0; m < 2; m++, slot++) {
                cog_side *side = &sides[2 * v + m];
                cog_rival rival = group->rivals[l][m];
                cog_branch b = cog_slot_branch(side, rival, slot);
                vec cdf = cog_closed_cdf(slot->lead, slot->phi, slot->mills);
                cog_g g = cog_closed_with(b, slot->phi, cdf);
                if (gradient) slot->g = g;
                else slot->g.value = g.value, slot->g.h = cdf;
                vec doubt = cog_max(cdf - g.value * (1 / COG_CLEAR), cog_all(0));
                side->g = l ? side->g + rival.weight * g.value : rival.weight * g.value;
                side->doubt = l ? side->doubt + rival.weight * doubt : rival.weight * doubt;
            }
}

/* Bring the running sums and their two sides to one exponent, and add the closed forms. The `first`
 * sides start the sums. Returns whether any of those might not be harmless. */
COG_INLINE int cog_add_sides(size_t count, int first, int gradient, real harmless, cog_side *sides,
                             cog_density *sums) {
    vec exponents[COG_SIDES];
    mask doubt = cog_all(0) > 0.0;
    cog_reduced between[COG_BLOCK], to_sum[COG_BLOCK];
    COG_FOR (s, 2 * count)
        exponents[s] = -0.5f * (sides[s].line.t * sides[s].line.t + sides[s].loss);
    COG_FOR (v, count) {
        vec right = exponents[2 * v], left = exponents[2 * v + 1];
        between[v] = cog_reduce(-cog_abs(right - left));
        if (!first) to_sum[v] = cog_reduce(-cog_abs(sums[v].exponent - cog_max(right, left)));
    }
    COG_FOR (v, count) {
        cog_side *right = &sides[2 * v], *left = right + 1;
        cog_blend both =
            cog_blend_of(exponents[2 * v], exponents[2 * v + 1], cog_expand(between[v]));
        cog_density sum = {both.exponent, {0}, {0}, {0}, {0}, {0}};
        if (!first) {
            cog_blend blend = cog_blend_of(sums[v].exponent, both.exponent, cog_expand(to_sum[v]));
            sum = cog_times(blend.p, sums[v]);
            sum.exponent = blend.exponent;
            both.p *= blend.q, both.q *= blend.q;
        }
        if (gradient) right->share = both.p, left->share = both.q;
        right->front = both.p * (COG_PHI0 * right->line.rate);
        left->front = both.q * (COG_PHI0 * left->line.rate);
        sum.value += right->front * right->g + left->front * left->g;
        cog_put(&sums[v], sum, gradient);
        doubt |= right->front * right->doubt + left->front * left->doubt > harmless * sum.value;
    }
    return cog_lanes(doubt) != 0;
}

/* Refine each branch whose error could exceed `harmless` times the sum. That is still below the
 * density, for no closed form is above its G, and later terms only add. */
COG_OUTLINE void cog_mend_sums(const cog_table *table, const cog_group *group,
                               const cog_block *block, cog_side *sides, cog_slot *slots,
                               real harmless, int gradient, cog_density *sums) {
    size_t listed[COG_SIDES], count = 0;
    COG_FOR (s, 2 * block->count) {
        listed[count] = s;
        count += cog_lanes(sides[s].front * sides[s].doubt > harmless * sums[s / 2].value) != 0;
    }
    cog_queue queue;
    vec closed[COG_SLOTS], front[COG_SLOTS];
    queue.count = 0;
    COG_FOR (l, group->count)
        COG_FOR (n, count) {
            size_t s = listed[n], i = l * 2 * block->count + s;
            cog_rival rival = group->rivals[l][s % 2];
            slots[i].branch = cog_slot_branch(&sides[s], rival, &slots[i]);
            front[i] = rival.weight * sides[s].front, closed[i] = slots[i].g.value;
            mask doubt = front[i] * cog_closed_error(slots[i].g) > harmless * sums[s / 2].value;
            cog_enqueue(&queue, i, doubt & block->inside[s / 2]);
        }
    if (!queue.count) return;
    cog_refine(table, slots, &queue, gradient);
    COG_FOR (l, group->count)
        COG_FOR (n, count) {
            size_t s = listed[n], i = l * 2 * block->count + s;
            sums[s / 2].value += front[i] * (slots[i].g.value - closed[i]);
        }
}

COG_INLINE void cog_add_gradients(const cog_group *group, const cog_block *block,
                                  const cog_side *sides, const cog_slot *slot, cog_density *sums) {
    COG_FOR (l, group->count)
        COG_FOR (v, block->count) {
            cog_density d[2];
            vec share[2];
#pragma GCC unroll 2
            for (int m = 0; m < 2; m++, slot++) {
                const cog_side *side = &sides[2 * v + m];
                cog_branch b = cog_slot_branch(side, group->rivals[l][m], slot);
                d[m] = cog_branch_density(cog_side_hit(group, block->hit[v], m), side->line, b,
                                          slot->g);
                share[m] = group->rivals[l][m].weight * side->share;
            }
            cog_blend shares = {sums[v].exponent, share[0], share[1]};
            cog_density both =
                cog_term_back(group->terms[0], cog_add(shares, d[0], cog_mirror_back(d[1])));
            sums[v].x += both.x, sums[v].a1 += both.a1, sums[v].a2 += both.a2,
                sums[v].a3 += both.a3;
        }
}

/* Component i of a law. Past its last one, a copy of the first that weighs nothing. */
COG_INLINE cog_component cog_padded(cog_law law, size_t i) {
    cog_component c = law.components[i < law.count ? i : 0];
    return (cog_component){i < law.count ? c.weight : 0, c.width, c.mean};
}

/* The terms with component i of the own neighbour and j of the seed strip, and with the rival's
 * components from `start` to before `stop`, or as many of those as a group holds. */
COG_INLINE void cog_find_group(cog_noise noise, size_t i, size_t j, size_t start, size_t stop,
                               cog_group *group) {
    group->count = stop - start < COG_RIVALS ? stop - start : COG_RIVALS;
#pragma GCC unroll 2
    for (int m = 0; m < 2; m++) {
        cog_component own = cog_padded(m ? noise.three : noise.one, i);
        cog_term term = cog_term_of(own, noise.two.components[j], *cog_normal_law().components);
        group->terms[m] = term;
        COG_FOR (l, group->count) {
            cog_component c = cog_padded(m ? noise.one : noise.three, start + l);
            group->rivals[l][m] =
                (cog_rival){term.weight * (real)c.weight, (real)c.width, (real)c.mean};
        }
    }
}

COG_INLINE void cog_xg2_densities(const cog_table *table, cog_noise noise, const cog_block *block,
                                  int gradient, cog_density *sums) {
    size_t most = noise.one.count > noise.three.count ? noise.one.count : noise.three.count;
    real harmless = (real)(COG_HARMLESS / (double)(2 * cog_term_count(noise)));
    cog_group group;
    cog_side sides[COG_SIDES];
    cog_slot slots[COG_SLOTS];
    for (size_t j = 0; j < noise.two.count; j++)
        for (size_t i = 0; i < most; i++)
            for (size_t start = 0; start < most; start += COG_RIVALS) {
                int first = i + j + start == 0;
                cog_find_group(noise, i, j, start, most, &group);
                if (!start) cog_find_lines(&group, block, gradient, sides);
                cog_find_contests(&group, block->count, sides, slots);
                cog_find_normals(group.count, 2 * block->count, sides, slots);
                cog_close_branches(&group, block->count, gradient, sides, slots);
                if (cog_add_sides(block->count, first, gradient, harmless, sides, sums)) {
                    cog_group copy = group; /* so that the compiler still knows a constant one */
                    cog_mend_sums(table, &copy, block, sides, slots, harmless, gradient, sums);
                }
                if (gradient) cog_add_gradients(&group, block, sides, slots, sums);
            }
}
