// The example, given one argument, and else the probe: one program, so the kernel compiles once.
// These come first, as they may in a user's program, and so keep the program's flags.
#include <cmath>
#ifdef __x86_64__
#include <immintrin.h>
#endif

#include "../../scripts/cpp/example.cpp"

#define main probe
#include "probe.c"

// This runs before the example's main, and the C library gives it the same arguments.
__attribute__((constructor)) static void probe_instead(int argc, char **argv) {
    if (argc > 2) exit(probe(argc, argv));
}
