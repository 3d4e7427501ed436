/* One branch of xg2 for normal noise: θ′ φ(t) G(h, k, ρ). docs/mathematics.md derives it, with the
 * same symbols. There are three ways to G: a closed form, the spline, and a quadrature. */

/* On the line of xg2r, x1 - x3 has a mean of k standard deviations, and the correlation rho with z.
 * e is sqrt(1 - rho^2), and `norm` is one over that standard deviation. */
typedef struct {
    vec h, k, rho, e, norm;
} cog_branch;

/* The same before that division. x1 - x3 has the mean `lead`, and x1 grows by `lean` for a unit
 * step along the line. */
typedef struct {
    vec lead, lean, sigma3;
} cog_contest;

COG_INLINE cog_contest cog_right_contest(cog_hit p, cog_line l) {
    vec lean = l.t2 * p.sigma1;
    return (cog_contest){lean * l.h - p.a3, lean, p.sigma3};
}

COG_INLINE vec cog_variance(cog_contest c) { return c.lean * c.lean + c.sigma3 * c.sigma3; }

COG_INLINE cog_branch cog_branch_of(vec h, cog_contest c, vec norm) {
    return (cog_branch){h, c.lead * norm, c.lean * norm, c.sigma3 * norm, norm};
}

COG_INLINE cog_branch cog_right_branch(cog_hit p, cog_line l) {
    cog_contest c = cog_right_contest(p, l);
    return cog_branch_of(l.h, c, 1.0 / cog_sqrt(cog_variance(c)));
}

/* G and its derivatives, times exp(min(k, 0)^2 / 2). The branch's exponent makes up for that. */
typedef struct {
    vec value, h, k, rho;
} cog_g;

COG_INLINE vec cog_branch_exponent(vec t, vec k) {
    vec shortfall = cog_min(k, cog_all(0));
    return -0.5f * (t * t + shortfall * shortfall);
}

/* Φ(k), where `phi` is φ(max(k, 0)), and `mills` is Mills' ratio of |k|. */
COG_INLINE vec cog_closed_cdf(vec k, vec phi, vec mills) {
    vec tail = phi * mills;
    return cog_pick(k < 0.0, tail, 1.0 - tail);
}

/* |hΦ(k) + ρφ(k)| = |μ|Φ(k): G without the events whose two readings sum to the other sign. */
COG_INLINE cog_g cog_closed_with(cog_branch b, vec phi, vec cdf) {
    vec g = b.h * cdf + b.rho * phi;
    phi = cog_flip(phi, g);
    return (cog_g){cog_abs(g), cog_flip(cdf, g), phi * (b.h - b.rho * b.k), phi};
}

COG_INLINE cog_g cog_closed_g(cog_branch b, vec phi, vec mills) {
    return cog_closed_with(b, phi, cog_closed_cdf(b.k, phi, mills));
}

/* The closed form falls short of G by at most Φ(k) (1 - |μ| / COG_CLEAR)^8 and 5e-9 of itself. */
#define COG_CLEAR ((real)5.8)

/* Where that bound is zero. This test takes no division, and settles most strong hits. */
COG_INLINE mask cog_closed_is_clear(cog_g closed) {
    return closed.value >= COG_CLEAR * cog_abs(closed.h);
}

COG_INLINE vec cog_closed_error(cog_g closed) {
    vec cdf = cog_abs(closed.h), mu = closed.value / cdf;
    vec gap = cog_max(1.0 - mu * (1 / COG_CLEAR), cog_all(0));
    vec square = gap * gap, fourth = square * square;
    return cdf * fourth * fourth;
}

/* A branch with rho >= 0 on the spline's axes: `at` has λ, the squashed k and the squashed m. */
typedef struct {
    vec at[3], kappa, m, w, n, lag, over_r, over_r2, over_wn, over_kappa1;
} cog_squashed;

COG_INLINE cog_squashed cog_squash(cog_branch b) {
    cog_squashed s;
    /* The two roots of κ^2 + kκ = 1 have the sizes `large` and 1 / `large`. */
    vec r = cog_sqrt(b.k * b.k + 4.0), large = 0.5 * (r + cog_abs(b.k));
    vec over_both = 1.0 / (r * large);
    s.lag = r * over_both; /* κ + min(k, 0) */
    s.over_r = large * over_both;
    s.over_r2 = 1.0 / (2.0 + r);
    s.kappa = cog_pick(b.k < 0.0, large, s.lag);
    /* (1 + κ)(1 + 1 / κ) is 2 + r. */
    s.over_kappa1 = (1.0 + cog_pick(b.k < 0.0, s.lag, large)) * s.over_r2;
    vec ww = 1.0 - b.rho * b.rho * s.kappa * s.over_r;
    s.m = b.h + b.rho * s.kappa;
    s.w = cog_sqrt(ww);
    s.n = cog_sqrt(s.m * s.m + ww);
    s.over_wn = 1.0 / (s.w + s.n);
    s.at[0] = b.rho / b.e, s.at[1] = b.k * s.over_r2, s.at[2] = s.m * s.over_wn;
    return s;
}

