/* Densities for normal noise. docs/mathematics.md derives them, with the same symbols. */

/* The closed form of a branch is within 1e-10 of it once |μ| reaches this. */
#define COG_CLEAR 6.0

/* In units of their noise, the readings that give one value of x lie on a line through zero, which
 * turns by `rate` per unit of x. The noiseless signals lie t off that line, and h along it.
 * t_i and h_i are the derivatives by a_i, and `bend` is that of log(rate) by x. */
typedef struct {
    vec t, h, rate, bend, t1, t2, t3, h1, h2, h3;
} cog_line;

/* For x1 / (x1 + x2). Then t2 and h2 are the sine and cosine of the line's angle. */
COG_INLINE cog_line cog_line2(cog_hit p) {
    vec lever = (1.0 - p.x) * p.sigma1, u = 1.0 / cog_sqrt(lever * lever + p.x * p.x);
    vec sine = p.x * u, cosine = lever * u, t1 = (p.x - 1.0) * u, h1 = sine * (1.0 / p.sigma1);
    vec t = t1 * p.a1 + sine * p.a2, h = h1 * p.a1 + cosine * p.a2, none = {0};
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
    return (cog_density){-0.5 * l.t * l.t,
                         value,
                         l.rate * (by_t * l.h - by_h * l.t) + l.bend * value,
                         by_t * l.t1 + by_h * l.h1,
                         by_t * l.t2 + by_h * l.h2,
                         by_t * l.t3 + by_h * l.h3};
}

/* xg2r and xg3 have g = E|h + z| for a standard normal z, which is exact in closed form. */
COG_INLINE cog_density cog_gaussian_ratio(cog_line l) {
    vec size = cog_abs(l.h), phi = cog_phi(size), slope = 1.0 - 2.0 * phi * cog_mills(size);
    return cog_on_line(l, size * slope + 2.0 * phi, cog_flip(slope, l.h));
}

/* The right branch of xg2: on the line, x1 - x3 has a mean of k standard deviations and the
 * correlation rho with z. lambda is rho / e, and e is sqrt(1 - rho^2). */
typedef struct {
    cog_line line;
    vec inverse3, lambda, e, rho, k;
} cog_branch;

COG_INLINE cog_branch cog_right_branch(cog_hit p) {
    cog_line l = cog_line2(p);
    vec inverse3 = 1.0 / p.sigma3, lambda = l.t2 * p.sigma1 * inverse3;
    vec e = 1.0 / cog_sqrt(1.0 + lambda * lambda);
    return (cog_branch){l, inverse3, lambda, e, lambda * e, (lambda * l.h - p.a3 * inverse3) * e};
}

/* G(h, k, rho) and its derivatives, times exp(min(k, 0)^2 / 2). */
typedef struct {
    vec value, h, k, rho;
} cog_g;

/* |hΦ(k) + ρφ(k)|, which is G without the events whose two readings sum to the other sign.
 * Its error is below Φ(k) = |g.h|, and negligible where μ = value / Φ(k) is large. */
COG_INLINE cog_g cog_closed_g(cog_branch b) {
    vec phi = cog_phi(cog_max(b.k, cog_all(0))), tail = phi * cog_mills(cog_abs(b.k));
    vec cdf = cog_pick(b.k < 0.0, tail, 1.0 - tail), g = b.line.h * cdf + b.rho * phi;
    phi = cog_flip(phi, g);
    return (cog_g){cog_abs(g), cog_flip(cdf, g), phi * (b.line.h - b.rho * b.k), phi};
}

