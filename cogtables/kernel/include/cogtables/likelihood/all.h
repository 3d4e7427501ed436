/* The loops for one instruction set and number type. Each file builds on those above it. */
#if COG_LANES <= 8
#include "lanes.h"
#include "signals.h"
#include "levels.h"
#include "closed.h"
#if COG_BITS == 64
#include "factors.h"
#include "shares.h"
#else
#include "sums.h"
#endif
#endif
