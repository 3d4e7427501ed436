/* From here to strict_end.h, arithmetic is done as written, whatever flags the program is compiled
 * with. The kernel rounds by adding and subtracting a large number, which a compiler that may
 * reorder sums would cancel. Pairs of these two files may nest. */

#if defined(__FAST_MATH__) || __FINITE_MATH_ONLY__
#error "cogtables answers with NaN: compile this file without -ffast-math or -ffinite-math-only"
#endif

/* These come first, so that the program's own use of them keeps the program's flags. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#ifdef __x86_64__
#include <immintrin.h>
#endif

#ifdef __clang__
#pragma float_control(precise, on, push)
#else
#pragma GCC push_options
#if __GCC_IEC_559 == 0 /* a flag has relaxed IEEE 754 */
#pragma GCC optimize("no-unsafe-math-optimizations,no-associative-math,no-reciprocal-math")
#pragma GCC optimize("signed-zeros")
#endif
#endif