/* g with the wanted lanes taken from the spline, which holds G (1 + κ) exp(κ^2 / 2) / n. */
COG_INLINE cog_g cog_spline_g(const cog_spline *spline, cog_branch b, cog_g g, mask wanted,
                              int gradient) {
    vec h = cog_flip(b.line.h, b.rho), rho = cog_abs(b.rho), k = b.k; /* G is even in (h, rho) */
    vec r = cog_sqrt(k * k + 4.0), large = 0.5 * (r + cog_abs(k)), small = 1.0 / large;
    vec kappa = cog_pick(k < 0.0, large, small), over_r = 1.0 / r, squeeze = kappa * over_r;
    vec m = h + rho * kappa, ww = 1.0 - rho * rho * squeeze, w = cog_sqrt(ww);
    vec n = cog_sqrt(m * m + ww), over_wn = 1.0 / (w + n), over_r2 = 1.0 / (2.0 + r);
    vec v[3] = {cog_abs(b.lambda), k * over_r2, m * over_wn}, d[3] = {{0}, {0}, {0}};
    vec flat = cog_interpolate(spline, 3, v, wanted, gradient ? d : NULL);

    vec over_kappa1 = 1.0 / (1.0 + kappa);
    vec lift = cog_exp(-0.5 * cog_pick(k < 0.0, 1.0 - k * small, small * small)) * over_kappa1;
    vec value = flat * n * lift;
    vec by_m = lift * (d[2] * w * over_wn + flat * m / n);
    vec by_w = lift * (flat * w / n - d[2] * m * over_wn) / w; /* by w^2 / 2 */
    vec by_k = lift * n * d[1] * 2.0 * over_r * over_r2 + value * squeeze * (kappa + over_kappa1) -
               by_m * rho * squeeze + by_w * rho * rho * over_r * over_r * over_r;
    vec by_rho = lift * n * d[0] / (b.e * b.e * b.e) + by_m * kappa - by_w * rho * squeeze;
    return (cog_g){cog_pick(wanted, value, g.value), cog_pick(wanted, cog_flip(by_m, b.rho), g.h),
                   cog_pick(wanted, by_k, g.k), cog_pick(wanted, cog_flip(by_rho, b.rho), g.rho)};
}

COG_INLINE vec cog_branch_exponent(cog_branch b) {
    vec shortfall = cog_min(b.k, cog_all(0));
    return -0.5 * (b.line.t * b.line.t + shortfall * shortfall);
}

COG_INLINE cog_density cog_branch_density(cog_hit p, cog_branch b, cog_g g) {
    cog_line l = b.line;
    cog_density d = cog_on_line(l, g.value, g.h + g.k * b.rho);
    vec scale = COG_PHI0 * l.rate * b.e;
    vec by_lambda = scale * (g.k * (l.h - b.k * b.rho) + g.rho * b.e * b.e);
    d.x += by_lambda * l.rate * l.h2 * p.sigma1 * b.inverse3;
    d.a3 = -scale * g.k * b.inverse3;
    return d;
}

COG_INLINE cog_density cog_gaussian_xg2(const cog_table *table, cog_hit p, mask inside,
                                        int gradient) {
    cog_hit q = cog_mirror(p);
    cog_branch right = cog_right_branch(p), left = cog_right_branch(q);
    cog_g gr = cog_closed_g(right), gl = cog_closed_g(left);
    cog_blend blend = cog_align(cog_branch_exponent(right), cog_branch_exponent(left));

    /* The spline is read only where a closed form could be off by 1e-10 of the whole density. */
    vec wr = blend.p * right.line.rate, wl = blend.q * left.line.rate;
    vec harmless = 1e-10 * (wr * gr.value + wl * gl.value);
    vec doubt_r = cog_abs(gr.h), doubt_l = cog_abs(gl.h);
    mask read_r = inside & (gr.value < COG_CLEAR * doubt_r) & (wr * doubt_r >= harmless);
    mask read_l = inside & (gl.value < COG_CLEAR * doubt_l) & (wl * doubt_l >= harmless);
    if (cog_lanes(read_r)) gr = cog_spline_g(&table->branch, right, gr, read_r, gradient);
    if (cog_lanes(read_l)) gl = cog_spline_g(&table->branch, left, gl, read_l, gradient);

    return cog_add(blend, cog_branch_density(p, right, gr),
                   cog_mirror_back(cog_branch_density(q, left, gl)));
}

/* Where no square or product below can overflow. */
COG_INLINE mask cog_gaussian_inside(cog_hit p) {
    vec least = cog_min(p.sigma1, p.sigma3), most = cog_max(p.sigma1, p.sigma3);
    vec signal = cog_abs(p.a1) + cog_abs(p.a2) + cog_abs(p.a3);
    return (least > 1e-9) & (most < 1e9) & (signal < 1e101);
}

COG_INLINE cog_density cog_gaussian_density(const cog_table *table, cog_estimator estimator,
                                            cog_hit p, mask *inside, int gradient) {
    *inside &= cog_gaussian_inside(p);
    if (estimator == COG_XG3) return cog_gaussian_ratio(cog_line3(p));
    if (estimator == COG_XG2R) return cog_gaussian_ratio(cog_line2(p));
    if (estimator == COG_XG2L) return cog_mirror_back(cog_gaussian_ratio(cog_line2(cog_mirror(p))));
    double ratio = table->domain[0] * (1 + COG_SLACK);
    *inside &= (p.sigma1 <= ratio * p.sigma3) & (p.sigma3 <= ratio * p.sigma1);
    return cog_gaussian_xg2(table, p, *inside, gradient);
}
