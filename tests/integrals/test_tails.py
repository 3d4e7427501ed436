"""Small probabilities, and the places where a feature could leave the quadrature's reach."""

import numpy as np
import pytest
from common import ESTIMATORS, LAWS, LOPSIDED, call
from scipy import integrate, special, stats

import cogtables
from cogtables import Gaussian, Mixture, Noise, Student
from cogtables.errors import InputError, IntegrationError
from cogtables.integrals import quadrature
from cogtables.integrals.intervals import log_inside

AWKWARD = {
    "normal": Gaussian(),
    "t2": Student(2),
    "t6": Student(6),
    "wide": Mixture([0.9, 0.1], [1, 30]),
    "spike": Mixture([0.99, 0.01], [1, 0.002], [0, 30]),
    "lopsided": LOPSIDED,
}
every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)


def along(x, *hit):
    """Points for the values x and one hit: a1, a2, a3, σ1, σ2, σ3."""
    return np.array(np.broadcast_arrays(np.atleast_1d(x), *hit), float)


def check_special_x(law, estimator, offsets):
    rng = np.random.default_rng([list(AWKWARD).index(law), ESTIMATORS.index(estimator)])
    exact = cogtables.direct(AWKWARD[law])
    for centre in -1, -0.5, 0, 0.5, 1:
        x = centre + np.r_[-offsets[::-1], 0, offsets]
        signals = 10 ** rng.uniform(0, 2) * rng.uniform(-0.3, 1, 3)
        points = along(x, *signals, *rng.uniform(0.5, 2, 3))
        cdf = call(exact, estimator, "cdf", points)
        # No density of these hits reaches 1000.
        assert (np.diff(cdf) > -2e-9).all() and (np.diff(cdf) < 2e-9 + 1000 * np.diff(x)).all()
        assert abs(cdf + call(exact, estimator, "sf", points) - 1).max() < 2e-9
        for quantity, sign in ("logcdf", 1), ("logsf", -1):
            log = call(exact, estimator, quantity, points)
            assert (sign * np.diff(log) > -1e-8).all()
            assert np.ptp(log[abs(x - centre) < 1e-11]) < 1e-6
            assert abs(np.exp(log) - (cdf if sign > 0 else 1 - cdf)).max() < 2e-9


@pytest.mark.parametrize("estimator", ["xg2", "xg2r", "xg2l"])
@pytest.mark.parametrize("law", AWKWARD)
def test_cdfs_are_continuous_and_never_fall_around_every_special_x(law, estimator):
    check_special_x(law, estimator, np.r_[1e-300, 1e-60, np.logspace(-16, -2, 15)])


@pytest.mark.slow
@pytest.mark.parametrize("law", AWKWARD)
def test_so_is_that_of_xg3(law):
    check_special_x(law, "xg3", np.array([1e-16, 1e-7]))


def test_heavy_tails_just_inside_one():
    xg2, hit = cogtables.direct(Student(6)).xg2, (60, 80, 4, 4)
    assert xg2.cdf([1 - 1e-12, 1 - 1e-16, 1], *hit) == pytest.approx(0.99999951, abs=1e-8)
    assert xg2.ppf(0.9999, *hit) == pytest.approx(0.5706, abs=1e-4)
    xg3 = cogtables.direct(Student(6)).xg3
    assert np.ptp(xg3.cdf([-1 + 1e-16, -1], *hit)) < 1e-9 > np.ptp(xg3.cdf([1 - 1e-16, 1], *hit))


def test_quantiles_of_a_wide_mixture_agree_with_a_simulation():
    xg2, hit = cogtables.direct(AWKWARD["wide"]).xg2, (60, 80, 4, 4)
    draws, q = xg2.rvs(*hit, size=1_000_000, random_state=1), np.array([0.99, 0.995, 0.999])
    assert (draws[:, None] > xg2.ppf(q, *hit)).mean(axis=0) == pytest.approx(1 - q, rel=0.1)


@pytest.mark.parametrize(
    ("law", "point"),
    [
        (Student(2), [1 - 4.7e-7, -9.44, 16.25, -6.22, 1.26, 0.78, 2.19]),
        (AWKWARD["wide"], [-1, 0.065, 513, 766, 0.0034, 22.9, 24]),
        (AWKWARD["wide"], [-1.182, 1.1e-4, 0.099, 23028, 7.1e-5, 0.012, 3960]),
    ],
)
def test_a_tail_that_passes_over_a_kink_is_seen(law, point):
    for name in "xg2", "xg2r":
        cdf, sf = (call(cogtables.direct(law), name, method, point) for method in ("cdf", "sf"))
        assert cdf + sf == pytest.approx(1, abs=2e-9)


