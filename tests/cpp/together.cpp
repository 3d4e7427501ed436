// The example, given one argument; measure.c, given "measure" first; and else the probe. As one
// program, they compile the kernel once.
// These come first, as they may in a user's program, and so keep the program's flags.
#include <cmath>
#ifdef __x86_64__
#include <immintrin.h>
#endif

#include "../../scripts/cpp/example.cpp"

#define main probe
#include "probe.c"
#undef main
#define main measure
#include "measure.c"

// This runs before the example's main, and the C library gives it the same arguments.
__attribute__((constructor)) static void another_instead(int argc, char **argv) {
    if (!strcmp(argv[1], "measure")) exit(measure(argc - 1, argv + 1));
    if (argc > 2) exit(probe(argc, argv));
}
