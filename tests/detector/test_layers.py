import pickle
from dataclasses import replace

import numpy as np
import pytest
from common import FIXTURES
from numpy.testing import assert_array_equal

from cogtables.detector.layers import Layers
from cogtables.errors import FormatError, InputError, InputTypeError
from cogtables.fit import Hits

LAYERS = Layers(
    layer=["0x", "0y", "1"],
    z=[0, 0, 30.1],
    stereo=[0, 90, 0],
    shift=[0.25, -0.5, 0.125],
    rotation=[0.5, 0, -0.25],
    scattering=1.2e-4,
    smear=[0.002, 0.003, 0],
    notes=("made for a test",),
)


def hits(**columns):
    place = {"layer": ["1", "0x", "0y", "1"], "z": [30.1, 0, 0, 30.1], "stereo": [0, 0, 90, 0]}
    return Hits(left=1, center=9, right=2, sigma=1, **place | columns)


def loaded(tmp_path, text):
    (tmp_path / "layers.csv").write_text(text)
    return Layers.load(tmp_path / "layers.csv")


def test_corrections_are_added_or_set():
    given = hits(offset=10.0, scattering=1.0, smear=1.0)
    applied = LAYERS.apply(given)
    assert_array_equal(LAYERS.shifts(given), [0.125, 0.25, -0.5, 0.125])
    assert_array_equal(applied.offset, [10.125, 10.25, 9.5, 10.125])
    assert_array_equal(applied.stereo, [-0.25, 0.5, 90, -0.25])
    assert_array_equal(applied.scattering, 1.2e-4)
    assert_array_equal(applied.smear, [0, 0.002, 0.003, 0])
    assert_array_equal(given.offset, 10)
    assert len(LAYERS.apply(given[:0])) == 0


@pytest.mark.parametrize("name", ["layers.csv", "layers.csv.gz", "layers.h5"])
def test_a_saved_file_gives_the_same_layers(tmp_path, name):
    some = replace(LAYERS, layer=["", "007", "a,b"], z=[0, 1 / 3, np.nan])
    for layers in (LAYERS, some, Layers(z=[1.0, 2.0], smear=0.5), Layers(layer=[4, 5], shift=1)):
        layers.save(tmp_path / name)
        np.testing.assert_equal(Layers.load(tmp_path / name).columns(), layers.columns())
        np.testing.assert_equal(pickle.loads(pickle.dumps(layers)).columns(), layers.columns())


def test_a_file_of_format_1_keeps_its_meaning():
    applied = Layers.load(FIXTURES / "layers-format-1.csv").apply(hits(offset=1.0))
    assert_array_equal(applied.offset, [1.125, 1.25, 0.5, 1.125])
    assert_array_equal(applied.stereo, [-0.25, 0.5, 90, -0.25])
    assert_array_equal(applied.scattering, 1.2e-4)
    assert_array_equal(applied.smear, [0, 0.002, 0.003, 0])


def test_a_file_of_format_2_keeps_its_meaning():
    places = {"layer": ["front", "front", "back"], "z": [0, 0, 60], "run": [1, 7, 7]}
    given = Hits(left=1, center=9, right=2, sigma=1, pitch=0.05, unit="mm", **places)
    applied = Layers.load(FIXTURES / "layers-format-2.csv").apply(given)
    np.testing.assert_allclose(applied.offset, [0.012, -0.03, 0.005])
    assert_array_equal(applied.thickness, [0.3, 0.28, np.nan])
    assert_array_equal(applied.lorentz, [0.07, 0.05, np.nan])
    assert_array_equal(applied.saturation, [255, 255, np.nan])
    assert applied.smear_law[1].tolist() == (90, 0.02, 1, 2, 0.05, 0.5, 3, 0.02, -1, 4)
    assert np.isnan(applied.smear_law["charge"][2])


def test_a_smear_law_needs_its_typical_charge():
    with pytest.raises(InputError, match="has a tail, but no charge"):
        Layers(layer="a", tail=0.05)


