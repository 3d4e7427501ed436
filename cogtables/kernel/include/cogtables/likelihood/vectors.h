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

#define COG_BITS 64
#define COG_SOURCE "likelihood/sums.h"
#include "../each.h"

#define COG_BITS 64
#define COG_SOURCE "likelihood/signals.h"
#include "../each.h"

#define COG_BITS 64
#define COG_SOURCE "likelihood/strong.h"
#include "../each.h"

#endif
