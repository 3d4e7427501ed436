/* For each table named: print a line with its status, and write every quantity of every estimator
 * on every instruction set, at the points in argv[1] (seven rows of doubles), to TABLE.out.
 * It fails if single precision disagrees with that, unless NONSENSE in the environment says that
 * the tables keep no bound: the two precisions read the splines for different hits.
 * HOLD=r or HOLD=w in the environment keeps each file open through H5Fopen meanwhile. */
#include <cogtables/cogtables.h>

#define COLUMNS(p)                                                                                 \
    {{p, 1},         {p + n, 1},     {p + 2 * n, 1}, {p + 3 * n, 1},                               \
     {p + 4 * n, 1}, {p + 5 * n, 1}, {p + 6 * n, 1}}

static void write_values(const cog_file *table, const double *points, size_t n, FILE *stream) {
    cog_hits hits = COLUMNS(points);
    for (int isa = COG_PORTABLE; isa <= (int)cog_best_isa(); isa++)
        for (int estimator = COG_XG2; estimator <= COG_XG3; estimator++)
            for (int quantity = COG_LOGPDF; quantity <= COG_LOGPDF_GRAD; quantity++) {
                /* Exactly as long as needed, so that the sanitizer sees a write past the end. */
                size_t count = quantity == COG_LOGPDF_GRAD ? 5 * n : n;
                double *out = (double *)malloc(count * sizeof *out);
                cog_run(&table->table, (cog_isa)isa, (cog_estimator)estimator,
                        (cog_quantity)quantity, n, &hits, out, n);
                fwrite(out, sizeof *out, count, stream);
                free(out);
            }
}

/* Whether single precision has the NaN of double precision, and keeps its own share of the bound.
 */
static int single_agrees(cog_file *table, const double *points, size_t n) {
    float *floats = (float *)malloc((7 + 5) * n * sizeof *floats), *out = floats + 7 * n;
    double *doubles = (double *)malloc((7 + 5) * n * sizeof *doubles), *exact = doubles + 7 * n;
    for (size_t i = 0; i < 7 * n; i++) doubles[i] = floats[i] = (float)points[i];
    const cog_hits_single rounded = COLUMNS(floats);
    const cog_hits hits = COLUMNS(doubles);
    const cog_quantity quantities[] = {COG_LOGPDF, COG_CDF, COG_LOGPDF_GRAD};
    int agrees = 1;
    for (int isa = COG_PORTABLE; isa <= (int)cog_best_isa(); isa++)
        for (int i = 0; i < 6; i++) {
            cog_estimator estimator = i < 3 ? COG_XG2 : COG_XG3;
            cog_quantity quantity = quantities[i % 3];
            table->isa = (cog_isa)isa;
            agrees &= cog_lookup_single(table, estimator, quantity, n, &rounded, out) ==
                      cog_lookup(table, estimator, quantity, n, &hits, exact);
            const cog_bound *own = cog_bounds(table, estimator);
            cog_bound bound = cog_bounds_single(table, estimator);
            if (!own) continue;
            double allowed =
                quantity == COG_CDF ? bound.cdf - own->cdf : bound.logpdf - own->logpdf;
            for (size_t j = 0; j < n; j++)
                agrees &= isnan(exact[j])
                              ? isnan(out[j]) != 0
                              : out[j] == (float)exact[j] ||
                                    fabs(out[j] - exact[j]) <= allowed * fmax(1, fabs(exact[j]));
        }
    free(floats);
    free(doubles);
    return agrees;
}

int main(int argc, char **argv) {
    FILE *stream = fopen(argv[1], "rb");
    fseek(stream, 0, SEEK_END);
    size_t n = (size_t)ftell(stream) / (7 * sizeof(double));
    double *points = (double *)malloc(7 * n * sizeof *points);
    rewind(stream);
    if (fread(points, sizeof *points, 7 * n, stream) != 7 * n) return 1;
    fclose(stream);

    for (int i = 2; i < argc; i++) {
        cog_error error;
        const char *hold = getenv("HOLD");
        unsigned mode = hold && *hold == 'w' ? H5F_ACC_RDWR : H5F_ACC_RDONLY;
        hid_t held = hold ? H5Fopen(argv[i], mode, H5P_DEFAULT) : 0;
        cog_file *table = cog_open(argv[i], &error);
        if (hold && (H5Aexists(held, "format") <= 0 || H5Fclose(held) < 0)) return 1;
        printf("%d %s\n", error.status, table ? cog_checksum(table) : error.message);
        if (!table) continue;
        char name[4096];
        snprintf(name, sizeof name, "%s.out", argv[i]);
        stream = fopen(name, "wb");
        write_values(table, points, n, stream);
        fclose(stream);
        if (!single_agrees(table, points, n) && !getenv("NONSENSE")) return 2;
        cog_close(table);
    }
    free(points);
    return 0;
}
