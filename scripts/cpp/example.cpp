#include <cogtables/cogtables.h>

#include <cstdio>
#include <memory>
#include <vector>

int main(int argc, char **argv) {
    cog_error error;
    std::unique_ptr<cog_file, decltype(&cog_close)> table(
        cog_open(argc > 1 ? argv[1] : "gaussian.h5", &error), cog_close);
    if (!table) {
        std::fprintf(stderr, "error %d: %s\n", error.status, error.message);
        return 1;
    }

    // One hit: x, then the signals and the noise of the RIGHT, seed and LEFT strips.
    cog_point hit = {0.12, 20, 120, 10, 4, 4, 4};
    double gradient[4];
    double logpdf = cog_logpdf_grad(table.get(), COG_XG2, hit, gradient);
    std::printf("logpdf %.15g\n", logpdf);
    std::printf("gradient %.15g %.15g %.15g %.15g\n", gradient[0], gradient[1], gradient[2],
                gradient[3]);
    std::printf("cdf %.15g\n", cog_cdf(table.get(), COG_XG2, hit));

    // Many hits: each column is a pointer and a stride. A stride of 0 repeats one value.
    std::vector<double> x = {-0.1, 0.0, 0.1, 0.2}, out(x.size());
    cog_hits hits = {{x.data(), 1},    {&hit.a1, 0},     {&hit.a2, 0},    {&hit.a3, 0},
                     {&hit.sigma1, 0}, {&hit.sigma2, 0}, {&hit.sigma3, 0}};
    size_t outside = cog_lookup(table.get(), COG_XG2, COG_LOGPDF, x.size(), &hits, out.data());
    std::printf("many %.15g %.15g %.15g %.15g\noutside %zu\n", out[0], out[1], out[2], out[3],
                outside);
}
