import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from cogtables.detector.geometry import find_views
from cogtables.errors import InputError, InputTypeError
from cogtables.fit import NORMAL, Response, align, fit_tracks, highland, simulate_tracks
from cogtables.fit.alignment import iteration, sample

pytestmark = pytest.mark.filterwarnings("error")

Z = (0.0, 30.0, 60.0, 120.0, 150.0, 180.0)
PITCH = 0.05
KINK = highland(5.0, 0.3 / 93.7)
RESPONSE = Response.from_function(NORMAL.share)


@cache
def telescope(
    size=1000, z=Z, views=(0, 90), shift=50, rotation=4e-3, pitch=PITCH, beam=200, model="line",
    detector=NORMAL, seed=0, **effects,
):  # fmt: skip
    """Hits that know neither scattering nor smear, the true tracks, and the true layers."""
    rng, z = np.random.default_rng(seed), np.repeat(z, len(views))
    layers = [
        replace(
            detector,
            pitch=each,
            stereo=stereo,
            shift=rng.uniform(-shift, shift) * PITCH,
            rotation=np.degrees(rng.uniform(-rotation, rotation)) * (len(views) > 1),
            **{"scattering": KINK} | effects,
        )
        for stereo, each in zip(np.resize(views, len(z)), np.resize(pitch, len(z)), strict=True)
    ]
    hits, truth = simulate_tracks(layers, size, z=z, beam=beam, model=model, random_state=rng)
    return replace(hits, scattering=0, smear=0), truth, layers


def misplacement(found, truth, layers):
    """The largest RMS residual in any layer, in pitches, of ideal hits that are so corrected.

    It does not depend on the frame, which tracks cannot fix.
    """
    true = [layers[int(name)] for name in found.layer]
    powers = np.vander(
        found.z, truth.shape[1] // find_views(found.z, found.stereo).count, increasing=True
    )

    def design(rotation):
        angle = np.radians(found.stereo + np.nan_to_num(rotation))[:, None]
        return np.hstack([np.cos(angle) * powers, np.sin(angle) * powers])[:, : truth.shape[1]]

    error = found.shift - [layer.shift for layer in true]
    positions = design([layer.rotation for layer in true]) @ truth.T + error[:, None]
    fitted = design(found.rotation) @ np.linalg.lstsq(design(found.rotation), positions, -1)[0]
    return np.sqrt(np.mean((positions - fitted) ** 2, axis=1)).max() / PITCH


def moved(hits, share, low, high, where=True):
    rng = np.random.default_rng(1)
    steps = rng.integers(low, high, len(hits)) * (rng.random(len(hits)) < share) * where
    return replace(hits, strip=hits.strip + steps)


@pytest.mark.parametrize(
    "case",
    [
        {},
        {"views": (0,)},
        {"views": (0, 60, 120)},
        {"views": (0, 5, -5)},
        {"views": (30, 32.3)},
        {"pitch": (PITCH, -PITCH, 0.08)},
        {"beam": 2},
        {"beam": 3000},
        {"rotation": 0.04, "beam": 1000},
        {"model": "parabola"},
        {"outliers": 0.02, "efficiency": 0.9},
    ],
    ids=str,
)
def test_the_true_layers_are_found(case):
    hits, truth, layers = telescope(**case)
    found = align(hits, RESPONSE, model=case.get("model", "line"))
    assert misplacement(found, truth, layers) < 0.04
    assert_allclose(found.scattering, KINK, rtol=0.15)
    assert found.smear.max() < 0.03 * PITCH


def test_sixty_layers_where_most_tracks_have_a_far_hit():
    hits, truth, layers = telescope(200, tuple(np.arange(60) * 3.0), (0,))
    found = align(moved(hits, 0.02, -200, 200), RESPONSE)
    assert misplacement(found, truth, layers) < 0.04
    assert_allclose(found.scattering, KINK, rtol=0.1)


@pytest.mark.parametrize("views", [(0,), (0, 90)])
def test_three_layers_fix_the_sum_of_scattering_and_smear(views):
    hits, truth, layers = telescope(2000, Z[:3], views, smear=0.02)
    found = align(moved(hits, 0.03, 20, 200), RESPONSE)
    assert misplacement(found, truth, layers) < 0.04
    # The only residual is y₀ − 2·y₁ + y₂, and each row at the middle plane scatters.
    parts = 6 * found.smear[0] ** 2, len(views) * (30 * found.scattering[0]) ** 2
    assert_allclose(sum(parts), 6 * 0.02**2 + len(views) * (30 * KINK) ** 2, rtol=0.1)
    assert_allclose(found.smear, 0.008 * PITCH, rtol=0.1)
    assert "cannot tell scattering from smear" in found.notes[-1]