def test_deleted_columns_and_empty_cells_leave_the_hits_as_they_are(tmp_path):
    layers = loaded(tmp_path, "layer,smear,remark\n0x,0.5,new\n0y,,\n1.0,0,\n")
    applied = layers.apply(given := hits(offset=3.0, scattering=2.0, smear=7.0))
    assert_array_equal(applied.smear, [0, 0.5, 7, 0])
    for name in ("offset", "scattering", "stereo"):
        assert_array_equal(getattr(applied, name), getattr(given, name))
    assert_array_equal(layers.shifts(given), 0)


@pytest.mark.parametrize(
    "layers, given",
    [
        (LAYERS, hits(layer="")),
        (LAYERS, hits(layer="", z=np.float32([30.1, 0, 0, 30.1]))),
        (LAYERS, hits(z=[130, 100, 100, 130])),
        (replace(LAYERS, layer=""), hits()),
        (replace(LAYERS, layer="all"), hits(layer="all")),
        (replace(LAYERS, layer=[5, 6, 7], z=0), hits(layer=[7.0, 5, 6, 7], z=0, stereo=0)),
        (replace(LAYERS, z=[0, 0, np.nan]), hits(z=[30, 0, 0, 31])),
        (Layers(z=[1e6, 1e6 + 1, 1e6 + 2], shift=LAYERS.shift), hits(z=1e6 + np.r_[2, 0, 1, 2])),
    ],
    ids=["no labels", "float32", "moved", "no labels in the file", "one label", "one plane",
         "tilted", "close planes"],
)  # fmt: skip
def test_a_layer_is_known_by_its_label_or_its_place(layers, given):
    assert_array_equal(layers.shifts(given), [0.125, 0.25, -0.5, 0.125])


@pytest.mark.parametrize(
    "edit, stated",
    [({"z": [0, 0, 30.2]}, "z = 30.2, stereo = 0"), ({"stereo": [0, 90, 0.5]}, "stereo = 0.5")],
)
def test_an_edited_place_is_not_ignored_in_silence(edit, stated):
    with pytest.warns(UserWarning, match=f"layer '1' at z = 30.1, .* its row is for .*{stated}"):
        moved = replace(LAYERS, **edit).apply(hits())
    assert_array_equal([moved.z, moved.stereo], [hits().z, LAYERS.apply(hits()).stereo])


def test_a_rare_layer_among_many_hits_is_found():
    layer = np.r_[np.tile(["0x", "1"], 5000), ["0y"]]
    shifts = LAYERS.shifts(hits(layer=layer, z=0, stereo=0))
    assert_array_equal(shifts, np.r_[np.tile([0.25, 0.125], 5000), -0.5])


def test_a_hit_that_is_nowhere_is_left_to_the_fit():
    assert_array_equal(LAYERS.shifts(hits(z=[np.nan, 0, np.inf, 30.1])), [0, 0.25, 0, 0.125])


@pytest.mark.parametrize(
    "layers, given, message",
    [
        (LAYERS, hits(layer=["1", "0x", "2y", "1"]), "no row for layer '2y' at z = 0, stereo = 90"),
        (LAYERS, hits(layer="", z=[30.1, 0, 0, 31]), "no row for the layer at z = 31,"),
        (LAYERS, hits(z=[30.1, 0, 0, 60]), "no row for layer '1' at z = 60"),
        (replace(LAYERS, stereo=0), hits(layer="", stereo=0), "2 rows .* need their layer labels"),
        (Layers(layer=[1, 1], shift=[1, 2]), hits(layer=1), "2 rows for layer '1' .* keep one"),
    ],
)
def test_a_layer_without_one_row_is_named(layers, given, message):
    with pytest.raises(InputError, match=message):
        layers.apply(given)


def test_a_rotation_does_not_make_a_second_view():
    with pytest.warns(UserWarning, match="only one view"):
        applied = LAYERS.apply(hits()[[0, 1]])
    assert_array_equal(applied.stereo, 0)
    assert_array_equal(applied.offset, [0.125, 0.25])


def test_a_scattering_for_each_track_is_not_lost_in_silence():
    given = hits(scattering=[1.0, 1.0, 2.0, 2.0])
    with pytest.warns(UserWarning, match="scattering varies within a layer"):
        LAYERS.apply(given)
    with pytest.warns(UserWarning, match="scattering varies within a layer"):
        replace(LAYERS, z=np.nan).apply(replace(given, z=[30, 0, 0, 31]))
    assert_array_equal(replace(LAYERS, scattering=np.nan).apply(given).scattering, [1, 1, 2, 2])


