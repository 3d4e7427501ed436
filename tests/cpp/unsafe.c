/* Print why cog_open refuses a table. Then print a lookup in it, as if a source file with safe
 * flags had opened it. */
#ifdef IGNORE_PRAGMAS /* as Clang does on some processors: the headers then give it GCC's pragmas  \
                       */
#include <hdf5.h>
#undef __clang__
#endif
#include <cogtables/cogtables.h>

int main(int argc, char **argv) {
    cog_error error;
    cog_close(cog_open(argv[argc - 1], &error));
    printf("%d %s\n", error.status, error.message);

    cog_file file = {0};
    hid_t h5 = cog_open_hdf5(argv[argc - 1]);
    cog_read_arrays(h5, &file.document);
    cog_arrays arrays = {file.document.arrays, file.document.count};
    if (!cog_assemble(&file.table, "gaussian", arrays)) return 1;
    printf("%g\n", cog_cdf(&file, COG_XG2, (cog_point){-0.1, 20, 120, 10, 4, 4, 4}));
    return 0;
}
