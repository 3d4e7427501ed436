/* sums.h, signals.h and strong.h for each instruction set of the kernel, and the choice among them.
 */
#ifndef COGTABLES_LIKELIHOOD_VECTORS_H
#define COGTABLES_LIKELIHOOD_VECTORS_H

#include "cluster.h"

/* Rows hold up to COG_MAX_NODES points, and are padded to a multiple of the widest vector. */
enum { COG_MAX_NODES = 96, COG_PADDING = 8 };

#define COG_RESPONSE_REACH 1.5 /* a response's nodes span ± this */
#define COG_FADE 0.1           /* the length over which the density fades beyond its reach */
#define COG_LEAST_FRACTION                                                                         \
    1e-12 /* keeps the charge finite where no strip that was read has any                          \
           */

/* The noiseless signals at each point, and their derivatives by ε. */
typedef struct {
    double a[COG_STRIPS][COG_MAX_NODES], rise[COG_STRIPS][COG_MAX_NODES];
} cog_signals;

/* χ² = (Σ lever·a)² + Σ (scale·max(a - limit, 0))², for impact points from `low` to `high`. */
typedef struct {
    double lever[COG_STRIPS], scale[COG_STRIPS], limit[COG_STRIPS], low, high;
} cog_misfit;

#define vec cog_vec
#define mask cog_mask

#define COG_LANES 2
#define COG_TARGET
#include "sums.h"
#include "signals.h"
#include "strong.h"
#undef COG_LANES
#undef COG_TARGET

#ifdef __x86_64__
#define COG_LANES 4
#define COG_TARGET __attribute__((target("avx2,fma")))
#include "sums.h"
#include "signals.h"
#include "strong.h"
#undef COG_LANES
#undef COG_TARGET

#define COG_LANES 8
#define COG_TARGET __attribute__((target("avx2,fma,avx512f,avx512dq,avx512vl")))
#include "sums.h"
#include "signals.h"
#include "strong.h"
#undef COG_LANES
#undef COG_TARGET

#define COG_DISPATCH(isa, name, ...)                                                               \
    ((isa) == COG_AVX512 ? cog_##name##_8                                                          \
     : (isa) == COG_AVX2 ? cog_##name##_4                                                          \
                         : cog_##name##_2)(__VA_ARGS__)
#else
#define COG_DISPATCH(isa, name, ...) ((void)(isa), cog_##name##_2(__VA_ARGS__))
#endif

#undef vec
#undef mask

#endif
