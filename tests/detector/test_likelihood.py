import pickle
import shutil
from dataclasses import replace

import numpy as np
import pytest
from common import FIXTURES
from scipy.special import softmax
from scipy.stats import norm

import cogtables
from cogtables.errors import InputError, InputTypeError
from cogtables.fit import (
    FLOATING,
    NORMAL,
    HitLikelihood,
    Hits,
    Response,
    fit_tracks,
    simulate_clusters,
    simulate_tracks,
)

RESPONSE = Response.from_function(FLOATING.share)
DIRECT = cogtables.direct()
SCALED = replace(FLOATING, pitch=-0.08, offset=2.0, sigma_spread=0.2)


def assert_gradient(likelihood, position, step):
    value, slope = likelihood.log_grad(position)
    np.testing.assert_allclose(value, likelihood.log(position), atol=1e-6)
    difference = (likelihood.log(position + step) - likelihood.log(position - step)) / (2 * step)
    np.testing.assert_allclose(slope * step * 1e5, difference * step * 1e5, rtol=2e-3, atol=0.02)


@pytest.mark.parametrize("estimator", ["xg2", "xg3"])
def test_it_is_the_density_of_the_cog_plus_the_outlier_term(estimator):
    hits, impact = simulate_clusters(SCALED, 40, random_state=1)
    signals = hits.readings.sum(0) * RESPONSE(impact)
    density = getattr(cogtables.direct(), estimator).pdf(
        hits.cog(estimator),
        *signals,
        hits.sigma_center,
        sigma1=hits.sigma_right,
        sigma3=hits.sigma_left,
    )
    likelihood = HitLikelihood(hits, RESPONSE, estimator=estimator, outliers=0.2)
    position = 2.0 - 0.08 * (hits.strip + impact)
    np.testing.assert_allclose(likelihood.log(position), np.log(0.8 * density + 0.02), atol=1e-5)
    assert_gradient(likelihood, position + np.linspace(-0.12, 0.12, 31)[:, None], 8e-7)


@pytest.mark.parametrize("charge", [15, 40, 80, 150, 1e4])
def test_the_short_way_for_strong_hits_is_the_tables_density(charge):
    """`log` may take it, and `log_grad` never does."""
    detector = replace(NORMAL, charge=lambda _, size: np.full(size, charge), sigma_spread=0.3)
    hits = replace(simulate_clusters(detector, 2000, random_state=8)[0], strip=0)
    likelihood = HitLikelihood(hits, Response.from_function(NORMAL.share), outliers=0)
    for impact in np.linspace(-1.2, 1.2, 13):
        np.testing.assert_allclose(
            likelihood.log(impact), likelihood.log_grad(impact)[0], atol=3e-7
        )


def test_a_table_that_changes_is_read_again(tmp_path):
    hit, found = Hits(left=4, center=100, right=30, sigma=4), []
    for name in ("gaussian_v1.h5", "general_v1.h5"):
        shutil.copy(FIXTURES / name, tmp_path / "mine.h5")
        found.append(HitLikelihood(hit, RESPONSE, table=tmp_path / "mine.h5").log(0.2))
    assert found[1] == HitLikelihood(hit, RESPONSE, table=FIXTURES / name).log(0.2) != found[0]


def test_a_weak_hit_does_not_attract_distant_tracks():
    likelihood = HitLikelihood(Hits(left=1, center=9, right=7, sigma=4), RESPONSE)
    value, slope = likelihood.log_grad([-np.inf, -40, -1.6, 1.6, 5, 1e300])
    np.testing.assert_allclose(value, np.log(0.001))
    np.testing.assert_allclose(slope, 0, atol=1e-12)
    assert_gradient(likelihood, np.linspace(-1.6, 1.6, 100), 1e-5)


@pytest.mark.parametrize("detector", [SCALED, NORMAL, replace(NORMAL, sigma=0.5)])
def test_best_positions_have_unit_pulls(detector):
    hits, impact = simulate_clusters(detector, 8000, random_state=2)
    position, error = HitLikelihood(hits, Response.from_function(detector.share)).best()
    pulls = (position - hits.offset - hits.pitch * (hits.strip + impact)) / error
    assert abs(pulls.mean()) < 0.05
    assert pulls.std() == pytest.approx(1, abs=0.05)


