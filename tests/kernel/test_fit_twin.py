"""Each compiled fit agrees with the NumPy one, which has no Kalman filter and no hand algebra."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from common import assert_same_step

from cogtables import fit, kernel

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
        assert tracks.status.tolist() == twin.status.tolist()
        assert tracks.outliers.tolist() == twin.outliers.tolist()
        assert np.nanmax(abs(tracks.parameters - twin.parameters) / twin.errors) < tolerance
        np.testing.assert_allclose(tracks.errors, twin.errors, rtol=tolerance)
        np.testing.assert_allclose(tracks.chi2, twin.chi2, atol=1e-3)
        for name, column in (twin.residuals.columns() if twin.residuals else {}).items():
            np.testing.assert_allclose(getattr(tracks.residuals, name), column, atol=1e-4)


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
