"""Real surveys: nearly equal angles, small ones, mistyped cells, missing rows and moving layers."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from yardsticks import TELESCOPE, in_telescope

from cogtables.detector.hits import concatenate
from cogtables.errors import InputError
from cogtables.fit import FLOATING, Layers, Response, fit_tracks, least_squares, simulate_tracks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RESPONSE = Response.from_function(FLOATING.share)
PLAIN = in_telescope(FLOATING)
HITS, TRUTH = simulate_tracks(PLAIN, 100, z=TELESCOPE, random_state=1)
FITS = [lambda hits: fit_tracks(hits, RESPONSE), least_squares]


def turned(angles, size=100, **options):
    layers = [replace(PLAIN, stereo=angle) for angle in angles]
    return simulate_tracks(layers, size, z=TELESCOPE, random_state=2, **options)


def pulls(tracks, truth):
    return np.std((tracks.parameters - truth) / tracks.errors, axis=0)


def by_layer(values, hits=HITS):
    return np.resize(np.array(values, float), len(hits))


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize(
    "stereo",
    [-1e-15, -0.01, -5, 5, 90, 360, -45, 135, [0, 0, -1e-15, 0, 0, 0], [0, 0, 0.01, 0, 0, 0],
     [0.02, -0.03, 0, 0.05, -0.04, 359.99], [90.01, 89.99, 90, -270, 90.03, 90]],
)  # fmt: skip
def test_one_view_is_along_the_layers_common_direction(fit, stereo):
    tracks = fit(replace(HITS, stereo=by_layer(stereo)))
    assert tracks.names == ("intercept", "slope")
    assert_allclose(tracks.parameters, fit(HITS).parameters, atol=1e-6)


@pytest.mark.parametrize("stereo", [180, -180, 179.99, 180.01, 270, -90])
def test_layers_that_are_turned_by_half_a_circle_measure_the_other_way(stereo):
    tracks = least_squares(replace(HITS, stereo=stereo))
    assert_allclose(tracks.parameters, -least_squares(HITS).parameters, atol=1e-9)
    hits, truth = turned([0, 180, 0, 0, -180, 0])
    assert_allclose(pulls(fit_tracks(hits, RESPONSE), truth), 1, atol=0.25)


@pytest.mark.parametrize("angle", [0.2, 1, -2.3])
def test_a_small_stereo_angle_is_a_second_view(angle):
    hits, truth = turned([0, angle] * 3, 500, beam=500)
    assert_allclose(pulls(fit_tracks(hits, RESPONSE), truth), [1] * 4, atol=0.15)


@pytest.mark.parametrize("rows", [[20], [20, 33]])
@pytest.mark.parametrize("angle", [1, 90, -45])
@pytest.mark.parametrize("angles", [[0] * 6, [0, 60] * 3])
def test_a_mistyped_cell_is_named_and_costs_only_its_hit(angles, angle, rows):
    hits, _ = turned(angles)
    stereo = hits.stereo.copy()
    stereo[rows] = angle
    layers = Layers(layer=range(6), z=TELESCOPE, stereo=angles, shift=0)
    with pytest.warns(UserWarning) as caught:
        tracks = fit_tracks(replace(hits, stereo=stereo), RESPONSE, layers=layers)
    assert any(f"hit {row} has an odd angle" in str(caught[0].message) for row in rows)
    without = fit_tracks(hits[np.delete(np.arange(len(hits)), rows)], RESPONSE)
    assert_allclose(tracks.parameters, without.parameters, atol=1e-5)


@pytest.mark.parametrize(("angle", "ndf"), [(0.5, 4), (5, 3), (90, 3)])
def test_one_turned_layer_is_no_second_view(angle, ndf):
    with pytest.warns(UserWarning) as caught:
        tracks = fit_tracks(replace(HITS, stereo=by_layer([0, 0, angle, 0, 0, 0])), RESPONSE)
    assert f"z = 60, stereo = {angle} is turned" in str(caught[0].message)
    assert_array_equal(tracks.ndf, ndf)
    assert_allclose(pulls(tracks, TRUTH), 1, atol=0.25)


def test_a_matrix_may_need_only_one_layer_of_a_view():
    hits = replace(HITS, stereo=by_layer([0, 0, 90, 0, 0, 0]), scattering=1e-7)
    x = hits.stereo == 0
    tracks = fit_tracks(hits, RESPONSE, model=np.column_stack([x, x * hits.z, ~x]))
    assert_array_equal(tracks.ndf, 3)
    assert_allclose(pulls(tracks, np.insert(TRUTH, 2, TRUTH @ [1, 60], 1)), 1, atol=0.25)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"z": 3.0}, "100 degenerate.*z and stereo"), ({"track": np.arange(600)}, "too_few_hits")],
)
def test_a_fit_of_no_track_names_the_cause(fit, changes, cause):
    with pytest.warns(UserWarning, match=f"no track could be fitted.*{cause}"):
        assert np.isnan(fit(replace(HITS, **changes)).parameters).all()


@pytest.mark.parametrize("model", ["line", "matrix"])
@pytest.mark.parametrize("lost", ["first", "second", "some"])
@pytest.mark.parametrize("angles", [[0] * 6, [0, 90] * 3])
def test_a_plane_of_the_layers_scatters_tracks_that_have_no_row_in_it(angles, lost, model):
    layers = [replace(PLAIN, stereo=angle, scattering=3e-4) for angle in angles]
    hits, truth = simulate_tracks(layers, 400, z=TELESCOPE, random_state=3)
    gone = {"first": 0, "second": 1, "some": hits.track % 9}[lost] == hits.layer
    seen = np.eye(2)[hits.stereo.astype(int) // 90, : truth.shape[1] // 2]
    matrix = (seen[:, :, None] * np.vander(hits.z, 2, True)[:, None]).reshape(len(hits), -1)
    models = (matrix, matrix[~gone]) if model == "matrix" else (model, model)
    empty = replace(hits, center=np.where(gone, np.nan, hits.center))
    expected = fit_tracks(empty, RESPONSE, model=models[0], residuals=True)

    # The file is of another origin of z, which its labels make up for.
    layers = Layers(layer=range(6), z=np.add(TELESCOPE, 500), stereo=angles, scattering=3e-4)
    hits = replace(hits[~gone], scattering=0)
    tracks = fit_tracks(hits, RESPONSE, model=models[1], layers=layers, residuals=True)
    assert_allclose(tracks.errors, expected.errors, rtol=1e-3)
    assert_allclose(tracks.residuals.pull, expected.residuals.pull[~gone], atol=1e-2)
    assert_allclose(pulls(tracks, truth), 1, atol=0.13)


def test_a_track_crosses_only_one_of_the_layers_that_lie_side_by_side():
    hits = replace(HITS, layer=np.arange(len(HITS)) % 12, scattering=1e-5)
    layers = Layers(layer=range(12), z=np.tile(TELESCOPE, 2), scattering=1e-5)
    expected = fit_tracks(hits, RESPONSE).errors
    assert_allclose(fit_tracks(hits, RESPONSE, layers=layers).errors, expected)


@pytest.mark.parametrize("shift", [0.03, 0.002])
@pytest.mark.parametrize("runs", [[0, 1], ["a", "b", "c"]])
def test_a_layer_that_moved_is_named_and_its_run_takes_a_row_of_its_own(runs, shift):
    moved = [replace(PLAIN, shift=shift * (z == 60)) for z in TELESCOPE]
    parts = [
        simulate_tracks(moved if run == runs[1] else [PLAIN] * 6, 300, z=TELESCOPE, random_state=i)
        for i, run in enumerate(runs)
    ]
    hits = concatenate([replace(part[0], run=run) for part, run in zip(parts, runs, strict=True)])
    for smear in (0, shift / 2):
        with pytest.warns(UserWarning, match=f"layer 2 seems to have moved: in run {runs[1]} "):
            fit_tracks(hits, RESPONSE, layers=Layers(z=TELESCOPE, smear=smear))

    layers = Layers(layer=[*range(6), 2], run=[""] * 6 + [runs[1]], shift=[0] * 6 + [shift])
    tracks = fit_tracks(hits, RESPONSE, layers=layers)
    assert_allclose(pulls(tracks, np.vstack([part[1] for part in parts])), 1, atol=0.12)
    with pytest.raises(InputError, match=f"no row for layer '0' .* in run {runs[0]}"):
        fit_tracks(hits, RESPONSE, layers=Layers(layer=range(6), run=runs[1], shift=0))


def test_weak_scattering_draws_a_warning():
    hits, _ = simulate_tracks(in_telescope(FLOATING, 50), 3000, z=TELESCOPE, random_state=4)
    fit_tracks(hits, RESPONSE)
    with pytest.warns(UserWarning, match="multiple scattering, by . standard errors"):
        fit_tracks(replace(hits, scattering=0), RESPONSE)
