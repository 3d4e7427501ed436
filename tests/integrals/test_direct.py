import pickle

import numpy as np
import pytest
from common import ESTIMATORS, LAWS, LOPSIDED, call, log_error, reference
from scipy import stats

import cogtables
from cogtables import Mixture, Student
from cogtables.errors import IntegrationError
from cogtables.integrals.quadrature import integrate

every_estimator = pytest.mark.parametrize("estimator", ESTIMATORS)


@every_estimator
@pytest.mark.parametrize(
    ("law", "limit"), [("gaussian", 1e-11), ("mixture", 1e-8), ("student", 1e-8)]
)
def test_reference_values(law, limit, estimator):
    exact = cogtables.direct(LAWS[law])
    points, logpdf, cdf = reference(law, estimator)
    assert log_error(call(exact, estimator, "logpdf", points), logpdf).max() < limit
    assert abs(call(exact, estimator, "cdf", points) - cdf).max() < limit
    assert abs(call(exact, estimator, "sf", points) - (1 - cdf)).max() < limit


def test_the_gap_of_xg2_where_general_purpose_quadrature_fails():
    density = cogtables.direct().xg2.pdf([0.01, 0.001], 12, 126, 12, 4.5, sigma1=4, sigma3=3.6)
    assert density == pytest.approx([5.1706e-4, 1.3306e-4], rel=1e-4)


@every_estimator
def test_a_law_on_each_strip_agrees_with_a_simulation(estimator):
    distribution = getattr(cogtables.direct(LOPSIDED), estimator)
    hit, widths = (2.0, 5.0, 1.0, 1.0), {"sigma1": 1.3, "sigma3": 0.6}
    draws = distribution.rvs(*hit, **widths, size=2_000_000, random_state=1)
    x = np.array([-3, -0.4, -0.1, 0, 0.1, 0.3, 0.6, 4])
    observed = (draws[:, None] <= x).mean(axis=0)
    assert abs(distribution.cdf(x, *hit, **widths) - observed).max() < 1.5e-3


@every_estimator
@pytest.mark.parametrize(
    "noise", ["gaussian", LOPSIDED, Student(2)], ids=["normal", "lopsided", "t2"]
)
def test_derivatives_agree_with_finite_differences(noise, estimator):
    exact, step = cogtables.direct(noise), 1e-4
    points = np.array(
        [[0.2, 4, 20, 3, 1.1, 1, 0.8], [-0.03, 1, 3, -1, 1, 2, 3], [2, 5, 1, 2, 1, 1, 1]]
    ).T
    logpdf, *gradient = call(exact, estimator, "logpdf_grad", points)

    def slope(quantity, row):
        shift = step * np.eye(7)[row, :, None]
        above, below = (call(exact, estimator, quantity, points + s) for s in (shift, -shift))
        return (above - below) / (2 * step)

    for row in range(4):
        assert gradient[row] == pytest.approx(slope("logpdf", row), rel=1e-4, abs=1e-5)
    assert np.exp(logpdf) == pytest.approx(slope("cdf", 0), rel=1e-5, abs=1e-7)


@every_estimator
def test_far_tails_fall_as_the_inverse_square(estimator):
    x = np.array([1e12, -1e12, 1e300, -1e300])
    scaled = getattr(cogtables.direct(LOPSIDED), estimator).logpdf(x, 2, 5, 1, 1) + 2 * np.log(
        abs(x)
    )
    assert np.ptp(scaled) < 1e-8


def test_a_narrow_component_far_from_the_bulk_is_found():
    """With a sharp seed strip at 100, xg2r at x needs the reading 100x / (1 − x) on the right."""
    spike = Mixture([0.99, 0.01], [1, 0.002], [0, 30])
    exact = cogtables.direct(cogtables.Noise(spike, "gaussian", "gaussian"))
    found = exact.xg2r.pdf(30 / 130, 0, 100, 0, 1e-4, sigma1=1)
    assert found == pytest.approx(0.01 * stats.norm.pdf(0, 0, 0.002) * 130**2 / 100, rel=1e-3)


def test_a_peak_that_nobody_announced_is_found_and_the_error_estimate_holds():
    centres = np.array([3.21, -500.0, 7.0, 1e5])
    result = integrate(
        lambda owner, z: (stats.norm.logpdf(z, centres[owner, None], 0.01), [z]),
        [(0 * centres, 1 + 0 * centres)],
        [],
        1e-9,
    )
    assert (abs(result.log) <= result.error + 1e-9).all()
    assert result.error.max() < 1e-7
    assert result.means[0] == pytest.approx(centres)


class Ragged(cogtables.Gaussian):
    def logpdf(self, z):
        return super().logpdf(z) + np.sin(1e9 * z)


class Broken(cogtables.Gaussian):
    def logpdf(self, z):
        return np.where(z > 2, np.nan, super().logpdf(z))


@pytest.mark.parametrize("law", [Ragged(), Broken()])
def test_failure_to_converge_names_the_point(law):
    with pytest.raises(IntegrationError, match=r"xg2.logpdf did not converge at x=0.25, a1=3.0"):
        cogtables.direct(law).xg2.logpdf(0.25, 3, 10, 1, 1)


def test_a_value_does_not_depend_on_its_neighbours():
    points, *_ = reference("gaussian", "xg2")
    together = call(cogtables.direct(), "xg2", "logpdf", points)
    assert (
        call(cogtables.direct(), "xg2", "logpdf", points[:, 7:9]).tolist() == together[7:9].tolist()
    )


def test_pickles():
    xg2 = cogtables.direct(LOPSIDED).xg2
    assert pickle.loads(pickle.dumps(xg2)).pdf(0.1, 2, 9, 1, 1) == xg2.pdf(0.1, 2, 9, 1, 1)
