/* calibrator TABLE RESPONSE LAYER ROWS: for each instruction set and each row of doubles (the seven
 * cog_readings, a prediction and its variance), write to ROWS.out the status and result of
 * cog_measure, then those of cog_log_likelihood at the prediction. With a fifth
 * argument the rows are of whole clusters, and the status and result those of cog_measure_strips.
 */
#include <cogtables/cogtables.h>

typedef struct {
    cog_readings readings;
    double predicted, variance;
} row;

typedef struct {
    double count, threshold, saturation, slope, predicted, variance;
} strips_row; /* the readings follow, and then the sigmas */

static void measure_strips(const cog_calibrator *with, FILE *in, FILE *out) {
    for (strips_row r; fread(&r, sizeof r, 1, in);) {
        /* Each has a block of its own, so that the sanitizer sees a read beyond it. */
        size_t count = (size_t)r.count, size = count * sizeof(double);
        double *readings = malloc(size), *sigmas = malloc(size);
        if (!fread(readings, size, 1, in) || !fread(sigmas, size, 1, in)) abort();
        cog_strips cluster = {readings, sigmas, count, r.threshold, r.saturation};
        cog_measurement m;
        int status = cog_measure_strips(with, &cluster, r.slope, r.predicted, r.variance, &m);
        fwrite((double[]){status, m.position, m.variance, m.outlier}, sizeof(double), 4, out);
        free(readings);
        free(sigmas);
    }
}

static int refuses_bad_setups(cog_calibrator good) {
    cog_readings hit = {30, 100, 4, 4, 4, 4, 0};
    cog_calibrator bad[] = {good, good, good, good, good, good};
    bad[0].table = NULL;
    bad[1].response = NULL;
    bad[2].layer = -1;
    bad[3].layer = 1000;
    bad[4].estimator = COG_XG2R;
    bad[5].outliers = NAN;
    cog_measurement m;
    double value;
    for (int i = 0; i < 6; i++)
        if (cog_measure(&bad[i], &hit, 0, 1, &m) != COG_HIT_BAD_SETUP || !isnan(m.position) ||
            cog_log_likelihood(&bad[i], &hit, 0, &value, NULL) != COG_HIT_BAD_SETUP)
            return 0;
    return cog_measure(NULL, &hit, 0, 1, &m) && cog_measure(&good, NULL, 0, 1, &m) &&
           cog_measure(&good, &hit, 0, 1, NULL) && cog_log_likelihood(&good, &hit, 0, NULL, NULL);
}

int main(int argc, char **argv) {
    if (argc < 5) return 2;
    char name[4096];
    snprintf(name, sizeof name, "%s.out", argv[4]);
    FILE *in = fopen(argv[4], "rb"), *out = fopen(name, "wb");
    cog_file *table = cog_open(argv[1], NULL);
    cog_response *response = cog_open_response(argv[2], NULL);
    cog_calibrator with = {table, response, cog_response_layer(response, argv[3]), COG_XG2, 0.01};
    if (!refuses_bad_setups(with)) return 1;

    for (int isa = COG_PORTABLE; isa <= (int)cog_best_isa(); isa++, rewind(in)) {
        table->isa = (cog_isa)isa;
        if (argc > 5) measure_strips(&with, in, out);
        for (row r; fread(&r, sizeof r, 1, in);) {
            cog_measurement m;
            double value, slope;
            int measured = cog_measure(&with, &r.readings, r.predicted, r.variance, &m);
            int evaluated = cog_log_likelihood(&with, &r.readings, r.predicted, &value, &slope);
            double found[] = {measured, m.position, m.variance, m.outlier, evaluated, value, slope};
            fwrite(found, sizeof found, 1, out);
        }
    }
    fclose(in);
    fclose(out);
    cog_close_response(response);
    cog_close(table);
    return 0;
}
