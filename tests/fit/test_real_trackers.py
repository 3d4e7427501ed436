"""Scattering, outliers, unread strips and two views, against a fit that knows the truth."""

from dataclasses import replace

import numpy as np
import pytest
from yardsticks import TELESCOPE, half_widths, in_telescope, kalman, limit, with_outliers

from cogtables.errors import InputError
from cogtables.fit import (
    FLOATING,
    NORMAL,
    HitLikelihood,
    Response,
    fit_tracks,
    highland,
    simulate_tracks,
)

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
DETECTORS = pytest.mark.parametrize("detector", [NORMAL, FLOATING], ids=["normal", "floating"])
RESPONSE = Response.from_function(NORMAL.share)


def coverage(tracks, truth):
    return np.mean(abs(tracks.parameters - truth) < tracks.errors, axis=0)


@pytest.mark.slow
@DETECTORS
@pytest.mark.parametrize(("momentum", "moved", "ratio"), [(5, 0, 1.08), (20, 0.02, 1.12)])
def test_scattered_tracks_come_near_the_limit(detector, momentum, moved, ratio):
    detector = in_telescope(detector, momentum)
    hits, truth = simulate_tracks(detector, 4000, z=TELESCOPE, random_state=1)
    hits, outliers = with_outliers(hits, moved)
    tracks, best = fit_tracks(hits), limit(hits, detector, 6, outliers)
    assert np.all(half_widths(tracks.parameters, truth) < ratio * half_widths(best, truth))
    np.testing.assert_allclose(coverage(tracks, truth), 0.68, atol=0.05)


@pytest.mark.slow
@DETECTORS
@pytest.mark.parametrize(("sigmas", "dead"), [(2.5, 0), (4, 0.02)])
def test_suppressed_and_dead_strips_need_no_option(detector, sigmas, dead):
    detector = in_telescope(detector, threshold=sigmas * detector.sigma, dead=dead)
    hits, truth = simulate_tracks(detector, 4000, z=TELESCOPE, random_state=2)
    with pytest.warns(UserWarning, match="zero-suppressed"):
        tracks = fit_tracks(replace(hits, threshold=np.nan))
    assert np.mean(tracks.status == "ok") >= 0.99
    best = limit(hits, detector, 6)
    assert np.all(half_widths(tracks.parameters, truth) < 1.2 * half_widths(best, truth))
    np.testing.assert_allclose(coverage(tracks, truth), 0.68, atol=0.06)


@pytest.mark.parametrize(
    "effects",
    [
        {"scattering": 1e-4},
        {"smear": 0.004},
        {"threshold": 22.0, "dead": 0.03},
        {"scattering": 3e-5, "efficiency": 0.85, "outliers": 0.02, "sigma_spread": 0.1},
    ],
    ids=lambda effects: "-".join(effects),
)
@pytest.mark.parametrize("angles", [[0], [0, 90], [0, 5, -5, 90]], ids=["x", "xy", "xuvy"])
def test_errors_cover_and_draw_no_warning(effects, angles):
    layers = [replace(NORMAL, pitch=0.05, stereo=angle, **effects) for angle in angles * 12][:12]
    hits, truth = simulate_tracks(layers, 1500, z=np.arange(12) * 15.0 + 400, random_state=3)
    tracks = fit_tracks(hits, RESPONSE)
    assert np.mean(tracks.status == "ok") > (0.99 if len(angles) < 4 else 0.97)
    np.testing.assert_allclose(coverage(tracks, truth), 0.68, atol=0.05)
    if len(angles) > 1:
        assert tracks.names == ("intercept_x", "slope_x", "intercept_y", "slope_y")
        assert "slope_y_error" in tracks.columns()


def test_where_scattering_rules_the_fit_is_a_kalman_filter():
    hits, _ = simulate_tracks(in_telescope(FLOATING, 0.3), 200, z=TELESCOPE, random_state=4)
    response = Response.from_function(FLOATING.share)
    tracks = fit_tracks(hits, response, outliers=0)
    ordinary = kalman(hits, *HitLikelihood(hits, response).best(), 6)
    assert np.quantile(abs(tracks.parameters - ordinary) / tracks.errors, 0.99) < 0.05


def test_a_plane_without_a_hit_scatters():
    thin, thick = in_telescope(NORMAL), in_telescope(NORMAL, 2, efficiency=0)
    layers, z = [thin, thin, thick, thin, thin, thin], TELESCOPE
    hits, truth = simulate_tracks(layers, 1500, z=z, random_state=5)
    np.testing.assert_allclose(coverage(fit_tracks(hits, RESPONSE), truth), 0.68, atol=0.05)
    with pytest.warns(UserWarning, match="multiple scattering"):
        fit_tracks(hits[np.isfinite(hits.center)], RESPONSE)


def test_particles_travel_towards_larger_z_whatever_the_order_of_rows():
    hits, _ = simulate_tracks(in_telescope(NORMAL, 5), 50, z=TELESCOPE, random_state=6)
    expected = fit_tracks(hits, RESPONSE).parameters
    np.testing.assert_allclose(fit_tracks(hits[::-1], RESPONSE).parameters[::-1], expected)
    last_scatters_more = replace(hits, scattering=np.where(hits.z == 180, 1, hits.scattering))
    np.testing.assert_allclose(fit_tracks(last_scatters_more, RESPONSE).parameters, expected, 1e-6)


def test_a_matrix_model_scatters_as_the_line_does():
    hits, _ = simulate_tracks(in_telescope(NORMAL, 5), 50, z=TELESCOPE, random_state=7)
    line, matrix = (fit_tracks(hits, RESPONSE, model=m) for m in ("line", np.vander(hits.z, 2)))
    assert np.max(abs(matrix.parameters[:, ::-1] - line.parameters) / line.errors) < 0.01
    np.testing.assert_allclose(matrix.errors[:, ::-1], line.errors, rtol=0.01)


def test_highland():
    assert highland(1, 1) == pytest.approx(0.0136)
    assert highland([5, 20], 0.3 / 93.7) == pytest.approx([1.2032e-4, 3.008e-5], rel=1e-3)
    # A proton of 0.938 GeV has β² = 1/2.
    assert highland(0.938, 0.5, mass=0.938) == pytest.approx(0.0136 / 0.938)
    assert highland(1, 0) == 0
    with pytest.raises(InputError, match="momentum"):
        highland(0, 0.01)