def test_bad_hits_give_nan_and_leave_the_others_alone():
    center = np.ma.array([100, np.nan, -5, 100, 100], mask=[0, 0, 0, 0, 1])
    hits = Hits(left=4, center=center, right=30, sigma=[4, 4, 4, 0, 4])
    likelihood = pickle.loads(pickle.dumps(HitLikelihood(hits, RESPONSE)))
    for result in (likelihood.log(0.2), *likelihood.log_grad(0.2), *likelihood.best()):
        assert np.isnan(result).tolist() == [False, True, True, True, True]
    assert likelihood.log(0.2)[0] == likelihood[0].log(0.2)


def test_mistakes_are_named():
    hits = Hits(left=[4, 5, 6], center=100, right=30, sigma=4)
    with pytest.raises(InputError, match="last axis must be 3"):
        HitLikelihood(hits, RESPONSE).log([0, 1])
    with pytest.raises(InputError, match="cannot fit with 'xg2r'"):
        HitLikelihood(hits, RESPONSE, estimator="xg2r")
    with pytest.raises(InputTypeError, match="needs a table"):
        HitLikelihood(hits, RESPONSE, table=cogtables.direct())
    with pytest.raises(InputError, match="one length"):
        replace(hits, z=[0, 1])
    with pytest.raises(InputError, match="either sigma"):
        replace(hits, sigma=5)
    with pytest.raises(InputTypeError, match="strip"):
        replace(hits, strip="seven")


def test_a_very_noisy_neighbour_is_answered_and_counted():
    hits = Hits(left=4, center=100, right=30, sigma=4, sigma_left=[8, 400])
    likelihood = HitLikelihood(hits, RESPONSE)
    assert likelihood.outside(0.2).tolist() == [False, True]
    assert np.isfinite(likelihood.log_grad(0.2)).all()


@pytest.mark.filterwarnings("error")
def test_a_general_table_is_used_inside_its_domain_and_left_smoothly(general_table):
    hits = Hits(left=[3, 1, 90], center=[100, 30, 4000], right=[40, 28, 900], sigma=4, sigma_left=5)
    likelihood = HitLikelihood(hits, RESPONSE, table=general_table, outliers=0)
    signals, rms = 143 * RESPONSE(0.25), np.sqrt(57 / 3)
    expected = general_table.xg2.logpdf(40 / 140, *signals, rms)
    assert likelihood.log(0.25)[0] == pytest.approx(expected, abs=1e-9)
    assert likelihood.outside([0.25, 0.5, 0.2]).tolist() == [False, True, True]
    # A step would show as a change that the slopes on either side of it do not explain.
    position = np.linspace(-1, 1, 20_001)[:, None]
    value, slope = likelihood[:2].log_grad(position)
    unexplained = np.diff(value, axis=0) - (slope[1:] + slope[:-1]) / 2e4
    assert np.all(abs(unexplained) < 1e-4 + abs(np.diff(slope, axis=0)) / 2e4)


@pytest.mark.filterwarnings("error")
def test_a_mixture_table_needs_no_stand_in(mixture_table):
    detector = replace(FLOATING, noise=mixture_table.noise.center, sigma_spread=0.1)
    hits, truth = simulate_tracks(detector, 2000, random_state=3)
    tracks = fit_tracks(hits, RESPONSE, table=mixture_table)
    assert (tracks.status == "ok").all() and not tracks.outside.any()
    assert 0.63 < np.mean(abs(tracks.parameters - truth)[:, 1] < tracks.errors[:, 1]) < 0.73


@pytest.mark.filterwarnings("error")
def test_a_general_table_fits_tracks_with_its_own_noise(general_table):
    hits, truth = simulate_tracks(
        replace(FLOATING, noise=general_table.noise.center), 2000, random_state=3
    )
    tracks = fit_tracks(hits, RESPONSE, table=general_table)
    assert (tracks.status == "ok").all()
    assert 0.63 < np.mean(abs(tracks.parameters - truth)[:, 1] < tracks.errors[:, 1]) < 0.73
    assert tracks.outside.sum() < len(hits) / 10