/* G from the spline's value `flat`, which is G (1 + κ) exp(κ^2 / 2) / n, and its gradient d. */
COG_INLINE cog_g cog_unsquash(cog_branch b, cog_squashed s, vec flat, const vec d[3]) {
    vec lift = cog_exp(-0.5f * s.lag * (s.kappa - cog_min(b.k, cog_all(0)))) * s.over_kappa1;
    vec value = flat * s.n * lift, squeeze = s.kappa * s.over_r; /* -dκ/dk */
    vec by_m = lift * (d[2] * s.w * s.over_wn + flat * s.m / s.n);
    vec by_w = lift * (flat * s.w / s.n - d[2] * s.m * s.over_wn) / s.w; /* by w^2 / 2 */
    vec by_k = lift * s.n * d[1] * 2.0 * s.over_r * s.over_r2;
    by_k += value * squeeze * (s.kappa + s.over_kappa1) - by_m * b.rho * squeeze;
    by_k += by_w * b.rho * b.rho * s.over_r * s.over_r * s.over_r;
    vec by_rho = lift * s.n * d[0] / (b.e * b.e * b.e) + by_m * s.kappa - by_w * b.rho * squeeze;
    return (cog_g){value, by_m, by_k, by_rho};
}

/* G = ∫ φ(q) E|h - ρq + eZ| dq over q < k, for a rho > 0 that lies beyond the spline.
 * In y = min(k, 0) - q, one panel covers the bend of E|...|, and one lies on either side. */
COG_OUTLINE cog_g cog_integrated_g(cog_branch b) {
    /* Gauss-Legendre on [0, 1]. With five pieces a panel, G is good to 1e-9. */
    static const double nodes[] = {0.019855071751231884, 0.10166676129318664, 0.2372337950418355,
                                   0.4082826787521751,   0.591717321247825,   0.7627662049581645,
                                   0.8983332387068134,   0.9801449282487681};
    static const double weights[] = {0.05061426814518813, 0.11119051722668724, 0.15685332293894363,
                                     0.181341891689181,   0.181341891689181,   0.15685332293894363,
                                     0.11119051722668724, 0.05061426814518813};
    const int pieces = 5;
    const real reach = 7; /* φ has fallen to 2e-11 of its peak, and the bend is over */

    vec top = cog_min(b.k, cog_all(0)), centre = b.h - b.rho * top, over_e = 1.0 / b.e;
    vec first = cog_max(top - b.k, cog_all(-reach));
    vec last = reach * reach / (cog_sqrt(top * top + reach * reach) - top);
    vec bend = -centre / b.rho, width = reach * b.e / b.rho;
    vec edges[4] = {first, cog_min(cog_max(bend - width, first), last),
                    cog_min(cog_max(bend + width, first), last), last};
    cog_g g = {{0}, {0}, {0}, {0}};
    for (int panel = 0; panel < 3; panel++) {
        vec step = (edges[panel + 1] - edges[panel]) * (real)(1.0 / pieces);
        for (int i = 0; i < 8 * pieces; i++) {
            vec y = edges[panel] + step * (real)(i / 8 + nodes[i % 8]);
            vec weight = COG_PHI0 * (real)weights[i % 8] * step * cog_exp(y * (top - 0.5 * y));
            cog_size size = cog_mean_size((centre + b.rho * y) * over_e);
            g.value += weight * size.value * b.e;
            g.h += weight * size.slope;
            g.rho += weight * (size.slope * (y - top) - size.curvature * b.rho * over_e);
        }
    }
    vec at_k = cog_mean_size((b.h - b.rho * b.k) * over_e).value * b.e;
    g.k = cog_phi(cog_max(b.k, cog_all(0))) * at_k;
    return g;
}

/* The branch's density and its gradient, without their exponent. */
COG_INLINE cog_density cog_branch_density(cog_hit p, cog_line l, cog_branch b, cog_g g) {
    l.t3 = l.h3 = cog_all(0); /* strip 3 does not move the line */
    cog_density d = cog_on_line(l, g.value, g.h + g.k * b.rho);
    vec scale = COG_PHI0 * l.rate * b.norm;
    vec by_lean = scale * (g.k * (l.h - b.k * b.rho) + g.rho * b.e * b.e);
    d.x += by_lean * l.rate * l.h2 * p.sigma1;
    d.a3 = -scale * g.k;
    return d;
}
