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
    vec loss, g, doubt, share, front;
} cog_side;

/* Part of a mixture's sum: for the hit and for its mirror, `count` terms with one line. */
typedef struct {
    size_t count;
    cog_term terms[COG_RIVALS][2];
} cog_group;

/* The hit of a term, on an even side, and that of its mirror on an odd one. */
COG_INLINE cog_hit cog_side_hit(const cog_term terms[2], const cog_block *block, size_t v,
                                int odd) {
    return cog_term_hit(terms[odd], odd ? cog_mirror(block->hit[v]) : block->hit[v]);
}

/* What is not stored is not computed either. */
COG_INLINE void cog_find_lines(const cog_term terms[2], const cog_block *block, int gradient,
                               cog_side *sides) {
    COG_FOR (v, block->count)
#pragma GCC unroll 2
        for (int odd = 0; odd < 2; odd++) {
            cog_line l = cog_line2(cog_side_hit(terms, block, v, odd));
            cog_line *to = &sides[2 * v + odd].line;
            to->t = l.t, to->h = l.h, to->rate = l.rate, to->t2 = l.t2;
            if (gradient) to->bend = l.bend, to->t1 = l.t1, to->h1 = l.h1, to->h2 = l.h2;
        }
}

/* Slot s * count + l is branch l of side s. For now it gets the square of its norm, and the
 * logarithm of φ(k) exp(loss / 2). */
COG_INLINE void cog_find_contests(const cog_group *group, const cog_block *block, cog_side *sides,
                                  cog_slot *slots) {
    COG_FOR (v, block->count)
#pragma GCC unroll 2
        for (int odd = 0; odd < 2; odd++, sides++, slots += group->count) {
            vec top = cog_all(-INFINITY); /* the highest k |k| */
            COG_FOR (l, group->count) {
                cog_hit p = cog_side_hit(group->terms[l], block, v, odd);
                cog_contest c = slots[l].contest = cog_right_contest(p, sides->line);
                slots[l].norm = 1.0 / cog_variance(c);
                slots[l].phi = c.lead * cog_abs(c.lead) * slots[l].norm;
                top = cog_max(top, slots[l].phi);
            }
            sides->loss = cog_max(-top, cog_all(0));
            COG_FOR (l, group->count) slots[l].phi = sides->loss - cog_abs(slots[l].phi);
        }
}

/* The norm, φ and Mills' ratio of each slot. The steps are cut so that a root or a division always
 * runs beside products that need not wait for it. */
COG_OUTLINE void cog_find_normals(cog_slot *slots, size_t count) {
    cog_reduced phi[COG_SLOTS];
    cog_fraction mills[COG_SLOTS];
    COG_FOR (i, count) {
        slots[i].norm = cog_sqrt(slots[i].norm);
        phi[i] = cog_reduce(0.5 * slots[i].phi + COG_LOG_PHI0);
    }
    COG_FOR (i, count)
        mills[i] = cog_mills_fraction(cog_abs(slots[i].contest.lead) * slots[i].norm);
    COG_FOR (i, count) {
        slots[i].mills = mills[i].above / mills[i].below;
        slots[i].phi = cog_expand(phi[i]);
    }
}

/* The closed forms and their sums. The bound on their error is coarse, but takes no division. */
COG_INLINE void cog_close_branches(const cog_group *group, size_t count, int gradient,
                                   cog_side *sides, cog_slot *slot) {
    COG_FOR (v, count)
#pragma GCC unroll 2
        for (int odd = 0; odd < 2; odd++, sides++) {
            vec sum = cog_all(-0.0f), doubt = sum;
            COG_FOR (l, group->count) {
                cog_branch b = cog_branch_of(sides->line.h, slot->contest, slot->norm);
                cog_g g = cog_closed_g(b, slot->phi, slot->mills);
                vec cdf = cog_closed_cdf(b.k, slot->phi, slot->mills);
                if (gradient) slot->g = g;
                else slot->g.value = g.value, slot->g.h = cdf;
                real weight = group->terms[l][odd].weight;
                sum += weight * g.value;
                doubt += weight * cog_max(cdf - g.value * (1 / COG_CLEAR), cog_all(0));
                slot++;
            }
            sides->g = sum, sides->doubt = doubt;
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
                               const cog_block *block, const cog_side *sides, cog_slot *slots,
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
            size_t s = listed[n], i = s * group->count + l;
            slots[i].branch = cog_branch_of(sides[s].line.h, slots[i].contest, slots[i].norm);
            front[i] = sides[s].front * group->terms[l][s % 2].weight, closed[i] = slots[i].g.value;
            mask doubt = front[i] * cog_closed_error(slots[i].g) > harmless * sums[s / 2].value;
            cog_enqueue(&queue, i, doubt & block->inside[s / 2]);
        }
    if (!queue.count) return;
    cog_refine(table, slots, &queue, gradient);
    COG_FOR (l, group->count)
        COG_FOR (n, count) {
            size_t s = listed[n], i = s * group->count + l;
            sums[s / 2].value += front[i] * (slots[i].g.value - closed[i]);
        }
}

COG_INLINE void cog_add_gradients(const cog_group *group, size_t l, const cog_block *block,
                                  const cog_side *sides, const cog_slot *slots, cog_density *sums) {
    const cog_term *terms = group->terms[l];
    COG_FOR (v, block->count) {
        cog_density d[2];
#pragma GCC unroll 2
        for (int odd = 0; odd < 2; odd++) {
            const cog_line *line = &sides[2 * v + odd].line;
            const cog_slot *slot = &slots[(2 * v + odd) * group->count + l];
            cog_branch b = cog_branch_of(line->h, slot->contest, slot->norm);
            d[odd] = cog_branch_density(cog_side_hit(terms, block, v, odd), *line, b, slot->g);
        }
        cog_blend shares = {sums[v].exponent, sides[2 * v].share * terms[0].weight,
                            sides[2 * v + 1].share * terms[1].weight};
        cog_density both = cog_term_back(terms[0], cog_add(shares, d[0], cog_mirror_back(d[1])));
        sums[v].x += both.x, sums[v].a1 += both.a1, sums[v].a2 += both.a2, sums[v].a3 += both.a3;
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
    cog_component seed = noise.two.components[j];
    group->count = stop - start < COG_RIVALS ? stop - start : COG_RIVALS;
    COG_FOR (l, group->count) {
        cog_term *terms = group->terms[l];
        terms[0] = cog_term_of(cog_padded(noise.one, i), seed, cog_padded(noise.three, start + l));
        terms[1] = cog_term_of(cog_padded(noise.three, i), seed, cog_padded(noise.one, start + l));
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
                cog_find_group(noise, i, j, start, most, &group);
                if (!start) cog_find_lines(group.terms[0], block, gradient, sides);
                cog_find_contests(&group, block, sides, slots);
                cog_find_normals(slots, 2 * block->count * group.count);
                cog_close_branches(&group, block->count, gradient, sides, slots);
                if (cog_add_sides(block->count, i + j + start == 0, gradient, harmless, sides,
                                  sums)) {
                    cog_group copy = group; /* so that the compiler still knows a constant one */
                    cog_mend_sums(table, &copy, block, sides, slots, harmless, gradient, sums);
                }
                COG_FOR (l, gradient ? group.count : 0)
                    cog_add_gradients(&group, l, block, sides, slots, sums);
            }
}
