/* A test at run time for compiler flags that no macro reveals and no pragma undoes. Flags belong to
 * a source file, so each lookup makes the test, and not only cog_open. It takes a few instructions.
 */
#ifndef COGTABLES_ARITHMETIC_H
#define COGTABLES_ARITHMETIC_H

#include <assert.h>

#include "strict_begin.h"

static_assert(sizeof 1.0 == sizeof(double), "compile without -fsingle-precision-constant");

/* Fails if the compiler ignores the pragmas, as Clang does on some processors, or keeps excess
 * precision, as on the x87. It works on a vector because the kernel does. */
static inline int cog_rounds_as_written(void) {
    typedef double pair __attribute__((vector_size(16)));
    static const volatile pair quarters = {0.25, 0.25};
    const double large = 6755399441055744.0; /* 1.5 * 2^52: doubles near it are whole numbers */
    pair rounded = (quarters + large) - large;
    return rounded[0] == 0;
}

#include "strict_end.h"

/* This is compiled with the program's own flags. Clang's -fno-honor-nans and -fno-honor-infinities
 * reach the kernel through the intrinsics and the C library, in spite of the pragmas. */
static inline int cog_arithmetic_is_sound(void) {
    static const volatile double not_a_number = NAN, infinity = INFINITY;
    return __builtin_isnan(not_a_number) && __builtin_isinf(infinity) && cog_rounds_as_written();
}

#endif
