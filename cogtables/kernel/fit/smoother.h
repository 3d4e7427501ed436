/* A Kalman smoother in information form. The state is the track's parameters φ, a layer measures
 * h·φ, and a kink adds a normal multiple of a vector g to φ. So nothing has to be transported.
 *
 * Information is the matrix Λ with the vector η as a last column: the density of φ is
 * exp(η·φ - φ·Λφ / 2). `d` is the number of parameters. The callers make it a constant. */

#define INLINE static inline __attribute__((always_inline))

/* A pivot is rounding noise below this share of its diagonal element, or below this precision.
 * The parameters are scaled so that 1 is about a pitch. */
#define PIVOT_SHARE 1e-11
#define LEAST_PIVOT 1e-9

typedef struct {
    double mean, variance;
} normal;

/* A normal measurement as its precision and its precision times its position. */
typedef struct {
    double precision, weighted;
} information;

INLINE void copy(size_t d, double to[d][d + 1], double from[d][d + 1]) {
    for (size_t i = 0; i < d; i++)
        for (size_t j = 0; j <= d; j++) to[i][j] = from[i][j];
}

INLINE void add_measurement(size_t d, double known[d][d + 1], const double *h, information m) {
    for (size_t i = 0; i < d; i++) {
        for (size_t j = 0; j < d; j++) known[i][j] += m.precision * h[i] * h[j];
        known[i][d] += m.weighted * h[i];
    }
}

/* By the Sherman-Morrison formula, which is the same in both directions along the track. */
INLINE void add_kink(size_t d, double known[d][d + 1], const double *g) {
    double along[d + 1], stiffness = 1;
    for (size_t j = 0; j <= d; j++) {
        along[j] = 0;
        for (size_t i = 0; i < d; i++) along[j] += g[i] * known[i][j];
    }
    for (size_t i = 0; i < d; i++) stiffness += g[i] * along[i];
    double give = 1 / stiffness;
    for (size_t i = 0; i < d; i++)
        for (size_t j = 0; j <= d; j++) known[i][j] -= give * along[i] * along[j];
}

/* What two pieces of information together say of h·φ, by Gaussian elimination. The variance is
 * infinite where they leave it open. */
INLINE normal predict(size_t d, double one[d][d + 1], double other[d][d + 1], const double *h) {
    double a[d][d + 2], open = 0;
    normal result = {0, 0};
    for (size_t i = 0; i < d; i++) {
        for (size_t j = i; j <= d; j++) a[i][j] = one[i][j] + other[i][j];
        a[i][d + 1] = h[i];
    }
    for (size_t k = 0; k < d; k++) {
        double least = PIVOT_SHARE * fabs(one[k][k] + other[k][k]) + LEAST_PIVOT;
        double lever = a[k][d + 1];
        if (!(a[k][k] > least)) {
            open += lever * lever / least;
            continue;
        }
        double inverse = 1 / a[k][k];
        result.mean += lever * a[k][d] * inverse;
        result.variance += lever * lever * inverse;
        for (size_t i = k + 1; i < d; i++)
            for (size_t j = i; j <= d + 1; j++) a[i][j] -= a[k][i] * inverse * a[k][j];
    }
    if (open > result.variance) result.variance = INFINITY;
    return result;
}

/* Turn Λ and η into the covariance and the mean, by Gauss-Jordan elimination in place.
 * Returns 0 if they leave a parameter open. */
static int invert(size_t d, double a[d][d + 1]) {
    double least[d];
    for (size_t k = 0; k < d; k++) least[k] = PIVOT_SHARE * fabs(a[k][k]) + LEAST_PIVOT;
    for (size_t k = 0; k < d; k++) {
        if (!(a[k][k] > least[k])) return 0;
        double inverse = 1 / a[k][k];
        a[k][k] = 1;
        for (size_t j = 0; j <= d; j++) a[k][j] *= inverse;
        for (size_t i = 0; i < d; i++) {
            if (i == k) continue;
            double factor = a[i][k];
            a[i][k] = 0;
            for (size_t j = 0; j <= d; j++) a[i][j] -= factor * a[k][j];
        }
    }
    return 1;
}
