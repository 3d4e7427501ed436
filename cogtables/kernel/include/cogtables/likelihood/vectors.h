/* sums.h for each instruction set of the kernel, and the choice among them. */
#ifndef COGTABLES_LIKELIHOOD_VECTORS_H
#define COGTABLES_LIKELIHOOD_VECTORS_H

#include "../kernel.h"

#define vec cog_vec
#define mask cog_mask

#define COG_LANES 2
#define COG_TARGET
#include "sums.h"
#undef COG_LANES
#undef COG_TARGET

#ifdef __x86_64__
#define COG_LANES 4
#define COG_TARGET __attribute__((target("avx2,fma")))
#include "sums.h"
#undef COG_LANES
#undef COG_TARGET

#define COG_LANES 8
#define COG_TARGET __attribute__((target("avx2,fma,avx512f,avx512dq,avx512vl")))
#include "sums.h"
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
