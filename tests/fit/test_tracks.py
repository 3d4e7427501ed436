import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cogtables
from cogtables.errors import InputError
from cogtables.fit import (
    FLOATING,
    NORMAL,
    Boxes,
    Detector,
    HitLikelihood,
    Response,
    fit_tracks,
    least_squares,
    simulate_tracks,
)

RESPONSE = Response.from_function(NORMAL.share)
HITS, TRUTH = simulate_tracks(NORMAL, 40, random_state=1)


def width(tracks, truth, chosen=slice(None)):
    return np.quantile(abs(tracks.parameters - truth)[chosen, 1], 0.6827)


def coverage(tracks, truth):
    return np.mean(abs(tracks.parameters - truth) < tracks.errors, axis=0)


def changed(hits, name, row, value):
    column = getattr(hits, name).copy()
    column[row] = value
    return replace(hits, **{name: column})


@pytest.mark.parametrize(
    ("detector", "gain", "cog", "eta"),
    [(FLOATING, 1.7, 0.0366, 0.0276), (NORMAL, 2.1, 0.11, 0.132)],
)
def test_self_calibration_beats_least_squares_with_honest_errors(detector, gain, cog, eta):
    hits, truth = simulate_tracks(detector, 8000, random_state=2)
    tracks, baselines = fit_tracks(hits), [least_squares(hits, each) for each in ("cog", "eta")]
    plain = [width(each, truth) for each in baselines]
    np.testing.assert_allclose(plain, [cog, eta], rtol=0.05)
    assert min(plain) / width(tracks, truth) > gain
    ideal = fit_tracks(hits, Response.from_function(detector.share))
    assert width(tracks, truth) < 1.05 * width(ideal, truth)
    np.testing.assert_allclose(coverage(tracks, truth), 0.68, atol=0.05)
    np.testing.assert_allclose([coverage(each, truth)[1] for each in baselines], 0.68, atol=0.05)
    assert (tracks.status == "ok").all()
    assert tracks.chi2.mean() == pytest.approx(4, rel=0.15)


@pytest.mark.parametrize("detector", [FLOATING, NORMAL])
def test_a_scan_finds_no_higher_maximum(detector):
    hits, truth = simulate_tracks(detector, 200, random_state=3)
    response, steps = Response.from_function(detector.share), np.linspace(-0.5, 0.5, 61)
    tracks = fit_tracks(hits, response, estimate="maximum")
    likelihood = HitLikelihood(hits, response)
    grid, design = np.reshape(np.meshgrid(steps, steps), (2, -1)).T, hits.z[:6] ** [[0], [1]]
    missed = 0
    for track, fitted in enumerate(tracks.parameters):
        trials = np.vstack([fitted, truth[track] + grid, truth[track] + grid[::7] / 10])
        heights = likelihood[hits.track == track].log(trials @ design).sum(1)
        missed += heights.max() > heights[0] + 1e-3
    assert missed <= 1


@pytest.mark.slow
def test_tracks_along_the_strip_edges_are_found_where_strips_share_nothing():
    """The likelihood of such a hit is flat, but for a narrow bump near one edge or both."""
    detector = Detector(Boxes(blur=0.03, crosstalk=(0, 0)), 5.0)
    hits = simulate_tracks(detector, 5000, random_state=1)[0]
    response = Response.from_function(detector.share)
    fitted = fit_tracks(hits, response, estimate="maximum").parameters[hits.track]
    likelihood, edges = HitLikelihood(hits, response), np.linspace(-0.46, 0.46, 93)[:, None]
    found = likelihood.log(fitted[:, 0] + fitted[:, 1] * hits.z).reshape(-1, 6).sum(1)
    level = likelihood.log(hits.strip[::6].repeat(6) + edges).reshape(93, -1, 6).sum(2).max(0)
    # A bump that lies between the nodes of the profiles can be missed, but not by a whole σ.
    assert np.mean(level > found + 0.05) <= 0.001 and np.max(level - found) < 0.5


@pytest.mark.parametrize("detector", [FLOATING, NORMAL])
def test_a_hit_from_a_wrong_strip_is_set_aside(detector):
    hits, truth = simulate_tracks(detector, 1500, random_state=4)
    response, rows = (
        Response.from_function(detector.share),
        np.arange(1500) * 6 + np.arange(1500) % 6,
    )
    with pytest.warns(UserWarning, match="17% of the hits are outliers"):
        tracks = fit_tracks(changed(hits, "strip", rows, hits.strip[rows] + 5), response)
    assert width(tracks, truth) < 2 * width(fit_tracks(hits, response), truth)
    assert np.mean((tracks.outliers == 1) & (tracks.status == "ok")) > 0.99
    np.testing.assert_allclose(coverage(tracks, truth), 0.68, atol=0.05)


