/* The change from the user's parameters θ to well-conditioned ones, φ = R (θ - reference), in which
 * the design of the hits is orthonormal. Pinned parameters keep their meaning. */

/* A column that the others explain to this share of its size adds no parameter. */
#define DEGENERATE 1e-12

static double column_product(const track *t, size_t one, size_t other) {
    double sum = 0;
    for (size_t i = 0; i < t->count; i++)
        if (t->layers[i].used) sum += t->design[i * t->d + one] * t->design[i * t->d + other];
    return sum;
}

/* Modified Gram-Schmidt, on the design and then on the layers' origins. R and R·reference go to
 * `r`, which has a column for the latter. Returns 0 if the hits do not fix the parameters. */
static int orthonormalise(track *t, double r[t->d][t->d + 1]) {
    size_t d = t->d, free = d - t->pinned;
    double (*h)[d] = (void *)t->design, least[d];
    memset(r, 0, d * sizeof *r);
    for (size_t k = 0; k < d; k++) {
        r[k][k] = 1;
        least[k] = DEGENERATE * sqrt(column_product(t, k, k));
    }
    for (size_t k = 0; k < free; k++) {
        r[k][k] = sqrt(column_product(t, k, k));
        if (!(r[k][k] > least[k])) return 0;
        for (size_t i = 0; i < t->count; i++) h[i][k] /= r[k][k];
        for (size_t j = k + 1; j < free; j++) {
            r[k][j] = column_product(t, k, j);
            for (size_t i = 0; i < t->count; i++) h[i][j] -= r[k][j] * h[i][k];
        }
        for (size_t i = 0; i < t->count; i++)
            if (t->layers[i].used) r[k][d] += h[i][k] * t->layers[i].origin;
        for (size_t i = 0; i < t->count; i++) t->layers[i].origin -= r[k][d] * h[i][k];
    }
    for (double *g = t->kinks; g < t->kinks + t->count * t->views * d; g += d)
        for (size_t k = 0; k < d; k++) {
            g[k] *= r[k][k];
            for (size_t j = k + 1; j < d; j++) g[k] += r[k][j] * g[j];
        }
    return 1;
}

/* v becomes R⁻¹ v. Its elements lie `stride` apart. */
static void substitute_back(size_t d, double r[d][d + 1], double *v, size_t stride) {
    for (size_t k = d; k--;) {
        for (size_t j = k + 1; j < d; j++) v[k * stride] -= r[k][j] * v[j * stride];
        v[k * stride] /= r[k][k];
    }
}

/* From φ and its covariance to θ and its covariance, in place. */
static void change_back(size_t d, double r[d][d + 1], double *parameters, double *covariance) {
    for (size_t k = 0; k < d; k++) parameters[k] += r[k][d];
    substitute_back(d, r, parameters, 1);
    for (size_t k = 0; k < d; k++) substitute_back(d, r, covariance + k, d);
    for (size_t k = 0; k < d; k++) substitute_back(d, r, covariance + k * d, 1);
}
