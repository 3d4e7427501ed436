/* The kernel for one instruction set and number type. Each file builds on those above it. */
#include "vector.h"
#include "special.h"
#include "hit.h"
#include "gaussian.h"
#include "branch.h"
#include "spline.h"
#include "terms.h"
#include "refine.h"
#include "xg2.h"
#include "densities.h"
#include "columns.h"
#if COG_BITS == 64
#include "gaussian_cdf.h"
#include "charts.h"
#include "loop.h"
#else
#include "single.h"
#endif