def spoilt(hits):
    rng, names = (
        np.random.default_rng(2),
        ["z", "stereo", "center", "pitch", "offset", "scattering", "smear"],
    )
    bad = rng.choice([0, np.nan, np.inf], (len(names), len(hits)), p=[0.994, 0.003, 0.003])
    return replace(hits, **{n: getattr(hits, n) + b for n, b in zip(names, bad, strict=True)})


@pytest.mark.parametrize(
    "spoil",
    [
        lambda hits: moved(hits, 0.01, -200, 200),
        lambda hits: moved(hits, 0.1, 50, 200, hits.layer == 3),
        lambda hits: moved(hits, 0.005, 10**8, 10**9),
        lambda hits: hits[np.random.default_rng(1).random(len(hits)) < 0.7],
        lambda hits: moved(hits, 0.01, -200, 200)[~np.isin(hits.layer, [3, 5, 7, 9])],
        lambda hits: moved(hits, 1, 10**5, 10**5 + 1, (hits.track == 7) & (hits.stereo == 90)),
        spoilt,
    ],
    ids=["far", "far on one side", "absurd", "missing", "two y layers", "stray", "not finite"],
)
def test_bad_hits_do_not_move_the_layers(spoil):
    hits, truth, layers = telescope()
    found = align(spoil(hits), RESPONSE)
    assert misplacement(found, truth, layers) < 0.04 and found.smear.max() < 0.03 * PITCH


@pytest.mark.parametrize("model, terms", [("line", 2), ("parabola", 3)])
def test_the_corrections_have_no_common_shift_shear_or_rotation(model, terms):
    found = align(telescope()[0], RESPONSE, model=model)
    angle, powers = np.radians(found.stereo + found.rotation), np.vander(found.z / 180, terms)
    assert_allclose(found.shift * [np.cos(angle), np.sin(angle)] @ powers, 0, atol=1e-4)
    assert_allclose(found.rotation.reshape(-1, 2).sum(0), 0, atol=1e-5)
    assert abs(found.shift).max() > 1 and abs(found.rotation).max() > 0.1


def test_units_origins_the_beams_angle_and_the_order_of_rows_do_not_matter():
    hits = telescope(views=(0,))[0]
    other = replace(
        hits, z=hits.z * 1e3 + 1e7, pitch=1e-6 * PITCH, strip=hits.strip + 9 * hits.z + 1e5
    )
    other = other[np.random.default_rng(1).permutation(len(hits))]
    found, expected = align(other, RESPONSE), align(hits, RESPONSE)
    assert_allclose(found.shift * 1e6, expected.shift, atol=1e-3 * PITCH)
    assert_allclose(found.scattering * 1e9, expected.scattering, rtol=0.01)
    assert "rotation" not in found.columns()


def test_aligned_hits_need_no_more_correction():
    hits = telescope()[0]
    first = align(hits, RESPONSE)
    second = align(first.apply(hits), RESPONSE)
    assert abs(second.shift).max() < 0.005 * PITCH and abs(np.radians(second.rotation)).max() < 3e-4
    assert_allclose(second.scattering, first.scattering, rtol=0.02)


