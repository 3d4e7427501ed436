"""Clusters of any size, in each form and format that users hold them in."""

import pickle
from dataclasses import replace

import astropy.table
import astropy.units
import awkward as ak
import h5py
import numpy as np
import pandas as pd
import pytest
import uproot

from cogtables.detector.hits import DEFECTS, clusters_of, concatenate, defects
from cogtables.errors import InputError
from cogtables.fit import FLOATING, Hits, calibrate, least_squares, simulate_clusters

NAN = np.nan
# Two tracks through two planes.
READING = [[12.0, 90, 40, 15], [70.0], [30.0, 80], [20.0, NAN, 60, 11, 10]]
SIGMA = [[4.0, 5, 6, 7], [3.0], [2.0, 3], [4.0, 5, 6, 7, 8]]
HITS = {"track": [0, 0, 1, 1], "z": [0.0, 30, 0, 30], "strip": [10, 21, 11, -3]}
SIZES = list(map(len, READING))
NUMBERS = [list(range(first, first + n)) for first, n in zip(HITS["strip"], SIZES, strict=True)]
ROWS = pd.DataFrame(HITS | {"strip": NUMBERS, "reading": READING, "sigma": SIGMA})
ROWS = ROWS.explode(["strip", "reading", "sigma"], ignore_index=True).infer_objects()
LISTS = HITS | {"reading": READING, "sigma": SIGMA}


def by_track(columns, sizes=(2, 2)):
    return {name: ak.unflatten(ak.Array(columns[name]), sizes) for name in set(columns) - {"track"}}


FORMS = {
    "rows": {name: ROWS[name].to_numpy() for name in ROWS},
    "lists": LISTS,
    "lists with their strips": LISTS | {"strip": NUMBERS},
    "lists by track": by_track(LISTS),
    "lists with their strips by track": by_track(LISTS | {"strip": NUMBERS}),
    "lists by event and track": {name: each[None] for name, each in by_track(LISTS).items()},
    "rows by track": by_track(ROWS.to_dict("list"), [5, 7]),
}


def assert_the_example(hits):
    np.testing.assert_equal(hits.strip, [11, 21, 12, -1])
    np.testing.assert_equal(hits.readings, [[40, 0, 0, 11], [90, 70, 80, 60], [12, 0, 30, NAN]])
    np.testing.assert_equal(hits.sigmas, [[6, 3, 3, 7], [5, 3, 3, 6], [4, 3, 2, 5]])
    np.testing.assert_equal(hits.clusters.first, [-1, 0, -1, -2])
    np.testing.assert_equal(hits.clusters.readings, np.concatenate(READING))
    np.testing.assert_equal(hits.clusters.sigmas, np.concatenate(SIGMA))
    assert (hits.track.tolist(), hits.z.tolist()) == (HITS["track"], HITS["z"])
    assert not defects(hits).any()


def found_defects(hits):
    return [" ".join(np.compress(column, DEFECTS)) for column in defects(hits).T]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("kind", [ak.Array, lambda column: ak.Array(column).tolist()])
def test_each_form(form, kind):
    assert_the_example(Hits(**{name: kind(column) for name, column in FORMS[form].items()}))


def test_data_frames():
    assert_the_example(Hits(**ROWS))
    assert_the_example(Hits(**pd.DataFrame(LISTS)))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("suffix", ["parquet", "root"])
def test_each_form_in_a_file(form, suffix, tmp_path):
    path, columns = tmp_path / f"hits.{suffix}", ak.Array(FORMS[form])
    if suffix == "root":
        with uproot.recreate(path) as file:
            file.mkrntuple("hits", columns)
    else:
        ak.to_parquet(columns, path, extensionarray=False)
    assert_the_example(Hits.read(path))


