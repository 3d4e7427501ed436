"""The response from clusters alone, and the warnings where it cannot be trusted."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pytest

from cogtables.detector.calibration import penalised
from cogtables.detector.calibration.cell_likelihood import CellLikelihood
from cogtables.detector.calibration.cells import summarise
from cogtables.detector.calibration.sharing import Sharing
from cogtables.errors import InputError, InputTypeError
from cogtables.files.rows import read_columns
from cogtables.fit import (
    FLOATING,
    NORMAL,
    Boxes,
    Detector,
    HitLikelihood,
    Hits,
    Response,
    calibrate,
    fit_tracks,
    simulate_clusters,
    simulate_tracks,
)
from cogtables.noise import Student

IMPACT = np.linspace(-0.7, 0.7, 141)
DETECTORS = pytest.mark.parametrize("detector", [NORMAL, FLOATING], ids=["normal", "floating"])


def bell(u):
    return np.exp(-(u**2) / 0.3)


@pytest.mark.parametrize(
    "detector",
    [
        NORMAL,
        FLOATING,
        Detector(Boxes((0.9,)), 4.0),
        Detector(bell, 3.0, sigma_spread=0.2),
        replace(NORMAL, noise=Student(6), sigma=5.0),
        replace(FLOATING, sigma=4e-19, charge=(140e-19, 14e-19)),
    ],
)
def test_calibration_recovers_the_response_also_past_the_seed_strip(detector):
    response = calibrate(simulate_clusters(detector, 30_000, random_state=1)[0])
    error = response(IMPACT) - Response.from_function(detector.share)(IMPACT)
    assert np.sqrt(np.mean(error**2)) < 0.008


def test_the_order_of_the_clusters_does_not_matter():
    hits = simulate_tracks(NORMAL, 6000, z=[0, 1], random_state=1)[0]
    hits = replace(hits, **{x: getattr(hits, x).round(-1) for x in ("left", "center", "right")})
    shuffled = hits[np.random.default_rng(0).permutation(len(hits))]
    first, second = (calibrate(replace(each, threshold=0)) for each in (hits, shuffled))
    np.testing.assert_array_equal(first.fractions, second.fractions)


@pytest.mark.parametrize("seed", [9, 11, 19, 22])
def test_the_faint_clusters_beside_dead_seeds_do_not_stall_the_search(seed):
    hits, _ = simulate_clusters(replace(NORMAL, dead=0.05), 30_000, random_state=seed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        calibrate(hits)
    assert not caught


def learnt_over_true(detector, tracks, seed):
    """The slope's error with a learnt response, over that with the true one."""
    hits, truth = simulate_tracks(detector, tracks, random_state=seed)
    learnt, true = (
        np.quantile(abs(fit_tracks(hits, response).parameters - truth)[:, 1], 0.68)
        for response in (calibrate(hits), Response.from_function(detector.share))
    )
    return learnt / true


def test_a_search_with_wild_first_steps_still_reaches_the_top():
    ratios = [learnt_over_true(Detector(Boxes((0.9,)), 4.0), 20_000, seed) for seed in range(1, 5)]
    assert np.mean(ratios) < 1.025, ratios


def test_calibration_keeps_a_flat_response_flat():
    """Bins of rank would give these two points fractions that differ by the noise: 0.04."""
    right = calibrate(simulate_clusters(NORMAL, 30_000, random_state=2)[0])([-0.15, 0.15])[0]
    np.testing.assert_allclose(right, 0.05, atol=0.005)


def test_calibration_finds_asymmetry_and_equal_sharing_at_the_edge():
    detector = Detector(Boxes(crosstalk=(0.02, 0.08)), 4.0)
    response = calibrate(simulate_clusters(detector, 20_000, random_state=3)[0])
    np.testing.assert_allclose(response(0), [0.08, 0.90, 0.02], atol=0.004)
    assert response(0.5)[0] == pytest.approx(response(0.5)[1], abs=0.02)


def test_calibration_warns_when_its_own_error_rivals_that_of_a_hit():
    with pytest.warns(UserWarning, match=r"2000 clusters .* 0\.0065 pitch.* larger than a fit"):
        calibrate(simulate_clusters(replace(NORMAL, sigma=2.0), 2000, random_state=5)[0])
    with warnings.catch_warnings(action="error"):
        calibrate(simulate_clusters(FLOATING, 5000, random_state=5)[0])


def test_calibration_refuses_too_few_clusters_and_mixed_up_columns():
    hits = simulate_clusters(NORMAL, 1000, random_state=4)[0]
    with pytest.raises(InputError, match=r"too few clusters.* 50 .* 300"):
        calibrate(hits[:50])
    with pytest.raises(InputError, match="layer 'b' has 10"):
        calibrate(replace(hits, layer=["a"] * 990 + ["b"] * 10))
    with pytest.raises(InputError, match="mixed up"):
        calibrate(replace(hits, left=hits.center, center=abs(hits.left)))
    with pytest.raises(InputTypeError, match="Hits"):
        calibrate(hits.readings)