@pytest.mark.parametrize(
    ("layers", "model", "estimator"),
    [
        (2, "line", "xg2"),
        (3, "line", "xg3"),
        (25, "line", "xg2"),
        (4, "parabola", "xg2"),
        (12, "parabola", "xg2"),
    ],
)
def test_errors_cover_for_any_number_of_hits_far_from_the_origin(layers, model, estimator):
    z = 5000 + np.linspace(0, 20, layers) ** 2
    hits, truth = simulate_tracks(NORMAL, 1500, z=z, model=model, random_state=5)
    tracks = fit_tracks(hits, RESPONSE, model=model, estimator=estimator)
    assert (tracks.status == "ok").mean() > 0.995
    np.testing.assert_allclose(coverage(tracks, truth), 0.68, atol=0.05)
    # The covariance carries the errors back to the detector, where they are far smaller.
    at = z.mean() ** np.arange(truth.shape[1])
    pulls = (tracks.parameters - truth) @ at / np.sqrt(at @ tracks.covariance @ at)
    assert np.mean(abs(pulls) < 1) == pytest.approx(0.68, abs=0.05)


def test_layers_have_their_own_response_and_geometry():
    layers = [
        replace(NORMAL, pitch=0.05, offset=-1.3),
        replace(FLOATING, pitch=-0.12, offset=7.0),
    ] * 2
    hits, truth = simulate_tracks(layers, 4000, z=[0, 30, 70, 100], random_state=6)
    tracks = fit_tracks(hits)
    np.testing.assert_allclose(coverage(tracks, truth), 0.68, atol=0.05)
    with pytest.warns(UserWarning, match="do not trust"):
        assert width(tracks, truth) < 0.7 * width(fit_tracks(replace(hits, layer="")), truth)