def test_rows_in_csv_and_lists_in_hdf5(tmp_path):
    ROWS.to_csv(tmp_path / "hits.csv", index=False)
    assert_the_example(Hits.read(tmp_path / "hits.csv"))
    with h5py.File(tmp_path / "hits.h5", "w") as file:
        file.update(HITS)
        for name in "reading", "sigma":
            file.create_dataset(name, 4, h5py.vlen_dtype(float))[:] = LISTS[name]
    assert_the_example(Hits.read(tmp_path / "hits.h5"))


@pytest.mark.parametrize("padding", [0, NAN])
def test_a_matrix_of_readings_however_wide_its_padding(padding, tmp_path):
    matrix = np.pad([[10.0, 50, 20], [120, 60, 10]], [(0, 0), (0, 97)], constant_values=padding)
    columns = {"reading": matrix, "strip": [5, 8], "sigma": [2, 3], "track": [0, 1], "z": [0, 0]}
    np.savez(tmp_path / "hits.npz", **columns)
    for hits in Hits(**columns), Hits.read(tmp_path / "hits.npz"):
        np.testing.assert_allclose(hits.strip + hits.cog(), [6 + 10 / 80, 8 + 40 / 95])
        assert hits.sigma_right.tolist() == [2, 3]


@pytest.mark.parametrize("seed", range(5))
def test_the_order_of_the_rows_sets_only_that_of_the_hits(seed):
    rows = ROWS.sample(frac=1, random_state=seed)
    hits = Hits(**rows)
    firsts = rows.drop_duplicates(["track", "z"])
    assert (hits.track.tolist(), hits.z.tolist()) == (firsts.track.tolist(), firsts.z.tolist())
    assert_the_example(hits[np.lexsort([hits.z, hits.track])])


@pytest.mark.parametrize("name", ["track", "layer", "z", "stereo", "run", "event", "cluster"])
def test_what_tells_clusters_apart(name):
    hits = Hits(**{"track": 0, name: [1, 2, 1]}, strip=[4, 5, 5], reading=[30, 50, 60], sigma=1)
    assert hits.clusters.sizes.tolist() == [2, 1]


def test_equal_readings_give_one_seed_in_any_order():
    for strip in [4, 5], [5, 4]:
        assert Hits(strip=strip, reading=[50, 50], sigma=1).strip == 4


@pytest.mark.parametrize(("threshold", "unlisted"), [(NAN, 0), (9, 0), (0, NAN)])
def test_a_missing_strip_was_below_the_threshold_if_there_is_one(threshold, unlisted):
    columns = {"strip": [3, 6], "reading": [80, 20], "sigma": 4}
    made = Hits(**columns, threshold=threshold)
    for hits in made, replace(Hits(**columns, threshold=0), threshold=threshold):
        np.testing.assert_equal(hits.clusters.readings, [80, unlisted, unlisted, 20])
        np.testing.assert_equal(hits.readings.ravel(), [unlisted, 80, unlisted])
        assert hits.cog() == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("changes", "defect"),
    [
        ({"strip": np.arange(64)}, ""),
        ({"strip": np.arange(65)}, "too_many_strips"),
        ({"strip": [0, 3]}, ""),
        ({"strip": [0, 4]}, "strip_gap"),
        ({"strip": [0, 1, 1e11]}, "strip_gap"),
        ({"strip": [0, 1, 1]}, "repeated_strip"),
        ({"strip": [0, 0.5]}, "out_of_range"),
        ({"strip": [0, NAN]}, "not_finite"),
        ({"strip": [0, NAN], "reading": [50, NAN]}, ""),
        ({"strip": [0, 1, 2], "reading": [50, 20, -np.inf]}, "not_finite out_of_range"),
        ({"strip": [0, 1, 2], "sigma": [1, 1, -1]}, "nonpositive_sigma"),
        ({"strip": [0, 1, 2], "reading": [50, 20, NAN], "sigma": [1, 1, NAN]}, ""),
    ],
)
def test_a_flawed_cluster_is_named_and_harms_no_other(changes, defect):
    flawed = pd.DataFrame({"track": 9, "z": 0, "reading": 50, "sigma": 1} | changes)
    hits = Hits(**pd.concat([ROWS[:5], flawed, ROWS[5:]]))
    assert found_defects(hits)[2] == defect
    assert_the_example(hits[hits.track != 9])