@pytest.mark.parametrize(
    "text, error, message",
    [
        ("layer,shift,format\na,1,3\n", FormatError, "format 3.*upgrade"),
        ("layer,z\na,1\n", InputError, "none of the columns shift"),
        ("layer,smear\na,1\nb,-1\n", InputError, "layers.csv: layer 'b' cannot have a smear of -1"),
        ("layer,shift\na,inf\n", InputError, "shift of inf"),
        ("layer,shift\na,1\nb,one\nc,2\n", InputError, "line 3"),
        ("layer,shift [um],smear [deg]\na,1,2\n", InputError, "same unit"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, text, error, message):
    with pytest.raises(error, match=message):
        loaded(tmp_path, text)


def test_a_misspelt_column_draws_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="should it be 'rotation'. If so, rename it"):
        loaded(tmp_path, "layer,shift,rotaton\na,1,2\n")


def test_no_number_is_dropped_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="'offset' is not used: choose from .*shift"):
        loaded(tmp_path, "layer,smear,offset\na,1,\nb,1,0.5\n")
    assert loaded(tmp_path, ",layer,shift,remark,\n0,a,1,glued in 2025,\n").shift == [1]


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="one length"):
        Layers(z=[1, 2], shift=[1, 2, 3])
    with pytest.raises(InputTypeError, match="hits must be Hits"):
        LAYERS.apply({"z": 1})


def test_a_run_takes_its_own_rows_before_those_of_all_runs():
    layers = Layers(layer=["a", "b", "a", "b"], run=["", "", 7, 8.0], shift=[1, 2, 3, 4])
    given = hits(layer=["a", "a", "b", "b"], run=[7, 8, 8, 9], z=0, stereo=0)
    assert_array_equal(layers.shifts(given), [3, 1, 4, 2])
    assert set(layers.columns()["format"]) == {2} and set(LAYERS.columns()["format"]) == {1}
    with pytest.raises(InputError, match="the hits need a column run"):
        replace(layers, run=[5, 6, 7, 8]).shifts(replace(given, run=""))


def test_units_are_converted_to_those_of_the_hits(tmp_path):
    u = pytest.importorskip("astropy.units")
    text = "z [m],shift [um],smear [mm],rotation [mrad],scattering [mrad]\n"
    text += "0,12,0.5,4,2\n0.3,12,0.5,4,2"
    lengths = {"z": [0, 0.3] * u.m, "shift": 12 * u.um, "smear": 0.5 * u.mm}
    given = Layers(**lengths, rotation=4 * u.mrad, scattering=2 * u.mrad)
    for layers in (loaded(tmp_path, text), given):
        applied = layers.apply(hits(z=[30, 0, 0, 30] * u.cm, pitch=0.05 * u.mm))
        found = applied.offset, applied.smear, applied.stereo % 90, applied.scattering
        np.testing.assert_allclose(np.transpose(found), [[0.012, 0.5, 0.229183, 0.02]] * 4, 1e-5)
    with pytest.raises(InputError, match="rotation is in 'mm'"):
        Layers(rotation=4 * u.mm)


def test_hits_without_a_unit_take_that_of_the_layers_only_if_their_pitch_can(tmp_path):
    layers = loaded(tmp_path, "stereo,shift [um]\n0,12\n")
    with pytest.warns(UserWarning, match="pitch is taken to be"):
        assert_array_equal(layers.apply(hits(stereo=0, pitch=50)).offset, 12)
    with pytest.raises(InputError, match=r"shift is in um, and the hits' pitch of 0\.05 is not"):
        layers.apply(hits(stereo=0, pitch=0.05))


@pytest.mark.parametrize("label", ["Total", "SUM:", "Grand Total"])
def test_a_row_of_totals_is_no_layer(tmp_path, label):
    """It would be material that scatters as all layers together, and have an unknown format."""
    text = f"layer,z,scattering,format\n0,-30,1,1\n1,10,1,1\n2,30,1,1\n{label},10,3,3\n"
    with pytest.warns(UserWarning, match=f"layers.csv: the row '{label}' is no layer"):
        layers = loaded(tmp_path, text)
    assert layers.layer.tolist() == ["0", "1", "2"] and layers.z.tolist() == [-30, 10, 30]
