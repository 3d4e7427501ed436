/* Print why cog_open refuses a table. Then print a lookup in it, and what becomes of a hit, as if a
 * source file with safe flags had opened it. */

/* As Clang does on some processors. Here the headers are made to give it GCC's pragmas. */
#ifdef IGNORE_PRAGMAS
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

    static const double fractions[3][4] = {{0, 0, 0.1, 1}, {0, 0.9, 0.9, 0}, {1, 0.1, 0, 0}};
    cog_response response = {.sharing = {.fractions = fractions[0], .layers = 1, .nodes = 4}};
    cog_calibrator calibrator = {&file, &response, 0, COG_XG2, 0.01};
    cog_readings hit = {20, 120, 10, 4, 4, 4, 0};
    double value;
    cog_hit_status status = cog_log_likelihood(&calibrator, &hit, 0.1, &value, NULL);
    puts(status == COG_HIT_BAD_SETUP ? "refused" : "answered");
    return 0;
}