@pytest.mark.parametrize("name", ["z", "track"])
def test_an_empty_cell_leaves_no_part_of_a_cluster(name):
    rows = ROWS.astype({"track": str})
    rows.loc[3, name] = NAN if name == "z" else ""
    assert found_defects(Hits(**rows)) == ["not_finite"] * 2 + [""] * 3


def test_a_file_without_readings_is_told_both_forms(tmp_path):
    ROWS.rename(columns={"reading": "adc"}).to_csv(tmp_path / "hits.csv", index=False)
    with pytest.raises(InputError, match="either left, center and right, or reading"):
        Hits.read(tmp_path / "hits.csv")
    assert_the_example(Hits.read(tmp_path / "hits.csv", {"reading": "adc"}))


def test_a_track_that_needs_a_flawed_cluster_says_so():
    rows = ROWS.assign(strip=ROWS.strip + 5 * (ROWS.index == 3), threshold=5)
    assert least_squares(Hits(**rows)).status.tolist() == ["strip_gap", "ok"]


def test_an_empty_list_is_a_plane_without_a_hit():
    for reading in [[], [9, 50], None], ak.Array([[], [9, 50], None]):
        hits = Hits(reading=reading, strip=[0, 4, None], z=[0, 1, 2], sigma=1)
        np.testing.assert_equal([hits.center, hits.z], [[NAN, 50, NAN], [0, 1, 2]])


def test_no_rows():
    assert len(Hits(**ROWS[:0])) == len(Hits(**ROWS)[:0].cog()) == 0


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"z": NUMBERS}, "z has a value for each reading, but strip has not"),
        ({"sigma": [[1.0]] * 4}, "sigma and reading differ in their lengths"),
        ({"strip": [1, 2, 3]}, "strip and reading differ in their lengths"),
        ({"reading": [1, 2, 3, 4]}, "sigma has more levels of lists"),
        ({"reading": [[1], 2, 3, 4]}, "mixes lists and single values"),
        ({"reading": [[[1]]] * 4, "sigma": 1}, "a number for each list of readings"),
        ({"center": 5}, "without center"),
        ({"sigma": None}, "give sigma"),
    ],
)
def test_what_is_ambiguous_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        Hits(**LISTS | changes)


def test_clusters_without_tracks_must_be_lists(tmp_path):
    def for_calibration(name):
        return Hits.read(tmp_path / name, required=())

    pd.DataFrame({"reading": READING, "sigma": 4}).to_parquet(tmp_path / "lists.parquet")
    assert for_calibration("lists.parquet").clusters.sizes.tolist() == SIZES
    ROWS.to_csv(tmp_path / "rows.csv")
    assert_the_example(for_calibration("rows.csv"))
    ROWS.drop(columns="track").to_csv(tmp_path / "rows.csv")
    with pytest.raises(InputError, match="give the column track, or a list"):
        for_calibration("rows.csv")


@pytest.mark.filterwarnings("error")
def test_bare_lists_calibrate_as_their_hits_do():
    hits, _ = simulate_clusters(replace(FLOATING, threshold=10), 4000, whole=True, random_state=1)
    lists = ak.unflatten(hits.clusters.readings, hits.clusters.sizes)
    assert calibrate(Hits(reading=lists, sigma=4, threshold=10))(0.2) == pytest.approx(
        calibrate(hits)(0.2)
    )


def test_a_z_for_each_strip_is_refused():
    with pytest.raises(InputError, match="give all the strips of a cluster one z"):
        Hits(
            track=np.arange(90) // 3,
            strip=range(90),
            z=np.arange(90) / 9,
            reading=[9] * 90,
            sigma=1,
        )


