/* Densities of one ratio of readings, for normal noise. docs/mathematics.md derives them, with the
 * same symbols. */

/* In units of their noise, the readings that give one value of x lie on a line through zero, which
 * turns by `rate` per unit of x. The noiseless signals lie t off that line, and h along it.
 * t_i and h_i are the derivatives by a_i, and `bend` is that of log(rate) by x. */
typedef struct {
    vec t, h, rate, bend, t1, t2, t3, h1, h2, h3;
} cog_line;

/* For x1 / (x1 + x2). Then t2 and h2 are the sine and cosine of the line's angle. */
COG_INLINE cog_line cog_line2(cog_hit p) {
    vec lever = (1.0 - p.x) * p.sigma1, root = cog_sqrt(lever * lever + p.x * p.x);
    vec over_both = 1.0 / (root * p.sigma1), u = over_both * p.sigma1;
    vec sine = p.x * u, cosine = lever * u, t1 = (p.x - 1.0) * u, h1 = p.x * over_both;
    /* These sums need not wait for the root. */
    vec t = ((p.x - 1.0) * p.a1 + p.x * p.a2) * u, none = {0};
    vec h = (p.x * p.a1 + lever * p.sigma1 * p.a2) * over_both;
    vec rate = p.sigma1 * u * u, bend = 2.0 * u * (cosine * p.sigma1 - sine);
    return (cog_line){t, h, rate, bend, t1, sine, none, h1, cosine, none};
}

/* For (x1 - x3) / (x1 + x2 + x3). */
COG_INLINE cog_line cog_line3(cog_hit p) {
    vec v1 = p.sigma1 * p.sigma1, v3 = p.sigma3 * p.sigma3;
    vec area = cog_sqrt(v1 + v3 + 4.0 * v1 * v3);
    vec c1 = (1.0 - p.x) * v1, c3 = (1.0 + p.x) * v3;
    vec u = 1.0 / cog_sqrt((1.0 - p.x) * c1 + p.x * p.x + (1.0 + p.x) * c3), w = u / area;
    vec t1 = (p.x - 1.0) * u, t2 = p.x * u, t3 = (p.x + 1.0) * u;
    vec h1 = (p.x + 2.0 * c3) * w, h2 = (c1 + c3) * w, h3 = (2.0 * c1 - p.x) * w;
    vec t = t1 * p.a1 + t2 * p.a2 + t3 * p.a3, h = h1 * p.a1 + h2 * p.a2 + h3 * p.a3;
    return (cog_line){t, h, area * u * u, 2.0 * u * u * (c1 - p.x - c3), t1, t2, t3, h1, h2, h3};
}

/* The density rate * φ(t) * g, where g has the derivative g_h by h. */
COG_INLINE cog_density cog_on_line(cog_line l, vec g, vec g_h) {
    vec scale = COG_PHI0 * l.rate, value = scale * g, by_t = -l.t * value, by_h = scale * g_h;
    return (cog_density){-0.5f * l.t * l.t,
                         value,
                         l.rate * (by_t * l.h - by_h * l.t) + l.bend * value,
                         by_t * l.t1 + by_h * l.h1,
                         by_t * l.t2 + by_h * l.h2,
                         by_t * l.t3 + by_h * l.h3};
}

/* E|h + z| for a standard normal z, and its first two derivatives by h. */
typedef struct {
    vec value, slope, curvature;
} cog_size;

COG_INLINE cog_size cog_mean_size(vec h) {
    vec phi = cog_phi(h), slope = 1.0 - 2.0 * phi * cog_mills(cog_abs(h));
    return (cog_size){cog_abs(h) * slope + 2.0 * phi, cog_flip(slope, h), 2.0 * phi};
}

/* xg2r, xg2l and xg3 have g = E|h + z|, so they need no table. */
COG_INLINE cog_density cog_gaussian_ratio(cog_estimator estimator, cog_hit p) {
    if (estimator == COG_XG2L) p = cog_mirror(p);
    cog_line l = estimator == COG_XG3 ? cog_line3(p) : cog_line2(p);
    cog_size g = cog_mean_size(l.h);
    cog_density d = cog_on_line(l, g.value, g.slope);
    return estimator == COG_XG2L ? cog_mirror_back(d) : d;
}
