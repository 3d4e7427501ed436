/* Include the file COG_SOURCE once for each instruction set, on vectors of doubles if COG_BITS is
 * 64, and of floats if it is 32. Define both before this file, which undefines them.
 *
 * The source has `real` for the number type, `vec` for COG_LANES of them, which fill COG_WIDTH
 * bits, and `mask` for the result of a comparison. Before it meets a vector, a constant that no
 * float holds exactly needs (real), and a negative one the suffix f. kernel/names.h has the means
 * to name and to call the copies. */
#define real COG_BY_TYPE(double, float)
#define vec cog_vec
#define mask cog_mask

#define COG_WIDTH 128
#define COG_TARGET
#include COG_SOURCE
#undef COG_WIDTH
#undef COG_TARGET

#ifdef __x86_64__
#define COG_WIDTH 256
#define COG_TARGET __attribute__((target("avx2,fma")))
#include COG_SOURCE
#undef COG_WIDTH
#undef COG_TARGET

#define COG_WIDTH 512
#define COG_TARGET __attribute__((target("avx2,fma,avx512f,avx512dq,avx512vl")))
#include COG_SOURCE
#undef COG_WIDTH
#undef COG_TARGET
#endif

#undef real
#undef vec
#undef mask
#undef COG_SOURCE
#undef COG_BITS
