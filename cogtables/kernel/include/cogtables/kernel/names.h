/* C has no namespaces, so each name in the kernel gets its number of lanes as a suffix.
 * A name that is missing here shows up as a redefinition. */
#ifndef COGTABLES_KERNEL_NAMES_H
#define COGTABLES_KERNEL_NAMES_H

#define COG_JOIN(name, lanes) name##lanes
#define COG_SUFFIX(name, lanes) COG_JOIN(name, lanes)
#define COG_NAME(name) COG_SUFFIX(cog_##name##_, COG_LANES)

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
#define cog_exp COG_NAME(exp)
#define cog_log COG_NAME(log)
#define cog_mills COG_NAME(mills)
#define cog_phi COG_NAME(phi)
#define cog_normal_cdf COG_NAME(normal_cdf)

/* spline.h */
#define cog_row COG_NAME(row)
#define cog_rows COG_NAME(rows)
#define cog_span COG_NAME(span)
#define cog_locate COG_NAME(locate)
#define cog_contract COG_NAME(contract)
#define cog_evaluate COG_NAME(evaluate)
#define cog_interpolate COG_NAME(interpolate)

/* hit.h */
#define cog_hit COG_NAME(hit)
#define cog_density COG_NAME(density)
#define cog_mirror COG_NAME(mirror)
#define cog_mirror_back COG_NAME(mirror_back)
#define cog_blend COG_NAME(blend)
#define cog_align COG_NAME(align)
#define cog_add COG_NAME(add)

/* gaussian.h */
#define cog_line COG_NAME(line)
#define cog_line2 COG_NAME(line2)
#define cog_line3 COG_NAME(line3)
#define cog_on_line COG_NAME(on_line)
#define cog_gaussian_ratio COG_NAME(gaussian_ratio)
#define cog_branch COG_NAME(branch)
#define cog_right_branch COG_NAME(right_branch)
#define cog_g COG_NAME(g)
#define cog_closed_g COG_NAME(closed_g)
#define cog_spline_g COG_NAME(spline_g)
#define cog_branch_exponent COG_NAME(branch_exponent)
#define cog_branch_density COG_NAME(branch_density)
#define cog_gaussian_xg2 COG_NAME(gaussian_xg2)
#define cog_gaussian_inside COG_NAME(gaussian_inside)
#define cog_gaussian_density COG_NAME(gaussian_density)

/* gaussian_cdf.h */
#define cog_wedge COG_NAME(wedge)
#define cog_orthant COG_NAME(orthant)
#define cog_ratio_cdf COG_NAME(ratio_cdf)
#define cog_branch_cdf COG_NAME(branch_cdf)
#define cog_gaussian_cdf COG_NAME(gaussian_cdf)

/* general.h */
#define cog_one_sigma COG_NAME(one_sigma)
#define cog_general_inside COG_NAME(general_inside)
#define cog_general_coordinates COG_NAME(general_coordinates)
#define cog_general_part COG_NAME(general_part)
#define cog_general_density COG_NAME(general_density)
#define cog_general_balance COG_NAME(general_balance)
#define cog_general_cdf COG_NAME(general_cdf)

/* plain.h */
#define cog_plain_point COG_NAME(plain_point)
#define cog_plain COG_NAME(plain)

/* loop.h */
#define cog_load COG_NAME(load)
#define cog_store COG_NAME(store)
#define cog_chart_density COG_NAME(chart_density)
#define cog_chart_cdf COG_NAME(chart_cdf)
#define cog_sweep COG_NAME(sweep)
#define cog_loop COG_NAME(loop)

#endif