@pytest.mark.parametrize("ratio", [1e7, 1e8, 1e9])
def test_a_very_quiet_seed_strip_is_like_a_noiseless_one(ratio):
    """With x2 = a2 > 0, the ratio exceeds x if x1 > x·a2/(1 − x), or if x1 < −a2."""
    rng = np.random.default_rng(1)
    x, a1, a2, a3 = rng.uniform([0.01, -3, 0.1, -3], [0.99, 3, 3, 3], (20, 4)).T

    def wins(low, high, a, opposite):
        density = lambda u: np.exp(-((u - a) ** 2) / 2) * special.ndtr(u - opposite)  # noqa: E731
        return integrate.quad(density, low, high, epsabs=1e-12)[0] / np.sqrt(2 * np.pi)

    # The left branch is positive for −a2 < x3 < 0.
    expected = [
        wins(x * b / (1 - x), 20, a, c) + wins(-20, -b, a, c) + wins(-b, -x * b / (1 + x), c, a)
        for x, a, b, c in zip(x, a1, a2, a3, strict=True)
    ]
    found = cogtables.direct().xg2.cdf(x, a1, a2, a3, 1 / ratio, sigma1=1, sigma3=1)
    assert 1 - found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("a2", [30.0, 300.0, 3e4])
def test_normal_tails_of_strong_hits_are_those_of_a_linear_form(a2):
    """If the sum cannot be negative, the ratio is below x where numerator − x·sum is below 0."""
    exact, (a1, a3), (s1, s3) = cogtables.direct(), (a2 / 3, a2 / 5), (1.3, 0.8)
    x = np.array([-0.2, 0.05, 0.45])
    points = along(x, a1, a2, a3, s1, 1, s3)
    scores = {
        "xg2r": (x * (a1 + a2) - a1) / np.hypot((1 - x) * s1, x),
        "xg2l": (x * (a3 + a2) + a3) / np.hypot((1 + x) * s3, x),
        "xg3": (x * (a1 + a2 + a3) - a1 + a3) / np.hypot(np.hypot((1 - x) * s1, x), (1 + x) * s3),
    }
    for name, t in scores.items():
        for quantity, sign in ("logcdf", 1), ("logsf", -1):
            expected = special.log_ndtr(sign * t)
            assert call(exact, name, quantity, points) == pytest.approx(expected, 1e-13, 1e-7)


@every_estimator
@pytest.mark.parametrize("law", [Gaussian(), LOPSIDED], ids=["normal", "lopsided"])
def test_the_farthest_tails_are_the_density_times_x(law, estimator):
    exact, points = cogtables.direct(law), along([1e13, -1e300], 20, 60, 10, 1.2, 1, 0.9)
    found = [
        call(exact, estimator, f, p) for f, p in zip(("logsf", "logcdf"), points.T, strict=True)
    ]
    expected = call(exact, estimator, "logpdf", points) + np.log(abs(points[0]))
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("estimator", ["xg2", "xg2r"])
@pytest.mark.parametrize("law", [*LAWS.values(), Mixture([0.7, 0.3], [1, 1.5], [-1, 4])], ids=repr)
def test_small_tails_are_integrals_of_the_density(law, estimator):
    """Over the angle arctan x, on panels that grow from x to infinity."""
    exact, hit = cogtables.direct(law), (60, 250, 20, 1.2, 1, 0.9)
    nodes, weights = np.polynomial.legendre.leggauss(8)
    for quantity, x in ("logsf", 0.4), ("logcdf", -1.3):
        edges = np.geomspace(1e-6, 1, 40) * (np.pi / 2 - np.arctan(abs(x)))
        half = np.diff(edges, prepend=0)[:, None] / 2
        beyond = (
            np.sign(x) * np.tan(np.arctan(abs(x)) + edges[:, None] + half * (nodes - 1)).ravel()
        )
        logpdf = call(exact, estimator, "logpdf", along(beyond, *hit))
        expected = special.logsumexp(logpdf, b=(half * weights).ravel() * (1 + beyond**2))
        assert expected < -18
        assert call(exact, estimator, quantity, [x, *hit]) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("law", AWKWARD)