def test_real_clusters_share_more_with_the_right(strips):
    names = ["left", "center", "right", "sigma_left", "sigma_center", "sigma_right"]
    hits = Hits(**read_columns(strips / "clusters.csv", names))
    right, _, left = calibrate(hits)(0)
    shares = hits.readings / hits.readings.sum(0)
    narrow = shares[:, shares[1] > 0.85]
    assert right - left == pytest.approx(np.median(narrow[0] - narrow[2]), abs=0.003)
    assert right - left > 0.01


def misses(clusters, impact, response):
    """The true errors of the hits' own positions in pitches, and the stated ones."""
    position, error = HitLikelihood(clusters, response).best()
    return abs(position - clusters.strip - impact), error


@DETECTORS
@pytest.mark.parametrize(("sigmas", "dead"), [(2.5, 0), (4, 0), (0, 0.05), (3, 0.02)])
def test_unread_strips_leave_hits_as_precise_as_the_true_response_does(detector, sigmas, dead):
    detector = replace(detector, threshold=sigmas * detector.sigma, dead=dead)
    hits, impact = simulate_clusters(detector, 30_000, random_state=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        response = calibrate(replace(hits, threshold=np.nan))
    assert ["zero-suppressed" in str(each.message) for each in caught] == [True] * (sigmas > 0)

    true = Response.from_function(detector.share)
    (miss, error), (best, _) = (misses(hits[:5000], impact[:5000], r) for r in (response, true))
    # The precise hits decide a track.
    assert np.nanquantile(miss, 0.2) < 1.08 * np.nanquantile(best, 0.2)
    assert np.nanmean((miss / error).clip(max=4) ** 2) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("seed", range(1, 5))
def test_the_edge_is_found_where_most_clusters_have_one_strip(seed):
    """With the seed 2, a bump in the spectrum can halt the search, with an edge 0.03 off."""
    detector = replace(NORMAL, pitch=0.05, threshold=4 * NORMAL.sigma, dead=0.02)
    hits = simulate_tracks(detector, 4000, z=[0, 30, 60, 120, 150, 180], random_state=seed)[0]
    edge = np.linspace(0.4, 0.6, 5)
    true = Response.from_function(detector.share)
    np.testing.assert_allclose(calibrate(hits)(edge)[0], true(edge)[0], atol=0.02)


@pytest.mark.parametrize("hindrance", ["few steps", "every step fails"])
def test_a_search_that_does_not_converge_says_so(hindrance, monkeypatch):
    clusters, evaluate = (
        simulate_clusters(FLOATING, 5000, random_state=5)[0],
        CellLikelihood.__call__,
    )
    if hindrance == "few steps":
        monkeypatch.setattr(penalised, "MAX_STEPS", 1)
    else:
        monkeypatch.setattr(penalised, "MAX_STEPS", 20)
        falling = iter(-1e6 * np.arange(99))
        monkeypatch.setattr(
            CellLikelihood, "__call__", lambda *a: evaluate(*a)._replace(value=next(falling))
        )
    with pytest.warns(UserWarning, match="did not converge"):
        calibrate(clusters)


@pytest.mark.parametrize("threshold", [0, 12])
def test_the_likelihoods_gradient_is_that_of_its_value(threshold):
    clusters = simulate_clusters(replace(FLOATING, threshold=threshold), 1000, random_state=1)[0]
    cells, spectrum = summarise(clusters)
    likelihood = CellLikelihood(cells, spectrum, sharing := Sharing(cells))
    x = np.append(sharing.first_guess(cells), [0.2, -2, -3, 0.1])
    steps = 5e-4 * np.eye(len(x))
    slopes = [(likelihood(x + h).value - likelihood(x - h).value) / 1e-3 for h in steps]
    np.testing.assert_allclose(likelihood(x).gradient, slopes, rtol=0.02, atol=0.5)


@pytest.mark.filterwarnings("ignore:.*times as wide as their errors")
def test_tails_of_the_noise_cost_no_resolution():
    """A calibration that takes this noise as normal loses 8%."""
    assert learnt_over_true(replace(NORMAL, noise=Student(4)), 10_000, 1) < 1.03


def test_a_coarse_adc_gives_no_staircase():
    """Without spreading each reading over its step, the error is 0.05."""
    hits = simulate_clusters(replace(FLOATING, sigma=2.0), 8000, random_state=1)[0]
    right, center, left = 16 * np.rint(hits.readings / 16).clip(0)
    response = calibrate(Hits(right=right, center=center, left=left, sigma=5.0, threshold=8))
    seed = np.linspace(-0.5, 0.5, 101)
    assert np.std(response(seed) - Response.from_function(FLOATING.share)(seed)) < 0.025


def test_a_loss_of_charge_between_the_strips_is_found():
    def lossy(u):
        return NORMAL.share(u) * (0.9 + 0.1 * np.cos(2 * np.pi * u))

    clusters = simulate_clusters(Detector(lossy, 4.0), 20_000, random_state=1)[0]
    centre, edge = calibrate(clusters).share(np.add.outer([-1, 0, 1], [0, 0.5])).sum(0)
    true = lossy(np.add.outer([-1, 0, 1], [0, 0.5])).sum(0)
    assert edge / centre == pytest.approx(true[1] / true[0], abs=0.02)


def in_beam(detector, centre, width):
    """Six layers, each with strips of its own, in a normal beam of parallel tracks."""
    rng, z = np.random.default_rng(1), np.tile(np.arange(6), 500)
    position = rng.normal(centre, width, 500).repeat(6) + 7 * z
    strips = np.rint(position) + np.arange(-2, 3)[:, None]
    readings = rng.gumbel(140, 20, len(z)) * detector.share(position - strips)
    readings += rng.normal(0, detector.sigma, strips.shape)
    seed, hit = readings[1:-1].argmax(0) + 1, np.arange(len(z))
    left, center, right = (readings[seed + step, hit] for step in (-1, 0, 1))
    place = {"track": hit // 6, "z": z, "strip": strips[seed, hit]}
    return Hits(left=left, center=center, right=right, sigma=detector.sigma, **place)


@DETECTORS
@pytest.mark.parametrize(("centre", "width"), [(0, 0.02), (0, 0.3), (0.25, 0.1), (0.5, 0.1)])
def test_a_beam_narrower_than_a_strip_draws_a_warning(detector, centre, width):
    with pytest.warns(UserWarning, match="too narrow.* give a known response"):
        calibrate(in_beam(detector, centre, width))


@pytest.mark.parametrize(
    ("centre", "width", "part"),
    [(0.15, 0.03, "edges"), (0.5, 0.05, "centre"), (0.25, 0.07, "left side")],
)
def test_without_strip_numbers_the_readings_show_a_narrow_beam(centre, width, part):
    with pytest.warns(UserWarning, match=f"narrower than a strip.* from its {part}"):
        calibrate(replace(in_beam(FLOATING, centre, width), strip=0))


@DETECTORS
def test_a_beam_as_wide_as_a_strip_draws_no_warning(detector):
    with warnings.catch_warnings(action="error"):
        response = calibrate(in_beam(detector, 0.3, 1))
    np.testing.assert_allclose(response(0), Response.from_function(detector.share)(0), atol=0.02)


@pytest.mark.parametrize("crosstalk", [(0, 0.15), (0.2, 0.02)])
def test_uneven_crosstalk_is_no_narrow_beam(crosstalk):
    detector = Detector(Boxes(crosstalk=crosstalk), 6.0)
    with warnings.catch_warnings(action="error"):
        response = calibrate(replace(in_beam(detector, 0, 5), strip=0))
    np.testing.assert_allclose(response(0)[::-2], crosstalk, atol=0.015)


def test_binary_readings_draw_a_warning_or_are_refused():
    hits = simulate_clusters(NORMAL, 3000, random_state=1)[0]
    fired = {"left": hits.left > 25, "center": 1, "right": hits.right > 25, "threshold": 0.5}
    with pytest.warns(UserWarning, match="binary, all 0 or 1"):
        calibrate(Hits(**fired, sigma=0.2))
    with pytest.raises(InputError, match=r"sigma too large\? Readings that are all 0 or 1"):
        calibrate(Hits(**fired, sigma=1))


@pytest.mark.parametrize("threshold", [0, 20])
def test_negative_signals_are_named(threshold):
    hits = simulate_clusters(replace(NORMAL, threshold=threshold), 1000, random_state=1)[0]
    negated = {name: -getattr(hits, name) for name in ("left", "center", "right")}
    with pytest.raises(InputError, match=r"signals are negative.* Change the sign"):
        calibrate(Hits(**negated, sigma=NORMAL.sigma))


def test_the_warning_gives_the_error_that_the_hits_have():
    """A floating strip with sharp steps: the hits on a step are very precise, and most are not."""
    detector = Detector(Boxes((0.25, 0.75), 0.02, (0.02, 0.02)), 1.0)
    hits = simulate_tracks(detector, 500, random_state=1)[0]
    with pytest.warns(UserWarning, match="a hit is good to") as caught:
        response = calibrate(hits)
    stated = float(re.search(r"good to (\S+)", str(caught[0].message))[1])
    assert stated == pytest.approx(np.median(HitLikelihood(hits, response).best()[1]), rel=0.1)
    assert stated > 0.1