def test_clusters_go_where_their_hits_go():
    hits = Hits(**ROWS)
    assert_the_example(pickle.loads(pickle.dumps(hits)))
    assert_the_example(hits[::-1][[3, 2, 1, 0]])
    assert_the_example(concatenate([hits[0], hits[1:1], hits[1:]]))
    assert replace(hits, smear=1.0).clusters is hits.clusters
    moved = replace(hits, strip=hits.strip + 5)
    np.testing.assert_allclose(moved.strip + moved.cog(), hits.strip + hits.cog() + 5)


def test_the_three_strips_cannot_contradict_their_cluster():
    hits = Hits(**ROWS)
    for changes in {"center": 2 * hits.center}, {"left": NAN}, {"sigma_right": 1}:
        with pytest.raises(InputError, match="follows from the whole clusters"):
            replace(hits, **changes)
    taken = replace(hits, center=np.where(hits.z > 0, NAN, hits.center))
    assert found_defects(replace(taken, smear=1)) == ["", "not_finite"] * 2
    three = replace(hits, clusters=None)
    np.testing.assert_equal(clusters_of(three).readings[:6], [12, 90, 40, 0, 70, 0])


def test_least_squares_takes_the_whole_cluster():
    hits = Hits(**ROWS, threshold=10.5)
    read = ROWS[ROWS.reading > 10.5]
    sums = read.assign(moment=read.strip * read.reading).groupby(["track", "z"]).sum()
    position = (sums.moment / sums.reading).to_numpy()
    np.testing.assert_allclose(hits.strip + hits.cog(), position)
    np.testing.assert_allclose(least_squares(hits).parameters[:, 0], position[::2])
    assert hits.cog("xg2")[0] == pytest.approx(40 / 130)


def test_the_units_of_a_sensor(tmp_path):
    u = astropy.units
    stereo = astropy.table.Column([0, np.pi / 2], unit="rad")
    hits = Hits(
        reading=[[3, 9], [8, 2]] * u.keV, sigma=500 * u.eV, saturation=1 * u.MeV, stereo=stereo,
        pitch=0.05 * u.mm, thickness=300 * u.um, z=[0, 3] * u.cm,
    )[1]  # fmt: skip
    hits = replace(hits, offset=20 * u.um, z=1 * u.m)
    found = hits.sigma_left, hits.saturation, hits.stereo, hits.thickness, hits.offset, hits.z
    np.testing.assert_allclose(np.ravel(found), [0.5, 1000, 90, 0.3, 0.02, 100])
    assert (hits.unit, hits.z_unit) == ("mm", "cm")

    stated = {"pitch [um]": 50, "thickness [mm]": 0.3, "scattering [mrad]": 2, "lorentz": None}
    ROWS.assign(**stated).rename(columns={"z": "z [mm]"}).to_csv(tmp_path / "hits.csv")
    hits = Hits.read(tmp_path / "hits.csv")[0]
    np.testing.assert_allclose([hits.thickness, hits.scattering, hits.lorentz], [[300], [2], [NAN]])
    assert (hits.unit, hits.z_unit) == ("um", "mm")


def test_a_pint_series_of_angles():
    pytest.importorskip("pint_pandas")
    hits = Hits(left=1, center=9, right=2, sigma=1, stereo=pd.Series([np.pi], dtype="pint[rad]"))
    assert hits.stereo == pytest.approx(180)


@pytest.mark.parametrize("layer", [[[1, None]], [["1", None]], [1, None], [1.0, None]])
def test_a_missing_label_in_an_awkward_array_is_empty(layer):
    center = ak.Array([[9, 8]] if np.ndim(layer) > 1 else [9, 8])
    hits = Hits(left=1, center=center, right=2, sigma=1, layer=ak.Array(layer))
    assert hits.layer.tolist() == ["1", ""]


@pytest.mark.parametrize(("threshold", "cog"), [(NAN, 0.25), (0, 0.25), (5, 57 / 129)])
def test_the_noise_at_the_margins_has_no_part_in_the_cog(threshold, cog):
    hits = Hits(strip=0, reading=[[-7.0, 4, 90, 30, -2, 9]], sigma=4, threshold=threshold)
    assert hits.cog() == pytest.approx(cog)
