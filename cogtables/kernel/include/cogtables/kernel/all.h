/* The kernel for one instruction set, given by COG_LANES and COG_TARGET. Each file builds on those
 * above it. */
#include "vector.h"
#include "special.h"
#include "spline.h"
#include "hit.h"
#include "gaussian.h"
#include "branch.h"
#include "terms.h"
#include "gaussian_cdf.h"
#include "xg2.h"
#include "charts.h"
#include "loop.h"

#undef COG_LANES
#undef COG_TARGET
#undef COG_WIDEN
#undef COG_ROWS
#undef COG_WIDEN_ROWS
#undef COG_EACH
#undef COG_FOLD
#undef vec
#undef mask