@pytest.mark.parametrize(("right", "left"), [(30, 0), (0, 30), (0, 0), (30, np.nan), (np.nan, 0)])
def test_unread_neighbours_count(right, left):
    hit = Hits(left=left, center=100, right=right, sigma=4, sigma_left=5, threshold=14)
    impact = np.linspace(-0.5, 0.5, 11)
    shares, readings = RESPONSE(impact), np.array([right, 100, left])
    read = readings > 0
    signals = shares * readings[read].sum() / shares[read].sum(0)
    expected = norm.logcdf((14 - signals) / [[4], [4], [5]])[readings == 0].sum(0)
    if read.sum() == 2:
        law, x = (DIRECT.xg2r, 30 / 130) if read[0] else (DIRECT.xg2l, -30 / 130)
        expected += law.logpdf(x, *signals, 4, sigma3=5)
    found = HitLikelihood(hit, RESPONSE, outliers=0).log(impact)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("threshold", [0.0, 20.0])
def test_a_measurement_moves_a_filter_as_the_likelihood_would(threshold):
    detector = replace(NORMAL, pitch=-0.08, offset=2.0, threshold=threshold)
    hits, impact = simulate_clusters(detector, 300, random_state=6)
    likelihood = HitLikelihood(hits, Response.from_function(NORMAL.share), outliers=0)
    rng = np.random.default_rng(7)
    error = 0.08 * 10 ** rng.uniform(-1.3, 0.5, 300)
    predicted = 2 - 0.08 * (hits.strip + impact) + error * rng.normal(size=300)
    position, variance, _ = likelihood.measurement(predicted, error**2)
    gain = error**2 / (error**2 + variance)

    grid = 2 - 0.08 * (hits.strip + np.linspace(-1.5, 1.5, 1501)[:, None])
    product = softmax(likelihood.log(grid) + norm.logpdf(grid, predicted, error), axis=0)
    mean = (product * grid).sum(0)
    width = np.sqrt((product * (grid - mean) ** 2).sum(0))
    assert np.max(abs(predicted + gain * (position - predicted) - mean) / width) < 0.05
    # No measurement can widen a prediction, as a likelihood with two peaks does.
    ratio = np.sqrt(gain * variance) / np.minimum(width, error)
    assert np.quantile(abs(ratio - 1), 0.9) < 0.02 and ratio.max() < 1.02


def test_a_measurement_far_from_its_prediction_is_an_outlier():
    likelihood = HitLikelihood(Hits(left=4, center=100, right=[30] * 3, sigma=4), RESPONSE)
    own, error = likelihood.best()
    _, variance, outlier = likelihood.measurement(own + [0, 3, np.nan], 0.01)  # noqa: RUF005
    assert outlier[0] < 0.01 and outlier[1] > 0.999 and np.isnan(outlier[2])
    assert variance[0] < 2 * error[0] ** 2 and 100 < variance[1] < np.inf
    with pytest.raises(InputError, match="both"):
        likelihood.measurement(own)
    with pytest.raises(InputError, match="negative"):
        likelihood.measurement(own, -1)


@pytest.mark.filterwarnings("error")
def test_tables_of_any_chart_and_domain_serve_hits_of_any_size(any_table):
    detector = replace(FLOATING, charge=lambda rng, size: rng.lognormal(5, 1, size) + 30)
    hits, truth = simulate_tracks(detector, 300, random_state=5)
    tracks = fit_tracks(hits, RESPONSE, table=any_table)
    assert (tracks.status == "ok").all()
    assert np.mean(abs(tracks.parameters - truth) < 3 * tracks.errors) > 0.95
    assert tracks.outside.any() == (any_table.chart in ("general", "plain"))


def test_a_table_that_shadows_the_shipped_one_does_not_stand_in(tmp_path, monkeypatch):
    weak, table = Hits(left=1, center=9, right=7, sigma=4), FIXTURES / "general_v1.h5"
    expected = HitLikelihood(weak, RESPONSE, table=table).log(0.3)
    shutil.copy(table, tmp_path / "gaussian.h5")
    monkeypatch.setenv("COGTABLES_PATH", str(tmp_path))
    cogtables.detector.sensor.tables._stand_in.cache_clear()
    assert HitLikelihood(weak, RESPONSE, table="gaussian").log(0.3) == expected
