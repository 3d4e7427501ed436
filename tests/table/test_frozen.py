"""A frozen distribution is the lookup at one hit, and SciPy takes it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cogtables
from cogtables.errors import InputError

HIT, WIDTHS = (30, 120, 10, 4), {"sigma1": 5, "sigma3": 3}


@pytest.fixture
def frozen(gaussian):
    return gaussian.xg2(*HIT, **WIDTHS)


@pytest.mark.parametrize(
    "method", ["pdf", "logpdf", "logpdf_grad", "cdf", "sf", "logcdf", "logsf", "ppf", "isf"]
)
def test_it_has_the_methods_of_the_lookup_also_after_a_pickle(gaussian, frozen, method):
    expected = getattr(gaussian.xg2, method)([0.18, 0.22], *HIT, **WIDTHS)
    assert np.isfinite(np.vstack(expected)).all()
    for each in (frozen, pickle.loads(pickle.dumps(frozen))):
        np.testing.assert_equal(getattr(each, method)([0.18, 0.22]), expected)


@pytest.mark.parametrize("estimator", ["xg2", "xg2r", "xg2l", "xg3"])
def test_the_median_and_the_interval_are_those_of_a_sample(gaussian, estimator):
    frozen = getattr(gaussian, estimator)(*HIT, **WIDTHS)
    sample = frozen.rvs(40_000, 1)
    limits = [*frozen.interval(0.8), frozen.median()]
    np.testing.assert_allclose([np.mean(sample < x) for x in limits], [0.1, 0.9, 0.5], atol=0.008)
    assert np.diff(frozen.cdf(frozen.interval(0.9999))) == pytest.approx(0.9999, abs=1e-6)
    assert frozen.interval(1) == frozen.support()


def test_kstest_and_probplot_tell_its_sample_from_another(gaussian, frozen):
    own, other = frozen.rvs(size=2000, random_state=1), gaussian.xg2(33, 120, 10, 4).rvs(2000, 1)
    for cdf in (frozen, frozen.cdf):
        assert stats.kstest(own, cdf).pvalue > 0.01 > 1e-9 > stats.kstest(other, cdf).pvalue
    _, (slope, intercept, r) = stats.probplot(own, dist=frozen)
    np.testing.assert_allclose([slope, intercept, r], [1, 0, 1], atol=0.05)


def test_the_hit_broadcasts_and_keeps_its_labels(gaussian):
    low, high = gaussian.xg2(pd.Series([30, 40], ["a", "b"]), 120, 10, 4).interval(0.5)
    assert (low["b"], high["b"]) == pytest.approx(gaussian.xg2(40, 120, 10, 4).interval(0.5))
    assert gaussian.xg2([30, 40], 120, 10, 4).interval([[0.5], [0.9], [0.95]])[0].shape == (3, 2)


def test_direct_integration_freezes_too(frozen):
    exact = pickle.loads(pickle.dumps(cogtables.direct().xg2(*HIT, **WIDTHS)))
    assert exact.median() == pytest.approx(frozen.median(), abs=1e-6)


def test_what_does_not_exist_is_refused(frozen):
    asked = [frozen.mean, frozen.var, frozen.std, frozen.stats, lambda: frozen.moment(2)]
    for ask in asked:
        with pytest.raises(InputError, match=r"no mean, variance.*median"):
            ask()
    with pytest.raises(InputError, match="confidence must be from 0 to 1, not 68"):
        frozen.interval(68)
