"""The mixture chart against reference values, direct integration and the gaussian chart."""

from dataclasses import replace

import h5py
import numpy as np
import pytest
from common import (
    ESTIMATORS,
    FIXTURES,
    assert_within_bounds,
    call,
    log_error,
    mixture_of,
    reference,
    rewritten,
    spread,
)

import cogtables
from cogtables import Gaussian, Mixture, Noise, kernel
from cogtables.errors import FormatError
from cogtables.fit import FLOATING, Response, fit_tracks, simulate_tracks
from cogtables.produce.recipe import read_recipe
from cogtables.table import format

FIXTURE = FIXTURES / "mixture_v2.h5"
CHECKSUM = "c4e561989ddcea1ad32a0f4bfceb2d6eebe27e8416defc38a5c264204ef43117"
RESPONSE = Response.from_function(FLOATING.share)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_reference_rows(mixture_table, estimator):
    points, logpdf, cdf = reference("mixture", estimator)
    assert log_error(call(mixture_table, estimator, "logpdf", points), logpdf).max() <= 1e-6
    clear = (points[2] >= 14 * points[5]) | (estimator != "xg2")
    assert_within_bounds(mixture_table, estimator, points[:, clear], logpdf[clear], cdf[clear])


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_density_is_answered_for_any_signals_and_sigmas(mixture_table, estimator):
    rng, n = np.random.default_rng(3), 20_000
    wild = rng.standard_normal((4, n)) * 10.0 ** rng.choice([-300, -5, 0, 1, 2, 9, 90], (4, n))
    sigmas = 10 ** rng.uniform(-4, 4, (3, n))
    assert np.isfinite(call(mixture_table, estimator, "logpdf_grad", [*wild, *sigmas])).all()


def test_the_cdf_of_xg2_is_answered_from_a_seed_of_14_sigma(mixture_table):
    x, a1, a3 = np.meshgrid([-1e3, -0.1, 0, 0.4, 2], *[[-2.5, 0, 3, 14, 500]] * 2)
    found = mixture_table.xg2.cdf(x, a1, 14, a3, 1)
    exact = cogtables.direct(mixture_table.noise).xg2.cdf(x, a1, 14, a3, 1)
    assert abs(found - exact).max() <= 1e-6
    assert np.isnan(mixture_table.xg2.cdf(0.1, 0, 10, 0, 1))


def test_branches_beyond_the_spline_are_integrated(tmp_path):
    """With σ1/σ3 from 30 to 1e4, weak hits have a λ that no spline covers."""
    table, rng, n = mixture_of(Gaussian(), tmp_path / "t.h5"), np.random.default_rng(6), 400
    sigmas = [np.ones(n), 2 ** rng.uniform(-1, 1, n), 10 ** rng.uniform(-4, -1.5, n)]
    signals = rng.standard_normal((3, n)) * rng.choice([1, 3, 10], (3, n))
    points = np.vstack([rng.standard_cauchy(n), signals, sigmas])
    found, exact = (call(t, "xg2", "logpdf", points) for t in (table, cogtables.direct()))
    assert log_error(found, exact).max() <= 1e-6


def test_a_law_with_widths_far_apart(tmp_path):
    table = mixture_of(Mixture([0.9, 0.1], [1, 30], [0, 5]), tmp_path / "t.h5")
    points, exact = spread(table, 300, "xg2", "cdf"), cogtables.direct(table.noise)
    values = (call(exact, "xg2", quantity, points) for quantity in ("logpdf", "cdf"))
    assert_within_bounds(table, "xg2", points, *values)


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_one_component_is_a_shifted_and_scaled_gaussian(gaussian, estimator, tmp_path):
    table = mixture_of(Mixture([1], [2], [0.5]), tmp_path / "t.h5")
    points = spread(gaussian, 2000, estimator)
    points[1:4] = np.clip(points[1:4], -300 * points[5], 300 * points[5])
    moved = np.vstack([points[0], points[1:4] - points[4:] / 4, points[4:] / 2])
    found, expected = (
        call(table, estimator, "logpdf", moved),
        call(gaussian, estimator, "logpdf", points),
    )
    assert log_error(found, expected).max() < 1e-9


@pytest.mark.parametrize("estimator", ["xg2", "xg3"])
def test_a_fit_needs_no_stand_in_and_has_true_errors(estimator, tmp_path):
    law = Mixture([0.85, 0.15], [0.6, 2.2], [-0.15, 0.85])
    table = mixture_of(law, tmp_path / "t.h5")
    detector = replace(FLOATING, noise=law, sigma_spread=0.2)
    hits, truth = simulate_tracks(detector, 1500, random_state=1)
    tracks = fit_tracks(hits, RESPONSE, table=table, estimator=estimator)
    assert np.mean(tracks.status == "ok") > 0.99 and not tracks.outside.any()
    coverage = np.mean(abs(tracks.parameters - truth) < tracks.errors, axis=0)
    assert coverage == pytest.approx([0.68, 0.68], abs=0.05)


def test_a_fit_gives_each_strip_its_own_law_and_sigma(tmp_path):
    """Laws of one component, with widths that the hits' σ make up for, are Gaussian noise."""
    noise = Noise(right=Mixture([1], [2]), center=Gaussian(), left=Mixture([1], [0.5]))
    hits, _ = simulate_tracks(replace(FLOATING, sigma_spread=0.2), 200, random_state=2)
    scaled = replace(hits, sigma_right=hits.sigma_right / 2, sigma_left=hits.sigma_left * 2)
    found = fit_tracks(scaled, RESPONSE, table=mixture_of(noise, tmp_path / "t.h5"))
    expected = fit_tracks(hits, RESPONSE)
    assert np.quantile(abs(found.parameters - expected.parameters) / expected.errors, 0.95) < 0.05


def test_the_table_and_recipe_of_format_2_open_whole():
    table = cogtables.load(FIXTURE, checksum=CHECKSUM, outside="raise")
    recipe = read_recipe(FIXTURE.with_suffix(".toml"))
    assert (table.chart, table.noise, table.estimators) == (
        "mixture",
        recipe.noise,
        recipe.estimators,
    )
    assert table.domain == {"sigma_ratio": np.inf, "min_sum": 4}
    points, exact = np.array([[0.15, 3, 30, 1.5, 2.5, 2, 1.5]]).T, cogtables.direct(table.noise)
    for name in table.estimators:
        values = (call(exact, name, quantity, points) for quantity in ("logpdf", "cdf"))
        assert_within_bounds(table, name, points, *values)


def test_only_a_mixture_is_written_as_format_2(any_table, tmp_path):
    format.write(tmp_path / "t.h5", any_table.content)
    with h5py.File(tmp_path / "t.h5") as file:
        assert file.attrs["format_version"] == (2 if any_table.chart == "mixture" else 1)


@pytest.mark.parametrize("name", ["numpy", kernel.available()[-1]])
@pytest.mark.parametrize("components", [None, np.ones((0, 3)), np.ones((2, 2)), np.ones(3)])
def test_components_of_a_wrong_shape_are_refused(components, name, tmp_path, monkeypatch):
    path = rewritten(cogtables.load(FIXTURE), tmp_path / "t.h5", **{"components/left": components})
    monkeypatch.setenv("COGTABLES_KERNEL", name)
    with pytest.raises(FormatError, match="damaged"):
        cogtables.load(path)
