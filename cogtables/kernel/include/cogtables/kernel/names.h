/* C has no namespaces, so each name in the kernel ends on the bits of its vectors and of their
 * numbers, as in cog_exp_256_32. A chart lists its own names at the top of its header. A missing
 * name shows up as a redefinition. */
#ifndef COGTABLES_KERNEL_NAMES_H
#define COGTABLES_KERNEL_NAMES_H

#define COG_PASTE(a, b) a##b
#define COG_JOIN(a, b) COG_PASTE(a, b)
#define COG_NAME(name) COG_JOIN(COG_JOIN(cog_##name##_, COG_WIDTH), COG_JOIN(_, COG_BITS))

/* Call the copy of a function for an instruction set, and for numbers of 64 or 32 bits. */
#ifdef __x86_64__
#define COG_DISPATCH(isa, bits, name, ...)                                                         \
    ((isa) == COG_AVX512 ? COG_JOIN(cog_##name##_512_, bits)                                       \
     : (isa) == COG_AVX2 ? COG_JOIN(cog_##name##_256_, bits)                                       \
                         : COG_JOIN(cog_##name##_128_, bits))(__VA_ARGS__)
#else
#define COG_DISPATCH(isa, bits, name, ...)                                                         \
    ((void)(isa), COG_JOIN(cog_##name##_128_, bits)(__VA_ARGS__))
#endif

/* One of two values or types, by the number type. */
#define COG_BY_TYPE(...) COG_JOIN(COG_FOR_, COG_BITS)(__VA_ARGS__)
#define COG_FOR_64(for_double, for_float) for_double
#define COG_FOR_32(for_double, for_float) for_float

/* vector.h */
#define cog_vec COG_NAME(vec)
#define cog_mask COG_NAME(mask)
#define cog_bits COG_NAME(bits)
#define cog_all COG_NAME(all)
#define cog_lanes COG_NAME(lanes)
#define cog_pick COG_NAME(pick)
#define cog_max COG_NAME(max)
#define cog_min COG_NAME(min)
#define cog_sqrt COG_NAME(sqrt)
#define cog_flip COG_NAME(flip)
#define cog_abs COG_NAME(abs)
#define cog_clip COG_NAME(clip)
#define cog_keep COG_NAME(keep)
#define cog_between COG_NAME(between)
#define cog_dot COG_NAME(dot)

/* special.h */
#define cog_polynomial COG_NAME(polynomial)
#define cog_reduced COG_NAME(reduced)
#define cog_reduce COG_NAME(reduce)
#define cog_expand COG_NAME(expand)
#define cog_exp COG_NAME(exp)
#define cog_log COG_NAME(log)
#define cog_fraction COG_NAME(fraction)
#define cog_mills_fraction COG_NAME(mills_fraction)
#define cog_mills COG_NAME(mills)
#define cog_phi COG_NAME(phi)
#define cog_normal_cdf COG_NAME(normal_cdf)

/* spline.h */
#define cog_row COG_NAME(row)
#define cog_rows COG_NAME(rows)
#define cog_span COG_NAME(span)
#define cog_position COG_NAME(position)
#define cog_on_axis COG_NAME(on_axis)
#define cog_locate COG_NAME(locate)
#define cog_contract COG_NAME(contract)
#define cog_cells COG_NAME(cells)
#define cog_find_cells COG_NAME(find_cells)
#define cog_sum_cells COG_NAME(sum_cells)
#define cog_cell_values COG_NAME(cell_values)
#define cog_evaluate COG_NAME(evaluate)
#define cog_interpolate COG_NAME(interpolate)

/* hit.h */
#define cog_hit COG_NAME(hit)
#define cog_density COG_NAME(density)
#define cog_block COG_NAME(block)
#define cog_mirror COG_NAME(mirror)
#define cog_mirror_back COG_NAME(mirror_back)
#define cog_blend COG_NAME(blend)
#define cog_blend_of COG_NAME(blend_of)
#define cog_align COG_NAME(align)
#define cog_add COG_NAME(add)
#define cog_times COG_NAME(times)
#define cog_put COG_NAME(put)

/* gaussian.h */
#define cog_line COG_NAME(line)
#define cog_line2 COG_NAME(line2)
#define cog_line3 COG_NAME(line3)
#define cog_on_line COG_NAME(on_line)
#define cog_size COG_NAME(size)
#define cog_mean_size COG_NAME(mean_size)
#define cog_gaussian_ratio COG_NAME(gaussian_ratio)

/* branch.h */
#define cog_branch COG_NAME(branch)
#define cog_contest COG_NAME(contest)
#define cog_right_contest COG_NAME(right_contest)
#define cog_variance COG_NAME(variance)
#define cog_branch_of COG_NAME(branch_of)
#define cog_closed_cdf COG_NAME(closed_cdf)
#define cog_right_branch COG_NAME(right_branch)
#define cog_g COG_NAME(g)
#define cog_branch_exponent COG_NAME(branch_exponent)
#define cog_closed_with COG_NAME(closed_with)
#define cog_closed_g COG_NAME(closed_g)
#define cog_closed_is_clear COG_NAME(closed_is_clear)
#define cog_closed_error COG_NAME(closed_error)
#define cog_squashed COG_NAME(squashed)
#define cog_squash COG_NAME(squash)
#define cog_unsquash COG_NAME(unsquash)
#define cog_integrated_g COG_NAME(integrated_g)
#define cog_branch_density COG_NAME(branch_density)

/* gaussian_cdf.h */
#define cog_wedge COG_NAME(wedge)
#define cog_is_near COG_NAME(is_near)
#define cog_read_near COG_NAME(read_near)
#define cog_read_wedges COG_NAME(read_wedges)
#define cog_orthant COG_NAME(orthant)
#define cog_ratio_cdf COG_NAME(ratio_cdf)
#define cog_branch_cdf COG_NAME(branch_cdf)
#define cog_gaussian_cdf COG_NAME(gaussian_cdf)
#define cog_add_cdfs COG_NAME(add_cdfs)
#define cog_negative_sum COG_NAME(negative_sum)

/* terms.h */
#define cog_term COG_NAME(term)
#define cog_term_of COG_NAME(term_of)
#define cog_shifted COG_NAME(shifted)
#define cog_term_hit COG_NAME(term_hit)
#define cog_term_back COG_NAME(term_back)
#define cog_normal_law COG_NAME(normal_law)
#define cog_noise COG_NAME(noise)
#define cog_term_count COG_NAME(term_count)
#define cog_term_at COG_NAME(term_at)

/* refine.h */
#define cog_slot COG_NAME(slot)
#define cog_queue COG_NAME(queue)
#define cog_enqueue COG_NAME(enqueue)
#define cog_gather COG_NAME(gather)
#define cog_scatter COG_NAME(scatter)
#define cog_beyond COG_NAME(beyond)
#define cog_read_queue COG_NAME(read_queue)
#define cog_refine COG_NAME(refine)

/* xg2.h */
#define cog_side COG_NAME(side)
#define cog_rival COG_NAME(rival)
#define cog_against COG_NAME(against)
#define cog_slot_branch COG_NAME(slot_branch)
#define cog_group COG_NAME(group)
#define cog_side_hit COG_NAME(side_hit)
#define cog_find_lines COG_NAME(find_lines)
#define cog_find_contests COG_NAME(find_contests)
#define cog_find_normals COG_NAME(find_normals)
#define cog_close_branches COG_NAME(close_branches)
#define cog_add_sides COG_NAME(add_sides)
#define cog_mend_sums COG_NAME(mend_sums)
#define cog_add_gradients COG_NAME(add_gradients)
#define cog_padded COG_NAME(padded)
#define cog_find_group COG_NAME(find_group)
#define cog_xg2_densities COG_NAME(xg2_densities)

/* densities.h */
#define cog_in_range COG_NAME(in_range)
#define cog_mixture_noise COG_NAME(mixture_noise)
#define cog_ratio_densities COG_NAME(ratio_densities)
#define cog_sum_densities COG_NAME(sum_densities)
#define cog_mixture_densities COG_NAME(mixture_densities)
#define cog_gaussian_densities COG_NAME(gaussian_densities)

/* columns.h */
#define cog_convert COG_NAME(convert)
#define cog_part COG_NAME(part)
#define cog_prefetch COG_NAME(prefetch)
#define cog_find_part COG_NAME(find_part)
#define cog_given COG_NAME(given)
#define cog_take_hit COG_NAME(take_hit)
#define cog_store COG_NAME(store)

/* loop.h and single.h */
#define cog_load_block COG_NAME(load_block)
#define cog_write_cdfs COG_NAME(write_cdfs)
#define cog_write_densities COG_NAME(write_densities)
#define cog_is_plain COG_NAME(is_plain)
#define cog_rounding_is_small COG_NAME(rounding_is_small)
#define cog_loop COG_NAME(loop)

#endif
