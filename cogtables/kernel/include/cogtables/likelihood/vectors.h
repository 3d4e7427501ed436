/* The loops over a hit's nodes, for each instruction set and number type, and what they share. */
#ifndef COGTABLES_LIKELIHOOD_VECTORS_H
#define COGTABLES_LIKELIHOOD_VECTORS_H

#include "cluster.h"

/* Rows hold up to COG_MAX_NODES points, and are padded to a multiple of the widest vector. */
enum { COG_MAX_NODES = 96, COG_PADDING = 8 };

#define COG_RESPONSE_REACH 1.5 /* a response's nodes span ± this */
#define COG_FADE 0.1           /* the length over which the density fades beyond its reach */
#define COG_LEAST_FRACTION                                                                         \
    1e-12              /* keeps the charge finite where no strip that was read has any             \
                        */
#define COG_DEPTH 11.0 /* a range holds the log densities within this of the highest: ±4.7σ */

/* Even impact points. */
typedef struct {
    size_t nodes;
    double first, step;
} cog_row_of_nodes;

static inline double cog_length(const cog_row_of_nodes *row) {
    return row->step * ((int)row->nodes - 1);
}

/* The noiseless signals at each point, and their derivatives by ε. */
typedef struct {
    double a[COG_STRIPS][COG_MAX_NODES], rise[COG_STRIPS][COG_MAX_NODES];
} cog_signals;

typedef struct {
    float a[COG_STRIPS][COG_MAX_NODES], rise[COG_STRIPS][COG_MAX_NODES];
} cog_signals_single;

#define COG_SIGNALS COG_BY_TYPE(cog_signals, cog_signals_single)

/* χ² = (Σ lever·a)² + Σ (scale·max(a - limit, 0))², for signals a in units of the seed's σ. */
typedef struct {
    double lever[COG_STRIPS], scale[COG_STRIPS], limit[COG_STRIPS];
} cog_misfit;

#define COG_BITS 64
#define COG_SOURCE "likelihood/all.h"
#include "../each.h"

#define COG_BITS 32
#define COG_SOURCE "likelihood/all.h"
#include "../each.h"

/* As COG_DISPATCH for floats. Rows are too short for sixteen lanes, so AVX-512 uses eight. */
#ifdef __x86_64__
#define COG_IN_SINGLE(isa, name, ...)                                                              \
    ((isa) == COG_PORTABLE ? cog_##name##_128_32 : cog_##name##_256_32)(__VA_ARGS__)
#else
#define COG_IN_SINGLE(isa, name, ...) COG_DISPATCH(isa, 32, name, __VA_ARGS__)
#endif

#endif
