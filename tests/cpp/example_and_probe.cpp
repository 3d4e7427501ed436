// The example, given one argument, and else the probe: one program, so the kernel compiles once.
// These come first, as they may in a user's program, and so keep the program's flags.
#include <cmath>
#ifdef __x86_64__
#include <immintrin.h>
#endif

#define main example
#include "../../scripts/cpp/example.cpp"
#undef main

#define main probe
#include "probe.c"
#undef main

int main(int argc, char **argv) { return argc == 2 ? example(argc, argv) : probe(argc, argv); }
