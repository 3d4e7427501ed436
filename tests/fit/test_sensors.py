"""Thick sensors, from raw strips to tracks: on the simulator, and on hits that Geant4 made."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from sensors import LIMITS, SENSORS, TUNED, clipped, quality, read, with_pairs

from cogtables.cli import main
from cogtables.errors import InputError
from cogtables.files.rows import read_rows, write_columns
from cogtables.fit import (
    FLOATING,
    NORMAL,
    Boxes,
    HitLikelihood,
    Hits,
    Layers,
    Response,
    TrackCost,
    align,
    calibrate,
    fit_tracks,
    highland,
    least_squares,
    simulate_tracks,
)

Z = [0, 30, 60, 120, 150, 180]
EVEN = replace(FLOATING, sigma=4.5, pitch=0.05, thickness=0.3, lorentz=-0.05, threshold=13.5)
REAL = replace(EVEN, delta_rays=True)

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:.*to be sure")


def tracks_of(detector, size=2000, slopes=0.6, z=Z, whole=True):
    return simulate_tracks(
        detector, size, z=z, slopes=slopes, whole=whole, beam=200, random_state=1
    )


def learn_and_fit(hits, **options):
    response = calibrate(hits)
    layers = align(hits, response)
    return response, layers, fit_tracks(hits, response, layers=layers, **options)


def assert_true_errors(tracks, truth, within=(0.63, 0.73), beyond=0.015):
    _, coverage, far = quality(tracks, truth)
    assert ((within[0] < coverage) & (coverage < within[1])).all(), coverage
    assert (far <= beyond).all(), far


def gain(hits, tracks, truth):
    """Over least squares on the centres of gravity."""
    return (quality(least_squares(hits), truth)[0] / quality(tracks, truth)[0]).min()


@pytest.fixture(scope="module")
def real():
    hits, truth = tracks_of(REAL)
    return hits, truth, *learn_and_fit(hits, residuals=True)


def test_a_sensor_is_learnt_from_its_hits_alone(real):
    hits, truth, response, layers, tracks = real
    np.testing.assert_allclose(layers.thickness, 0.3, rtol=0.03)
    np.testing.assert_allclose(layers.lorentz, -0.05, atol=0.005)
    assert response.straggling[0] > 0.01
    assert_true_errors(tracks, truth)
    assert gain(hits, tracks, truth) > 1.3
    # At any width, a strip's share is the mean of its share of a point charge.
    distance = np.linspace(-3, 3, 61)
    for slope in 0.05, 0.3, -0.5:
        depths = np.linspace(-0.5, 0.5, 200)[:, None] * 6 * (slope - 0.05)
        expected = REAL.share(distance + depths).mean(0)
        np.testing.assert_allclose(response.share(distance, slope=slope), expected, atol=0.04)


def test_errors_are_true_at_every_angle_and_charge(real):
    residuals = real[-1].residuals
    for column in residuals.slope, residuals.charge:
        for some in np.array_split(np.argsort(column), 5):
            assert 0.8 < np.nanquantile(abs(residuals.pull[some]), 0.6827) < 1.15
    high = residuals.charge > 2 * np.median(residuals.charge)
    assert np.median(residuals.position_error[high]) > 3 * np.median(residuals.position_error)


def test_every_way_to_hand_on_what_was_learnt_gives_the_same_tracks(real, tmp_path):
    hits, _, response, layers, tracks = real
    response.save(tmp_path / "response.h5")
    layers.save(tmp_path / "layers.csv")
    loaded = Response.load(tmp_path / "response.h5"), Layers.load(tmp_path / "layers.csv")
    assert loaded[0].checksum == response.checksum
    for again in (
        fit_tracks(hits, loaded[0], layers=loaded[1]),
        fit_tracks(layers.apply(hits), response),
    ):
        np.testing.assert_array_equal(again.covariance, tracks.covariance)
    # For C, the response can hold the law. It is calibrated anew, and so differs a little.
    placed = replace(layers.apply(hits), smear_law=None)
    again = fit_tracks(placed, calibrate(hits, layers))
    np.testing.assert_allclose(np.median(again.errors / tracks.errors, 0), 1, atol=0.01)


def test_a_likelihood_takes_its_slopes_from_the_tracks_or_from_the_user(real):
    hits, truth, response, layers, tracks = real
    hits = layers.apply(hits)
    position, error = HitLikelihood(hits, response).best()
    np.testing.assert_allclose(error, tracks.residuals.position_error, rtol=1e-3)
    given = HitLikelihood(replace(hits, z=0), response, slope=truth[hits.track, 1]).best()[0]
    assert np.nanquantile(abs(given - position) / error, 0.95) < 0.1
    with pytest.raises(InputError, match="give slope"):
        HitLikelihood(replace(hits, z=0), response)
    with pytest.raises(InputError, match="no smear"):
        TrackCost(HitLikelihood(hits[:6], response))


def test_a_cost_of_wide_clusters_has_its_minimum_at_the_fit(real):
    hits, response = real[0][:60], real[2]
    tracks = fit_tracks(hits, response, estimate="maximum")
    for track, best in enumerate(tracks.parameters):
        cost = TrackCost(HitLikelihood(hits[hits.track == track], response))
        assert cost(*best) == pytest.approx(tracks.chi2[track], abs=0.02)


def test_a_cost_of_several_tracks_draws_a_warning(real):
    with pytest.warns(UserWarning, match="of 2 tracks"):
        TrackCost(HitLikelihood(real[0][:12], real[2]))


def in_rows(hits):
    names = "track", "z", "pitch", "strip"
    rows = {name: hits.clusters.spread(getattr(hits, name)) for name in names}
    rows["strip"] = rows["strip"] + hits.clusters.places
    return rows | {"reading": hits.clusters.readings, "sigma": hits.clusters.sigmas}


@pytest.mark.parametrize("gain", [300, 0.7])
def test_readings_in_another_unit_than_the_response_draw_a_warning(real, gain):
    rows = in_rows(real[0][:600])
    hits = Hits(**rows | {name: gain * rows[name] for name in ("reading", "sigma")})
    with pytest.warns(UserWarning) as caught:
        fit_tracks(hits, real[2])
    assert any("Are the readings in another unit" in str(each.message) for each in caught)


def test_slopes_that_are_no_tangents_draw_a_warning_unless_the_units_are_stated():
    hits = tracks_of(REAL, 500)[0]
    with pytest.warns(UserWarning, match="seem not to have one unit"):
        calibrate(in_cm := replace(hits, z=hits.z / 10))
    response = calibrate(replace(in_cm, unit="mm", z_unit="cm"))
    assert response.thickness[0] == pytest.approx(0.3, rel=0.05)


def test_even_energy_loss_gives_no_straggling_and_no_law():
    hits, truth = tracks_of(EVEN, 1500)
    response = calibrate(hits)
    assert response.straggling[0] == 0 and np.isnan(align(hits, response).charge).all()
    tracks = fit_tracks(hits, response)
    assert_true_errors(tracks, truth)
    # A known response stands for a point charge, once the hits give the sensor.
    known = fit_tracks(
        replace(hits, thickness=0.3, lorentz=-0.05), Response.from_function(EVEN.share)
    )
    assert (quality(tracks, truth)[0] < 1.05 * quality(known, truth)[0]).all()
    assert_true_errors(known, truth)


@pytest.mark.slow
def test_many_scattered_tracks_without_delta_rays_show_no_law():
    thin = replace(FLOATING, pitch=0.05, scattering=highland(5, 0.3 / 93.7))
    assert np.isnan(align(simulate_tracks([thin] * 6, 20_000, z=Z, random_state=1)[0]).charge).all()


def test_a_thin_sensor_has_no_width_at_any_angle():
    hits = tracks_of(replace(EVEN, thickness=0, lorentz=0), 1000)[0]
    assert not calibrate(hits).traits["depth"].any()


def test_a_thickness_that_is_given_is_kept_or_refused():
    hits = tracks_of(REAL, 300)[0]
    response = calibrate(replace(hits, thickness=0.31))
    assert response.thickness[0] == pytest.approx(0.31)
    assert response.lorentz[0] == pytest.approx(-0.05, abs=0.01)
    response = calibrate(replace(hits, lorentz=-0.04))
    assert response.lorentz[0] == pytest.approx(-0.04, abs=1e-6)
    assert response.thickness[0] == pytest.approx(0.3, rel=0.05)
    for wrong in {"thickness": 300}, {"lorentz": 4}, {"thickness": 0.3, "lorentz": 70}:
        with pytest.raises(InputError, match="in one unit, and is lorentz a tangent"):
            calibrate(replace(hits, **wrong))


def test_a_tilted_layer_in_a_parallel_beam():
    layers = [REAL, REAL, replace(REAL, lorentz=0.45), REAL, REAL, REAL]
    hits, truth = tracks_of(layers, slopes=0.002)
    response, layers, tracks = learn_and_fit(hits, residuals=True)
    assert abs(response.traits["drift"][2]) == pytest.approx(2.7, rel=0.05)
    assert np.isnan(layers.thickness).all()
    assert 0.85 < np.nanquantile(abs(tracks.residuals.pull[hits.layer == 2]), 0.6827) < 1.15
    assert_true_errors(tracks, truth)


@pytest.mark.parametrize("slope", [0.15, -0.45])
def test_a_thickness_counts_once_in_a_parallel_beam_at_an_angle(slope):
    hits, truth = tracks_of(EVEN, 1000, (slope - 0.001, slope + 0.001))
    told = replace(hits, thickness=0.3)
    tracks = fit_tracks(told)
    assert_true_errors(tracks, truth)
    assert (quality(tracks, truth)[0] < 1.1 * quality(fit_tracks(hits), truth)[0]).all()
    if slope < 0:
        assert_true_errors(fit_tracks(told, calibrate(hits)), truth)


@pytest.mark.slow
def test_two_views_with_scattering_misalignment_and_reversed_strips():
    kink = highland(5, 0.3 / 93.7) / 2**0.5
    layers = [
        replace(
            REAL,
            scattering=kink,
            stereo=90 * (i % 2),
            pitch=0.05 * (-1) ** (i // 2),
            lorentz=0.1 * (i % 2),
            shift=0.1 * [1, -1, 0, 0, -1, 1][i // 2],
        )
        for i in range(12)
    ]
    hits, truth = tracks_of(layers, 3000, 0.4, np.repeat(Z, 2))
    _, found, tracks = learn_and_fit(replace(hits, scattering=0))
    np.testing.assert_allclose(found.thickness, 0.3, rtol=0.05)
    np.testing.assert_allclose(found.lorentz, [0, 0.1] * 6, atol=0.01)
    np.testing.assert_allclose(found.scattering, kink, rtol=0.08)
    assert_true_errors(tracks, truth)


def test_three_strips_serve_at_small_angles_and_draw_a_warning_at_large_ones():
    coarse = replace(REAL, share=NORMAL.share, pitch=0.08, threshold=0)
    hits, truth = tracks_of(coarse, slopes=0.3, whole=False)
    _, layers, tracks = learn_and_fit(hits)
    np.testing.assert_allclose(layers.thickness, 0.3, rtol=0.05)
    assert_true_errors(tracks, truth)
    steep = tracks_of(REAL, 300, whole=False)[0]
    with pytest.warns(UserWarning, match="give whole clusters"):
        response = calibrate(steep)
    with pytest.warns(UserWarning, match="give whole clusters"):
        align(steep, response)
    whole = tracks_of(REAL, 300)[0]
    rows = {name: x[abs(whole.clusters.places) < 2] for name, x in in_rows(whole).items()}
    with pytest.warns(UserWarning, match="give whole clusters"):
        calibrate(Hits(**rows))


def test_wide_clusters_without_their_tracks_draw_a_warning():
    with pytest.warns(UserWarning, match="give the columns track, z and strip"):
        calibrate(replace(tracks_of(REAL, 300)[0], z=0))


def test_stray_hits_do_not_pass_for_a_fan_of_tracks():
    """Tracks with a wrong hit have a wrong slope, and here a narrower cluster too."""
    hits = tracks_of(replace(FLOATING, pitch=0.05), slopes=0.001, whole=False)[0]
    stray = (hits.z == 180) & (hits.track % 10 == 0)
    sides = {side: getattr(hits, side) * ~stray + stray for side in ("left", "right")}
    hits = replace(hits, strip=hits.strip + 300 * stray, layer=hits.z, **sides)
    with warnings.catch_warnings(action="ignore"):
        assert not calibrate(hits).traits["depth"].any()


@pytest.mark.parametrize("whole", [True, False])
def test_clipped_hits_have_true_errors(whole):
    detector = replace(REAL, saturation=110) if whole else replace(FLOATING, saturation=115)
    hits, truth = tracks_of(detector, slopes=0.3 if whole else None, whole=whole)
    tracks = learn_and_fit(hits, residuals=True)[-1]
    pulls = abs(tracks.residuals.pull[hits.center >= detector.saturation])
    assert len(pulls) > len(hits) / 5
    assert 0.75 < np.nanquantile(pulls, 0.6827) < 1.2 and np.mean(pulls > 3) < 0.02
    assert_true_errors(tracks, truth, (0.61, 0.75), 0.03)


@pytest.mark.parametrize("other", [Boxes(blur=0.2), Boxes(blur=0.04), FLOATING.share])
def test_a_response_with_other_charge_sharing_is_noticed(other):
    hits = simulate_tracks(NORMAL, 2000, z=Z, random_state=1)[0]
    with pytest.warns(UserWarning, match="response does not match the clusters"):
        align(hits, Response.from_function(other))


def test_a_response_of_another_angle_is_noticed(real):
    hits = tracks_of(replace(REAL, lorentz=0.1))[0]
    with pytest.warns(UserWarning, match="response does not match the clusters"):
        align(hits, real[2])


def test_the_commands_learn_it_all_with_no_option(real, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_columns("hits.csv", in_rows(real[0]), [])
    for command in (
        "align hits.csv -o layers.csv",
        "fit hits.csv --layers layers.csv -o tracks.csv",
        "calibrate hits.csv --layers layers.csv -o response.h5",
    ):
        assert main(command.split()) == 0
    assert "warning" not in capsys.readouterr().err
    errors = read_rows("tracks.csv")["slope_error"]
    assert np.median(errors / real[-1].errors[:, 1]) == pytest.approx(1, abs=0.02)
    traits = Response.load("response.h5").traits
    assert traits["tail"] == Layers.load("layers.csv").tail[0] and traits["depth"] > 5


@pytest.mark.slow
@pytest.mark.parametrize(("name", "most"), [("telescope", 1.3), ("barrel", 1.2), ("vertex", 1.15)])
def test_geant4_tracks_come_near_the_limit(sensors, name, most):
    rows, truth = read(sensors, name)
    hits = Hits(**rows)
    layers = align(hits)
    tracks = fit_tracks(hits, layers=layers)
    widths = quality(tracks, truth)[0]
    assert (widths < most * np.array(LIMITS[name])).all() and (widths < TUNED[name]).all()
    assert_true_errors(tracks, truth)
    if name != "telescope":
        np.testing.assert_allclose(layers.thickness, 0.3, rtol=0.05)
        np.testing.assert_allclose(layers.lorentz, SENSORS[name], atol=0.01)


@pytest.mark.slow
def test_geant4_tracks_from_three_strips(sensors):
    rows, truth = read(sensors, "telescope")
    assert_true_errors(learn_and_fit(replace(Hits(**rows), clusters=None))[-1], truth)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["telescope", "barrel"])
@pytest.mark.parametrize("spoil", [clipped, with_pairs])
def test_geant4_errors_stay_true_with_clipped_strips_or_second_particles(sensors, name, spoil):
    rows, truth = read(sensors, name)
    hits = Hits(**spoil(rows))
    assert_true_errors(fit_tracks(hits, layers=align(hits)), truth, (0.61, 0.75), 0.03)