def test_isf_and_ppf_hold_in_both_tails(law):
    xg2, hit = cogtables.direct(AWKWARD[law]).xg2, (12, 126, 10, 4)
    q = np.array([1e-300, 1e-30, 1e-9, 1e-3, 0.4, 1 - 1e-12])
    for inverse, own, other in (xg2.isf, xg2.logsf, xg2.logcdf), (xg2.ppf, xg2.logcdf, xg2.logsf):
        x = inverse(q, *hit)
        assert own(x, *hit) == pytest.approx(np.log(q), abs=1e-5)
        assert other(x, *hit) == pytest.approx(np.log1p(-q), abs=1e-5)


def test_a_quantile_beyond_the_largest_float_is_infinite():
    xg2r = cogtables.direct().xg2r
    assert (xg2r.ppf(1e-320, 1, 1, 1, 1), xg2r.isf(1e-320, 1, 1, 1, 1)) == (-np.inf, np.inf)


def test_the_higher_of_two_peaks_is_found_far_between_the_nodes():
    centres = np.array([40.3, -555.5, 234.5])

    def integrand(owner, z):
        far_peak = stats.norm.logpdf(z, centres[owner, None], 0.01)
        return np.logaddexp(stats.norm.logpdf(z, 0, 0.01) - 30, far_peak), []

    features = [(0 * centres, 0.01 + 0 * centres)]
    result = quadrature.integrate(integrand, features, [], 1e-9, seek_peaks=True)
    assert result.log == pytest.approx(0, abs=1e-8)


def test_an_interval_between_two_bumps():
    law, low, high = Mixture([0.5, 0.5], [1, 1], [0, 30]), np.array([10.0]), np.array([20.0])
    assert log_inside(law, low, high, np.log(high - low)) == pytest.approx(special.log_ndtr(-10))


def test_a_heavy_tail_of_the_seed_reaches_a_neighbours_peak_at_tiny_x():
    """The seed must read a1/x, where the density of t with 3 degrees is 6√3/(π·z⁴)."""
    xg2r = cogtables.direct(Noise(Gaussian(), Student(3), Gaussian())).xg2r
    x = np.array([1e-40, 1e-139, -1e-141, 1e-300])
    logpdf, (by_x, by_a1, *_) = xg2r.logpdf_grad(x, 1000, 10, 0, 1)
    expected = np.log(6 * np.sqrt(3) / np.pi / 1000**3) + 2 * np.log(abs(x))
    assert logpdf == pytest.approx(expected, abs=1e-4)
    assert by_x[2:] == pytest.approx(2 / x[2:]) and by_a1 == pytest.approx(-3 / 1000, rel=1e-4)
    logpdf, gradient = xg2r.logpdf_grad([0, 1e-141, 1e-300], 5, 10, 0, 1)
    assert np.ptp(logpdf) < 1e-9 and np.ptp(gradient, axis=1).max() < 1e-6


def test_a_peak_narrower_than_rounding_is_an_error():
    with pytest.raises(IntegrationError):
        cogtables.direct().xg2r.logsf(1e20, 5, 1, 0, 1e-18, sigma1=1)


def test_a_law_of_unknown_symmetry_needs_its_own_upper_tail():
    class Other(Gaussian):
        pass

    hit = 0.4, 12, 126, 10, 4
    with pytest.raises(InputError, match="needs a method logsf"):
        cogtables.direct(Other()).xg2.logsf(*hit)
    Other.logsf = lambda self, z: self.logcdf(-z)
    assert cogtables.direct(Other()).xg2.logsf(*hit) == cogtables.direct().xg2.logsf(*hit)


@pytest.mark.parametrize("jump", [0.0, 0.3])
def test_a_jump_on_a_kink_needs_no_splitting(jump):
    panels = []

    def integrand(owner, z):
        panels.extend(owner)
        return np.where(z > jump, stats.norm.logpdf(z), -np.inf), []

    result = quadrature.integrate(integrand, [(np.zeros(1), np.ones(1))], [np.array([jump])], 1e-8)
    assert result.log == pytest.approx(stats.norm.logsf(jump), abs=1e-8) and len(panels) < 10
