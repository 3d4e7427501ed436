/* Arguments: a table, a response, and a file of hits. Each line of that has a cog_readings, a
 * prediction and its variance. Print each hit's measurement, and its log likelihood there. */
#include <cogtables/cogtables.h>

int main(int argc, char **argv) {
    cog_error error;
    if (argc != 4) return 2;
    cog_file *table = cog_open(argv[1], &error);
    cog_response *response = cog_open_response(argv[2], &error);
    cog_calibrator calibrator = {table, response, 0, COG_XG2, 0.01};
    FILE *stream = fopen(argv[3], "r");
    cog_readings hit;
    double predicted, variance, value, slope;
    while (fscanf(stream, "%lf %lf %lf %lf %lf %lf %lf %lf %lf", &hit.right, &hit.center, &hit.left,
                  &hit.sigma_right, &hit.sigma_center, &hit.sigma_left, &hit.threshold, &predicted,
                  &variance) == 9) {
        cog_measurement m;
        cog_measure(&calibrator, &hit, predicted, variance, &m);
        cog_log_likelihood(&calibrator, &hit, predicted, &value, &slope);
        printf("%.17g %.17g %.17g %.17g %.17g\n", m.position, m.variance, m.outlier, value, slope);
    }
    fclose(stream);
    cog_close_response(response);
    cog_close(table);
    return 0;
}
