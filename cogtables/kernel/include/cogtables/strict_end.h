/* Give back the program's own flags, which strict_begin.h set aside. */
#ifdef __clang__
#pragma float_control(pop)
#else
#pragma GCC pop_options
#endif