def test_a_matrix_is_a_model():
    """Two views of a point: three layers measure u, and three measure v."""
    hits, truth = simulate_tracks(FLOATING, 2000, z=[0, 0, 0], random_state=7)
    view = np.eye(2)[hits.track % 2]
    hits = replace(hits, track=hits.track // 2)
    tracks = fit_tracks(hits, Response.from_function(FLOATING.share), model=view)
    assert tracks.names == ("p0", "p1")
    np.testing.assert_allclose(coverage(tracks, truth[:, 0].reshape(-1, 2)), 0.68, atol=0.05)
    with pytest.raises(InputError, match=r"shape \(6000, parameters\)"):
        fit_tracks(hits, model=view.T)


def test_the_mean_beats_the_maximum_where_strips_share_little():
    detector = Detector(Boxes(blur=0.03, crosstalk=(0, 0)), 5.0)
    hits, truth = simulate_tracks(detector, 1500, random_state=8)
    response = Response.from_function(detector.share)
    mean = fit_tracks(hits, response, estimate="mean")
    assert width(mean, truth) < 0.9 * width(least_squares(hits), truth)
    assert width(mean, truth) < 0.8 * width(fit_tracks(hits, response, estimate="maximum"), truth)
    np.testing.assert_array_equal(fit_tracks(hits, response).parameters, mean.parameters)
    np.testing.assert_allclose(coverage(mean, truth), 0.68, atol=0.05)


def test_order_units_and_origins_do_not_matter():
    expected, hits = (
        fit_tracks(HITS, RESPONSE),
        HITS[np.random.default_rng(9).permutation(len(HITS))],
    )
    charges = {
        k: v * 1e-19 for k, v in vars(hits).items() if k.endswith(("left", "center", "right"))
    }
    moved = replace(hits, z=hits.z * 1e3 + 1e6, strip=hits.strip + 1e6, pitch=5e-5, **charges)
    tracks = fit_tracks(moved, RESPONSE)
    assert tracks.track.tolist() == list(dict.fromkeys(hits.track))
    slopes, errors = expected.parameters[tracks.track, 1], expected.errors[tracks.track, 1]
    np.testing.assert_allclose(tracks.parameters[:, 1] / 5e-8, slopes, atol=1e-5)
    np.testing.assert_allclose(tracks.errors[:, 1] / 5e-8, errors, rtol=1e-3)


def test_least_squares_is_polyfit():
    tracks = least_squares(HITS, model="parabola", estimator="xg3")
    positions = (HITS.strip + HITS.cog("xg3")).reshape(-1, 6).T
    np.testing.assert_allclose(tracks.parameters, np.polyfit(HITS.z[:6], positions, 2)[::-1].T)


BAD_HITS = [
    ("left", np.inf, "not_finite"),
    ("z", np.nan, "not_finite"),
    ("center", -300, "nonpositive_charge"),
    ("sigma_right", 0, "nonpositive_sigma"),
    ("pitch", 0, "out_of_range"),
    ("smear", -1, "out_of_range"),
    ("center", np.nan, "too_few_hits"),
]
FITS = [lambda hits: fit_tracks(hits, RESPONSE), least_squares]


@pytest.mark.filterwarnings("ignore:of .* hits, some cannot be used")
@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize(("name", "value", "status"), BAD_HITS)
def test_a_bad_hit_costs_only_a_track_that_needs_it(fit, name, value, status):
    hits = changed(HITS, name, [0, 6], value)[np.r_[:8, 12:240]]
    tracks, without = fit(hits), fit(HITS[np.r_[1:6, 12:240]])
    assert tracks.status.tolist() == ["ok", status] + ["ok"] * 38
    assert tracks.ndf[:3].tolist() == [3, 0, 4]
    assert np.isnan(tracks.parameters[1]).all() and np.isnan(tracks.errors[1]).all()
    np.testing.assert_allclose(np.delete(tracks.parameters, 1, 0), without.parameters, atol=1e-6)


@pytest.mark.parametrize("fit", FITS)
def test_tracks_that_their_hits_do_not_fix_say_so(fit):
    tracks = fit(changed(HITS, "z", slice(6), 0.3)[np.r_[:7, 12:240]])
    assert tracks.status[:3].tolist() == ["degenerate", "too_few_hits", "ok"]
    assert len(fit(HITS[:0]).track) == 0


def test_three_hits_cannot_tell_which_one_is_wrong():
    tracks = fit_tracks(changed(HITS, "strip", 1, HITS.strip[1] + 5)[:3], RESPONSE)
    assert tracks.status.tolist() == ["ambiguous"]


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(
    st.sampled_from(sorted(set(vars(HITS)) - {"track", "layer", "run", "event"})),
    st.floats(),
    st.sampled_from(["xg2", "xg3"]),
)
def test_no_value_in_one_hit_harms_another_track(name, value, estimator):
    tracks = fit_tracks(changed(HITS[:12], name, 2, value), RESPONSE, estimator=estimator)
    assert np.all(abs(tracks.parameters[1] - TRUTH[1]) < 3 * tracks.errors[1])
    assert tracks.status[0] != "ok" or np.isfinite([tracks.parameters, tracks.errors]).all()


def test_working_memory_does_not_grow_with_the_tracks(monkeypatch):
    monkeypatch.setattr("cogtables.fit.tracks.HITS_AT_ONCE", 1200)
    peaks = []
    monkeypatch.setattr("cogtables.fit.tracks.CHECKED_HITS", 1200)
    for size in (400, 4000):
        hits, _ = simulate_tracks(NORMAL, size, random_state=10)
        tracemalloc.start()
        tracks = fit_tracks(hits, RESPONSE)
        kept, peak = tracemalloc.get_traced_memory()
        peaks.append(peak - kept)
        assert len(tracks.track) == size
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]


def test_threads_change_nothing(monkeypatch):
    monkeypatch.setattr("cogtables.fit.tracks.HITS_AT_ONCE", 30)
    one, two = (
        fit_tracks(HITS, RESPONSE, table=cogtables.load("gaussian", threads=n), residuals=True)
        for n in (1, 2)
    )
    np.testing.assert_equal(one.columns(), two.columns())
    np.testing.assert_equal(one.residuals.columns(), two.residuals.columns())


@pytest.mark.parametrize(("whole", "pitch"), [(False, 0.05), (True, 0.05), (False, -0.05)])
def test_residuals_have_each_hits_slope_and_charge(whole, pitch):
    layers, z = [replace(NORMAL, pitch=pitch)] * 4, [0, 30, 60, 90]
    hits, truth = simulate_tracks(layers, 50, z=z, slopes=0.5, whole=whole, random_state=0)
    found = fit_tracks(hits, Response.from_function(NORMAL.share), residuals=True).residuals
    np.testing.assert_allclose(found.slope, np.sign(pitch) * truth[hits.track, 1], atol=1e-3)
    charge = hits.clusters.reduce(np.add, hits.clusters.readings) if whole else hits.readings.sum(0)
    np.testing.assert_allclose(found.charge, charge)
    earlier = type(found)(*list(vars(found).values())[:5])
    assert list(found.columns()) == [*earlier.columns(), "slope", "charge"]
