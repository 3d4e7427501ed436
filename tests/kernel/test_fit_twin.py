"""Each compiled fit agrees with the NumPy one, which has no Kalman filter and no hand algebra."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from common import assert_same_step, inclined_response, wide_clusters

from cogtables import fit, kernel
from cogtables.kernel import fitter
from cogtables.kernel.folds import CROSSING_ROW

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RESPONSE = fit.Response.from_function(fit.NORMAL.share)
ROUGH = replace(
    fit.NORMAL, pitch=-0.08, offset=3.0, sigma_spread=0.1, outliers=0.1, efficiency=0.95
)
UNREAD = replace(ROUGH, threshold=15.0, dead=0.1, smear=0.002, scattering=0.004)
TWO_VIEWS = [replace(UNREAD, stereo=angle) for angle in (0, 90, 30, 120, 0, 90, 30, 120)]
CASES = {
    "ideal": (fit.NORMAL, {}, {}),
    "precise": (replace(fit.NORMAL, sigma=0.5), {}, {"estimator": "xg3", "outliers": 0}),
    "outliers": (ROUGH, {}, {"residuals": True}),
    "unread": (UNREAD, {}, {"residuals": True}),
    "two views": (TWO_VIEWS, {"z": np.arange(8.0)}, {}),
    "parabola": (ROUGH, {"model": "parabola"}, {"model": "parabola"}),
    "matrix": (UNREAD, {}, {"model": np.vander(np.tile(np.linspace(-1, 1, 6), 25), 2)}),
}


def on_every_kernel(monkeypatch, compute):
    """The twin's result, then the others'."""
    results = []
    for name in kernel.available():
        monkeypatch.setenv("COGTABLES_KERNEL", name)
        results.append(compute())
    if len(results) == 1:
        pytest.skip("needs the compiled kernel")
    return results


def assert_same_tracks(tracks, twin, tolerance):
    assert tracks.status.tolist() == twin.status.tolist()
    assert tracks.outliers.tolist() == twin.outliers.tolist()
    assert np.nanmax(abs(tracks.parameters - twin.parameters) / twin.errors) < tolerance
    np.testing.assert_allclose(tracks.errors, twin.errors, rtol=tolerance)
    np.testing.assert_allclose(tracks.chi2, twin.chi2, atol=1e-3)
    for name, column in (twin.residuals.columns() if twin.residuals else {}).items():
        np.testing.assert_allclose(getattr(tracks.residuals, name), column, atol=1e-4)


# A climb ends when it would gain less than 2e-5, which is within 0.006σ of the maximum.
@pytest.mark.parametrize(
    ("case", "estimate", "tolerance"),
    [
        *((case, "mean", 1e-4) for case in CASES),
        *((case, "auto", 0.006) for case in ("ideal", "precise", "outliers", "parabola")),
        *((case, "maximum", 0.006) for case in ("ideal", "unread")),
    ],
)
def test_tracks(case, estimate, tolerance, monkeypatch):
    detector, layout, options = CASES[case]
    options = {"estimate": estimate} | options
    hits, _ = fit.simulate_tracks(detector, 25, random_state=1, **layout)
    twin, *compiled = on_every_kernel(
        monkeypatch, lambda: fit.fit_tracks(hits, RESPONSE, **options)
    )
    assert np.sum(twin.status == "ok") >= 20
    for tracks in compiled:
        assert_same_tracks(tracks, twin, tolerance)


@pytest.mark.parametrize("threshold", [0.0, 12.0])
def test_the_likelihood_and_the_step_on_every_chart(any_table, threshold, monkeypatch):
    detector = replace(ROUGH, threshold=threshold, dead=0.1, outliers=0, sigma=4.0)
    hits, impact = fit.simulate_clusters(detector, 100, random_state=2)
    rng = np.random.default_rng(3)
    error = 0.08 * 10 ** rng.uniform(-3, 1, 100)
    predicted = 3 - 0.08 * (hits.strip + impact) + error * rng.normal(size=100)

    def compute():
        likelihood = fit.HitLikelihood(hits, RESPONSE, table=any_table)
        value, slope = likelihood.log_grad(predicted)
        own, step = likelihood.best(), likelihood.measurement(predicted, error**2)
        return np.array([value, likelihood.outside(predicted), *own]), slope * 0.08, step

    (twin, twin_slope, twin_step), *compiled = on_every_kernel(monkeypatch, compute)
    assert np.isfinite(twin).all(0).sum() > 85
    for values, slope, step in compiled:
        np.testing.assert_allclose(values, twin, rtol=1e-5, atol=1e-7)
        np.testing.assert_allclose(slope, twin_slope, rtol=1e-4, atol=1e-3)
        assert_same_step(step, twin_step, *twin[2:])


@pytest.mark.parametrize("estimator", ["xg2", "xg3"])
@pytest.mark.parametrize("threshold", [0, 3])
@pytest.mark.parametrize("sigma", [20, 4, 0.4, 0.04, 1e-3])
def test_single_precision_gives_way_to_double(sigma, threshold, estimator, monkeypatch):
    """From hits that need the table, through those for floats, to those that are too precise."""
    detector = replace(fit.FLOATING, sigma=sigma, sigma_spread=0.1, threshold=threshold * sigma)
    hits, _ = fit.simulate_clusters(detector, 100, random_state=4)
    response = fit.Response.from_function(detector.share)
    likelihood = partial(fit.HitLikelihood, replace(hits, strip=0), response, estimator=estimator)
    twin, *compiled = on_every_kernel(monkeypatch, lambda: likelihood().best())
    assert np.isfinite(twin[0]).sum() > 85
    for position, error in compiled:
        np.testing.assert_allclose(position / twin[1], twin[0] / twin[1], rtol=0, atol=1e-4)
        np.testing.assert_allclose(error, twin[1], rtol=1e-4)


INCLINED = inclined_response(fit.Response.from_function(fit.FLOATING.share))
THICK = replace(fit.FLOATING, sigma=4.5, pitch=0.05, thickness=0.3, lorentz=-0.05, delta_rays=True)
WIDE_CASES = {
    "no threshold": (THICK, True),
    "suppressed": (replace(THICK, threshold=13.5, scattering=1e-4, outliers=0.05), True),
    "dead and clipped": (replace(THICK, threshold=13.5, dead=0.08, saturation=90), True),
    "three strips": (replace(THICK, threshold=13.5), False),
}


def test_the_fold_of_any_numbers(monkeypatch):
    rng, count = np.random.default_rng(6), 3000
    edges = np.append(0, rng.choice([1, 2, 3, 4, 5, 8, 20, 64], count).cumsum())
    readings = rng.exponential(40, edges[-1]) - 8
    odd = rng.random(edges[-1]) < 0.2
    readings[odd] = rng.choice([np.nan, np.nan, 0, -50, 100, 1e9], odd.sum())
    sigmas = rng.uniform(2, 6, edges[-1])
    crossings = np.empty(count, CROSSING_ROW)
    choices = [0, 12], [100, np.inf], [0, np.nan], [0, 0.025, 0.7, 2.3, 5.1, 64, np.nan]
    for name, values in zip(CROSSING_ROW.names, [*choices, [np.nan, 300], [0, 0.01]], strict=True):
        crossings[name] = rng.choice(values, count)

    def fold():
        return fitter.fold(edges, readings, sigmas, crossings)

    twin, *compiled = on_every_kernel(monkeypatch, fold)
    usable = twin["center"] > 0
    assert usable.mean() > 0.7
    for rows in compiled:
        np.testing.assert_array_equal(rows["center"] > 0, usable)
        for name in rows.dtype.names:
            np.testing.assert_allclose(
                rows[name][usable], twin[name][usable], 1e-9, 1e-9, True, name
            )


@pytest.mark.parametrize("saturation", [np.inf, 70])
@pytest.mark.parametrize("threshold", [0, 12])
def test_the_likelihood_and_the_step_of_wide_clusters(threshold, saturation, monkeypatch):
    columns, slope, impact = wide_clusters(120, threshold=threshold, saturation=saturation)
    rng = np.random.default_rng(3)
    error = 10 ** rng.uniform(-2.5, 1, 120)
    predicted = impact + error * rng.normal(size=120) + 2 * (rng.random(120) < 0.1)

    def compute():
        likelihood = fit.HitLikelihood(fit.Hits(**columns), INCLINED, slope=slope)
        value, rise = likelihood.log_grad(predicted)
        own, step = likelihood.best(), likelihood.measurement(predicted, error**2)
        return np.array([value, likelihood.outside(predicted), *own]), rise, step

    (twin, twin_rise, twin_step), *compiled = on_every_kernel(monkeypatch, compute)
    assert np.isfinite(twin).all(0).sum() > 105
    for values, rise, step in compiled:
        np.testing.assert_allclose(values, twin, rtol=1e-5, atol=1e-5)
        np.testing.assert_allclose(rise, twin_rise, rtol=1e-4, atol=1e-3)
        assert_same_step(step, twin_step, *twin[2:])


@pytest.mark.parametrize(("estimate", "tolerance"), [("mean", 1e-4), ("maximum", 0.006)])
@pytest.mark.parametrize("case", WIDE_CASES)
def test_tracks_of_wide_clusters(case, estimate, tolerance, monkeypatch):
    detector, whole = WIDE_CASES[case]
    layout = {"z": [0, 30, 60, 120, 150, 180], "slopes": 0.6 if whole else 0.25, "whole": whole}
    hits, _ = fit.simulate_tracks(detector, 10, random_state=1, **layout)
    hits = replace(hits, saturation=detector.saturation)
    options = {"estimate": estimate, "residuals": estimate == "mean"}
    twin, *compiled = on_every_kernel(
        monkeypatch, lambda: fit.fit_tracks(hits, INCLINED, **options)
    )
    assert np.sum(twin.status == "ok") >= 8
    for tracks in compiled:
        assert_same_tracks(tracks, twin, tolerance)


@pytest.mark.parametrize("column", ["reading", "sigma", "threshold", "saturation", "thickness"])
def test_garbage_in_wide_clusters(column, monkeypatch):
    """A hit is refused by all kernels, or measured alike."""
    columns, slope, _ = wide_clusters(60, threshold=12, saturation=200, thickness=6)
    values = [np.nan, np.inf, -np.inf, 0, -1, 5e-324, 1e-7, 1e7, 1e308, -1e308]
    garbage = np.tile(values, 6)[columns["track"]]
    spoilt = columns["strip"] == columns["track"] // 20 if column in ("reading", "sigma") else True
    hits = fit.Hits(**columns | {column: np.where(spoilt, garbage, columns[column])})
    twin, *compiled = on_every_kernel(
        monkeypatch, lambda: fit.HitLikelihood(hits, INCLINED, slope=slope).best()
    )
    assert np.isfinite(twin[0]).sum() > 10
    for position, error in compiled:
        np.testing.assert_allclose(position / twin[1], twin[0] / twin[1], rtol=1e-6, atol=1e-4)
        np.testing.assert_allclose(error, twin[1], rtol=1e-4)