def test_layers_without_labels_or_with_one_label_are_told_apart_by_their_place():
    hits = telescope()[0]
    expected = align(hits, RESPONSE).shifts(hits)
    for label in ("", "all", hits.layer // 2, hits.layer % 2):
        other = replace(hits, layer=label)
        assert_array_equal(align(other, RESPONSE).shifts(other), expected)


def test_two_labels_in_one_plane_each_get_their_shift():
    hits = telescope(2000, views=(0,))[0]
    odd = hits.strip % 2
    hits = replace(hits, layer=2 * hits.layer + odd, offset=odd * 0.2 * PITCH)
    found = align(hits, RESPONSE)
    assert_allclose(np.diff(found.shift.reshape(6, 2)) / PITCH, -0.2, atol=0.03)


def test_labels_that_no_track_connects_each_follow_the_rule():
    hits, truth, _ = telescope(2000, views=(0,))
    found = align(replace(hits, layer=2 * hits.layer + (truth[hits.track, 1] > 0)), RESPONSE)
    assert_allclose(found.shift, align(hits, RESPONSE).shift.repeat(2), atol=0.02 * PITCH)


def test_a_label_in_which_z_varies_is_one_layer():
    hits = telescope(views=(0,))[0]
    tilted = replace(hits, z=hits.z + 1e-5 * hits.strip * (hits.layer == 2))
    found = align(tilted, RESPONSE)
    assert_array_equal(found.z, [0, 30, np.nan, 120, 150, 180])
    assert_allclose(found.shifts(tilted), align(hits, RESPONSE).shifts(hits), atol=1e-3 * PITCH)


def test_a_layer_without_any_hit_is_material():
    hits = telescope(views=(0,))[0]
    found = align(replace(hits, center=np.where(hits.layer == 2, np.nan, hits.center)), RESPONSE)
    assert found.shift[2] == 0
    assert_allclose(found.scattering, KINK, rtol=0.15)


def test_each_pitch_has_its_smear_and_so_has_a_worse_layer():
    hits = telescope(2000, pitch=(PITCH, 0.1))[0]
    smear = np.array([0.005, 0.02] * 6)
    smear[4] = 0.03
    noise = np.random.default_rng(1).normal(0, smear[hits.layer])
    found = align(replace(hits, offset=noise), RESPONSE)
    assert_allclose(found.smear, smear, rtol=0.1)
    assert "layer '4' at z = 60, stereo = 0 fits worse" in found.notes[-1]


def test_a_given_scattering_is_scaled_and_a_given_smear_is_added_to():
    thickness, smear = np.array([1, 1, 4, 1, 1, 1]), np.array([0, 0.01, 0, 0, 0, 0])
    layers = [
        replace(NORMAL, pitch=PITCH, scattering=KINK * each, smear=np.hypot(own, 0.004))
        for each, own in zip(thickness, smear, strict=True)
    ]
    hits = simulate_tracks(layers, 3000, z=Z, random_state=1)[0]
    found = align(replace(hits, scattering=hits.scattering * 2, smear=smear[hits.layer]), RESPONSE)
    assert_allclose(found.scattering, KINK * thickness, rtol=0.1)
    assert_allclose(found.smear, np.hypot(smear, 0.004), rtol=0.15)


def test_three_layers_keep_the_scattering_that_the_hits_give():
    hits = telescope(z=Z[:3], views=(0,))[0]
    assert_allclose(align(replace(hits, scattering=KINK), RESPONSE).scattering, KINK, rtol=0.1)


def test_a_scattering_that_is_too_small_to_measure_gets_a_bound():
    small = KINK / 20
    note = align(telescope(views=(0,), scattering=small)[0], RESPONSE).notes[-1]
    assert small < float(re.search(r"from 0 to (\S+) fits", note)[1]) < KINK / 2
    assert "scattering" not in " ".join(align(telescope(views=(0,))[0], RESPONSE).notes)


def test_a_scattering_or_smear_for_each_track_is_kept():
    hits, truth, layers = telescope(views=(0,))
    factor = np.linspace(0.9, 1.1, len(hits))
    for names in (["scattering"], ["smear"], ["scattering", "smear"]):
        given = replace(hits, **dict.fromkeys(names, KINK * factor))
        found = align(given, RESPONSE)
        assert misplacement(found, truth, layers) < 0.04 and not found.columns().keys() & names
        assert_array_equal(getattr(found.apply(given), names[0]), KINK * factor)


def test_a_sample_of_the_tracks_has_the_rare_layers_too(monkeypatch):
    monkeypatch.setattr(sample, "SAMPLE_HITS", 1400)
    hits = telescope(2000, views=(0,))[0]
    found = align(
        replace(hits, layer=np.where((hits.layer == 2) & (hits.track >= 1960), 9, hits.layer)),
        RESPONSE,
    )
    assert 200 < int(found.notes[0].split()[2]) < 300
    assert found.shift[found.layer == "9"] == pytest.approx(found.shift[2], abs=0.1 * PITCH)


def unrelated(hits, layer):
    later = np.roll(hits.strip, hits.layer.max() + 1)
    return replace(hits, strip=np.where(hits.layer == layer, later, hits.strip))


def mirrored(hits):
    return replace(hits, pitch=np.where(hits.layer == 4, -PITCH, PITCH))


@pytest.mark.parametrize(
    "views, spoil, message",
    [
        ((0,), lambda hits: hits[:0], "no hits"),
        ((0,), lambda hits: hits[:60], "has 10 good hits .* needs 25"),
        ((0,), lambda hits: hits[hits.layer < 2], "no track has more good hits than its 2"),
        ((0,), lambda hits: replace(hits, z=0), "2 or more values of z"),
        ((0,), lambda hits: replace(hits, z=np.nan), "cannot align 0 layers"),
        ((0,), lambda hits: replace(hits, track=0), "tell the tracks apart"),
        ((0,), lambda hits: replace(hits, layer="", z=np.arange(len(hits))), "1800 layers"),
        ((0,), lambda hits: unrelated(hits, 3), "layer '3'.* one particle"),
        ((0,), lambda hits: unrelated(hits, 1)[hits.layer < 3], "miss their tracks"),
        ((0,), lambda hits: hits[np.arange(2000) % 1800], "10% of the rows repeat another"),
        ((0,), mirrored, "layer '4'.* signs of pitch"),
        ((0, 90), mirrored, "layer '4'.* signs of pitch"),
        ((0, 90), lambda hits: replace(hits, stereo=0), "z and stereo"),
    ],
)
def test_what_cannot_be_aligned_is_refused(views, spoil, message):
    with pytest.raises(InputError, match=message):
        align(spoil(telescope(300, views=views)[0]), RESPONSE)


def test_a_second_view_of_one_layer_is_refused():
    hits = telescope(300)[0]
    with pytest.warns(match="turned against"), pytest.raises(InputError, match=r"'1'.* each view"):
        align(hits[(hits.layer < 2) | (hits.stereo == 0)], RESPONSE)


def test_steps_that_do_not_converge_say_so(monkeypatch):
    monkeypatch.setattr(iteration, "MAX_STEPS", 1)
    with pytest.warns(UserWarning, match="did not converge"):
        align(telescope(300, shift=1)[0], RESPONSE)


def test_a_plane_scatters_the_tracks_that_have_no_row_in_it():
    hits = telescope(views=(0,))[0]
    absent = np.isin(hits.layer, [2, 3]) & (hits.track % 4 > 0)
    blank = align(replace(hits, center=np.where(absent, np.nan, hits.center)), RESPONSE)
    found = align(hits[~absent], RESPONSE)
    assert_allclose(found.scattering, blank.scattering, rtol=1e-3)
    assert_allclose(found.scattering, KINK, rtol=0.1)


def test_staggered_modules_give_the_fit_true_errors():
    """Each layer is two modules, 2 apart in z. A track has a row in one, and crosses both."""
    hits, truth, _ = telescope(z=tuple(np.add.outer(Z, [0, 2]).flat), views=(0,), shift=0)
    hits = hits[hits.layer % 2 == np.random.default_rng(1).integers(0, 2, 6000).repeat(2)]
    found = align(hits, RESPONSE)
    assert_allclose(found.scattering, KINK, rtol=0.1)
    tracks = fit_tracks(hits, RESPONSE, layers=found)
    assert np.std((tracks.parameters - truth)[:, 1] / tracks.errors[:, 1]) == pytest.approx(1, 0.1)


@pytest.mark.parametrize("views", [(0,), (0, 90)])
def test_angles_of_a_survey_serve_as_the_round_ones_do(views):
    hits, truth, layers = telescope(views=views)
    survey = np.array([0, 0.01, -0.01, 360, 0.005, -1e-15] * 2)[: len(layers)]
    found = align(replace(hits, stereo=hits.stereo + survey[hits.layer]), RESPONSE)
    survey = survey[found.layer.astype(int)]
    found = replace(found, stereo=found.stereo - survey, rotation=found.rotation + survey)
    assert misplacement(found, truth, layers) < 0.04
    assert_allclose(found.scattering, KINK, rtol=0.15)


STEREO = {"z": tuple(np.arange(4) * 50.0), "views": (0, 5.73, 0, -5.73), "shift": 8}


def with_wrong_sign(views, layer, beam):
    hits = telescope(300, **STEREO | {"views": views}, beam=beam)[0]
    return replace(hits, stereo=np.where(hits.layer == layer, -hits.stereo, hits.stereo))


@pytest.mark.parametrize(
    ("views", "layer", "beam"),
    [((0, 5.73, 0, -5.73), 7, 5), ((0, 5.73, 0, -5.73), 5, 200), ((1.15, -1.15), 2, 200)],
)
def test_the_layer_whose_stereo_has_the_wrong_sign_is_refused(views, layer, beam):
    with pytest.raises(InputError, match=f"layer '{layer}'.* sign of its stereo"):
        align(with_wrong_sign(views, layer, beam), RESPONSE)


def test_a_wrong_sign_that_a_narrow_beam_hardly_shows_draws_a_warning():
    with pytest.warns(UserWarning, match=r"layer '2'.* Do not trust the scale of y"):
        align(with_wrong_sign((1.15, -1.15), 2, beam=5), RESPONSE)


@pytest.mark.parametrize(("beam", "source"), [(50, "is held"), (3000, "comes from the tracks")])
def test_the_scale_of_y_is_as_good_as_its_note_says(beam, source):
    hits, _, layers = telescope(500, **STEREO, beam=beam)
    found = align(hits, RESPONSE)
    true = np.array([layers[int(name)].stereo + layers[int(name)].rotation for name in found.layer])
    stated = float(re.search(f"scale of y {source}.* about (.*)%", found.notes[-1])[1]) / 100
    assert abs(np.polyfit(true, found.stereo + found.rotation, 1)[0] - 1) < 2.5 * stated
    if source == "is held":
        assert abs(np.polyfit(found.stereo, found.rotation, 1)[0]) < 1e-3
        # Rotations even within ±4 mrad, and eight layers at 0.1 rad.
        assert stated == pytest.approx(4e-3 / np.sqrt(3 * 8) / 0.1, rel=0.4)
    else:
        assert stated < 0.002


def test_stereo_angles_as_small_as_the_rotations_align_x_and_warn_of_y():
    hits = telescope(500, views=(0.1, -0.15, 0.05), z=Z[:3], shift=8, rotation=1e-3)[0]
    with pytest.warns(UserWarning, match="Do not trust the scale of y"):
        found = align(hits, RESPONSE)
    assert found.smear.max() < 0.03 * PITCH


def in_runs(runs, layer, step, views=(0,)):
    """The layer moves by `step` in run 1 alone."""
    hits = telescope(views=views)[0]
    run = hits.track % runs
    return replace(hits, run=run, offset=-step * (run == 1) * (hits.layer == layer))


@pytest.mark.parametrize(("runs", "layer", "step"), [(2, 2, 0.03), (5, 0, 0.03), (5, 3, 1.0)])
def test_a_layer_that_moves_between_runs_is_named(runs, layer, step):
    with pytest.warns(UserWarning, match=f"layer '{layer}'.* moved: in run 1 .* --by-run") as said:
        align(in_runs(runs, layer, step), RESPONSE)
    assert float(re.search(r"lies (\S+)", str(said[0].message))[1]) == pytest.approx(step, rel=0.2)


def test_runs_in_which_nothing_moves_change_nothing():
    hits = in_runs(10, 0, 0.0)
    assert_array_equal(align(hits, RESPONSE).shift, align(replace(hits, run=""), RESPONSE).shift)


@pytest.mark.parametrize(("views", "layer", "step"), [((0,), 0, 0.03), ((0, 90), 5, 1.0)])
def test_by_run_only_the_layer_that_moved_gets_another_shift(views, layer, step):
    found = align(in_runs(2, layer, step, views), RESPONSE, by_run=True)
    before, after = (found.shift[found.run == run] for run in "01")
    assert_allclose(after - before, step * (np.arange(len(before)) == layer), atol=0.06 * PITCH)
    assert found.smear.max() < 0.03 * PITCH


def test_by_run_names_the_run_that_is_short_or_cannot_be_aligned():
    hits = telescope(300, views=(0,))[0]
    with pytest.warns(UserWarning, match="run b has only 10 tracks: it gets the rows of run a"):
        found = align(replace(hits, run=np.where(hits.track < 10, "b", "a")), RESPONSE, by_run=True)
    assert_array_equal(found.shift[found.run == "a"], found.shift[found.run == "b"])
    spoilt = replace(mirrored(hits), run=7)
    with pytest.raises(InputError, match="in run 7: cannot align layer '4'"):
        align(spoilt, RESPONSE, by_run=True)
    with pytest.raises(InputError, match="no column run"):
        align(hits, RESPONSE, by_run=True)


def test_hits_that_miss_by_pitches_draw_a_warning():
    with pytest.warns(UserWarning, match="miss their tracks by 2(.1)? pitches"):
        align(telescope(views=(0,), smear=2 * PITCH)[0], RESPONSE)


def test_bad_arguments_are_refused():
    hits = telescope(300, views=(0,))[0]
    with pytest.raises(InputTypeError, match="not a matrix"):
        align(hits, RESPONSE, model=np.ones((len(hits), 2)))
    with pytest.raises(InputError, match="unknown model 'lin'"):
        align(hits, RESPONSE, model="lin")
