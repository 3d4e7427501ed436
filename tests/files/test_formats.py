"""Every format gives the rows of the clean CSV file, and what is written reads back."""

import gzip
import io
import os
import pickle
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor

import awkward as ak
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import uproot
from common import FIXTURES

import cogtables
from cogtables import fit
from cogtables.cli import main
from cogtables.errors import CogtablesError, InputError, MissingExtraError
from cogtables.files.rows import (
    check_writable,
    read_columns,
    read_provenance,
    source_path,
    write_columns,
    writing,
)
from cogtables.files.rows.binary import grouping, parquet, root

TRACKS, LAYERS = 12, 6
NUMBERS = ["z", "strip", "left", "center", "right", "sigma"]
SIMULATED = fit.simulate_tracks(fit.FLOATING, TRACKS, random_state=1)[0]
HITS = {"track": np.repeat(np.arange(TRACKS), LAYERS)}
# Sixteenths are the same in every format's numbers.
HITS |= {name: np.round(16 * getattr(SIMULATED, name)) / 16 for name in NUMBERS[:-1]}
HITS["sigma"] = np.full(TRACKS * LAYERS, 4.0)
FRAME = pd.DataFrame(HITS)
RECORDS = FRAME.to_records(index=False)
MATRICES = {name: HITS[name].reshape(TRACKS, LAYERS) for name in NUMBERS[:-1]}
LISTS = {name: ak.from_regular(values) for name, values in MATRICES.items()}
BY_TRACK = LISTS | {"sigma": HITS["sigma"][:TRACKS]}
BY_EVENT = {name: ak.unflatten(values, [12, 0, 42, 18]) for name, values in HITS.items()}
NESTED = {name: ak.unflatten(values, [2, 0, 7, 3]) for name, values in BY_TRACK.items()}


def ttree(path, columns, **others):
    """With two baskets."""
    with uproot.recreate(path) as file:
        for name, branches in ({"hits": columns} | others).items():
            arrays = {key: ak.Array(values) for key, values in branches.items()}
            tree = file.mktree(name, {key: values.type.content for key, values in arrays.items()})
            for part in slice(1), slice(1, None):
                tree.extend({key: values[part] for key, values in arrays.items()})


def rntuple(path, columns):
    array = ak.Array(columns)
    with uproot.recreate(path) as file:
        file.mkrntuple("hits", array[:1]).extend(array[1:])


def hdf5(path, items, **options):
    with h5py.File(path, "w", **options) as file:
        file.update(items)


def numpy(save, *arrays, **named):
    def write(path):
        with path.open("wb") as stream:
            save(stream, *arrays, **named)

    return write


def ragged(path):
    with h5py.File(path, "w") as file:
        for name, lists in BY_EVENT.items():
            dataset = file.create_dataset(name, (len(lists),), h5py.vlen_dtype(float))
            for entry, values in enumerate(lists):
                dataset[entry] = np.asarray(values, float)


def pandas_fixed(path):
    """As DataFrame.to_hdf lays a frame out."""
    with h5py.File(path, "w") as file:
        group = file.create_group("frame")
        group.attrs["pandas_type"] = np.bytes_("frame")
        group.update(axis0=np.array(list(HITS), "S"), axis1=FRAME.index)
        for block, names in enumerate([NUMBERS, ["track"]]):
            group[f"block{block}_items"] = np.array(names, "S")
            group[f"block{block}_values"] = FRAME[names].to_numpy()


def pandas_table(path):
    """As it does with format="table"."""
    rows = np.zeros(len(FRAME), [("track", int), ("values_block_0", float, len(NUMBERS))])
    rows["track"], rows["values_block_0"] = HITS["track"], FRAME[NUMBERS]
    with h5py.File(path, "w") as file:
        file["frame/table"] = rows
        file["frame"].attrs["pandas_type"] = np.bytes_("frame_table")
        file["frame/table"].attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(NUMBERS, 0))


def zstandard(path):
    with pa.CompressedOutputStream(str(path), "zstd") as stream:
        stream.write(FRAME.to_csv(index=False).encode())


def packed(method):
    return lambda path: FRAME.to_csv(path, index=False, compression=method)


FORMATS = {
    **{method: packed(method) for method in ["gzip", "bz2", "xz", "zip"]},
    "zstd": zstandard,
    "ttree": lambda p: ttree(p, HITS),
    "ttree, float32": lambda p: ttree(p, {k: v.astype("f4") for k, v in HITS.items()}),
    "ttree by track": lambda p: ttree(p, BY_TRACK),
    "ttree of arrays": lambda p: ttree(p, BY_TRACK | MATRICES),
    "ttree by event": lambda p: ttree(p, BY_EVENT),
    "ttree in a folder": lambda p: ttree(p, {"n": [1, 2]}, **{"run/hits": HITS}),
    "rntuple": lambda p: rntuple(p, HITS),
    "rntuple by track": lambda p: rntuple(p, BY_TRACK),
    "rntuple by event and track": lambda p: rntuple(p, NESTED),
    "rntuple of records": lambda p: rntuple(p, {"hit": ak.zip(BY_EVENT)}),
    "parquet": lambda p: FRAME.to_parquet(p, row_group_size=50),
    "parquet by track": lambda p: ak.to_parquet(ak.Array(BY_TRACK), p),
    "parquet by event and track": lambda p: ak.to_parquet(ak.Array(NESTED), p),
    "parquet of records": lambda p: ak.to_parquet(ak.zip(BY_EVENT), p),
    "parquet, categories": lambda p: (
        FRAME.astype({"track": str}).astype({"track": "category"}).to_parquet(p)
    ),
    "hdf5 table": lambda p: hdf5(p, {"run/hits": RECORDS, "run/gain": [1, 2]}),
    "hdf5 columns": lambda p: hdf5(p, HITS),
    "hdf5 group": lambda p: hdf5(p, {f"hits/{k}": v for k, v in HITS.items()}, userblock_size=512),
    "hdf5 matrices": lambda p: hdf5(p, MATRICES | {"sigma": 4.0}),
    "hdf5 ragged": ragged,
    "pandas, fixed": pandas_fixed,
    "pandas, table": pandas_table,
    "npy": numpy(np.save, RECORDS),
    "npy, big-endian": numpy(np.save, RECORDS.astype(RECORDS.dtype.newbyteorder(">"))),
    "npz": numpy(np.savez, **HITS),
    "npz, compressed": numpy(np.savez_compressed, **MATRICES, sigma=4),
    "npz of records": numpy(np.savez, RECORDS),
}
SUFFIXES = [".csv", ".csv.gz", ".csv.bz2", ".csv.xz", ".parquet", ".h5", ".root"]


def read_hits(path, **options):
    labels = ["track", "event"]
    return read_columns(path, ["track", *NUMBERS], ["event"], text=labels, **options)


@pytest.fixture(scope="module")
def tracks_of(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tracks")
    response = fit.calibrate(fit.simulate_tracks(fit.FLOATING, 2000, random_state=2)[0])
    response.save(folder / "response.h5")

    def tracks_of(path):
        flags = ["--response", str(folder / "response.h5"), "-o", str(folder / "tracks.csv")]
        assert main(["fit", str(path), *flags]) == 0
        return cogtables.read_rows(folder / "tracks.csv")

    FRAME.to_csv(folder / "hits.csv", index=False)
    return tracks_of, tracks_of(folder / "hits.csv")


@pytest.mark.parametrize("form", FORMATS)
def test_each_format_gives_the_hits_and_tracks_of_the_clean_file(
    tmp_path, form, tracks_of, monkeypatch
):
    FORMATS[form](path := tmp_path / "hits.dat")
    tracks_of, clean = tracks_of
    assert len(clean["track"]) == TRACKS
    np.testing.assert_equal(tracks_of(path), clean)
    monkeypatch.setattr(root, "BATCH_ENTRIES", 1)
    for module in grouping, parquet:
        monkeypatch.setattr(module, "BATCH_ENTRIES", 3)
    np.testing.assert_equal(found := read_hits(path), HITS)
    assert (found["track"].dtype, found["z"].dtype) == (np.int64, float)


@pytest.mark.parametrize("form", ["gzip", "zip", "ttree", "parquet", "hdf5 columns", "npy", "npz"])
def test_a_pipe_is_read_once(tmp_path, form, monkeypatch):
    FORMATS[form](path := tmp_path / "hits")
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(path.read_bytes()))))
    if form != "gzip":
        np.testing.assert_equal(read_hits("-"), HITS)
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        pool.submit(pipe.write_bytes, path.read_bytes())
        np.testing.assert_equal(read_hits(pipe), HITS)


def test_a_tree_is_chosen_by_name(tmp_path):
    ttree(path := tmp_path / "a:b.root", HITS, shifted=HITS | {"z": HITS["z"] + 1})
    with pytest.raises(InputError, match=r"several trees, 'hits', 'shifted': .*b\.root:NAME"):
        read_hits(path)
    np.testing.assert_equal(read_hits(f"{path}:shifted")["z"], HITS["z"] + 1)
    with pytest.raises(InputError, match="no tree 'hist': did you mean 'hits'"):
        read_hits(f"{path}:hist")
    assert source_path(f"{path}:hits") == source_path(path) == str(path)
    with pytest.raises(InputError, match="would overwrite the input"):
        check_writable(path, [f"{path}:hits"])


def test_where_no_tree_has_the_columns_the_error_says_so(tmp_path):
    renamed = {f"hit_{name}": values for name, values in HITS.items()}
    ttree(path := tmp_path / "hits", renamed, runs={"n": [1, 2]})
    with pytest.raises(InputError, match=r"several trees.*None has all of z, strip.*--column"):
        read_hits(path)
    with pytest.raises(InputError, match=r"hits:hits: .*give --column strip=hit_strip"):
        read_hits(path, columns={"z": "hit_z"})


def test_track_numbers_that_restart_in_each_entry_get_their_event(tmp_path):
    ttree(path := tmp_path / "hits", BY_EVENT | {"track": BY_EVENT["track"] % 3})
    assert read_hits(path)["event"].tolist() == [0] * 12 + [2] * 42 + [3] * 18


def test_lists_that_do_not_pair_are_refused(tmp_path):
    ttree(path := tmp_path / "hits", BY_EVENT | {"left": ak.unflatten(HITS["z"], [12, 0, 41, 19])})
    with pytest.raises(InputError, match="entry 2, column 'left': its list differs in length"):
        read_hits(path)
    hdf5(path, HITS | {"left": HITS["left"][1:]})
    with pytest.raises(InputError, match="'left' has 71"):
        read_hits(path)


def test_missing_values_and_long_labels(tmp_path):
    long = 2**62 + 1
    columns = {"x": [1, None, 3], "event": [long, None, long + 1], "layer": ["2.0", None, "007"]}
    pq.write_table(pa.table(columns | {"run": [2.0, np.nan, 3.0]}), path := tmp_path / "rows")
    labels = ["event", "layer", "run"]
    expected = {"x": [1, np.nan, 3], "event": [str(long), "", str(long + 1)]}
    expected |= {"layer": ["2", "", "007"], "run": ["2", "", "3"]}
    found = read_columns(path, ["x", *labels], text=labels)
    np.testing.assert_equal({name: values.tolist() for name, values in found.items()}, expected)
    with pytest.raises(InputError, match="'layer' holds text, where numbers are needed"):
        read_columns(path, ["layer"])


@pytest.mark.parametrize("suffix", [".csv", ".root"])
def test_columns_go_by_the_users_names(tmp_path, suffix):
    write_columns(
        path := tmp_path / f"hits{suffix}", HITS | {"adc": -HITS["z"], "pitch": HITS["z"]}
    )
    columns = {"center": "adc", "left": "right", "right": "left"}
    swapped = {"center": -HITS["z"], "left": HITS["right"], "right": HITS["left"]}
    np.testing.assert_equal(read_hits(path, columns=columns), HITS | swapped)
    # A column that is given to one name is not also taken for its own, unless as a label.
    assert list(read_columns(path, ["x"], ["pitch"], columns={"x": "pitch"})) == ["x"]
    both = read_columns(path, ["z"], ["layer"], text=["layer"], columns={"layer": "z"})
    np.testing.assert_equal(both["layer"].astype(float), both["z"])
    for columns, message in [
        ({"left": "right"}, "say which holds right"),
        ({"event": "evt"}, "the column 'evt' is missing"),
        ({"centr": "adc"}, "no column 'centr' is read here: did you mean 'center'"),
    ]:
        with pytest.raises(InputError, match=message):
            read_hits(path, columns=columns)


def test_categories_of_pandas_give_their_values(tmp_path):
    with h5py.File(path := tmp_path / "frame.h5", "w") as file:
        file["frame/table"] = np.array([(1,), (-1,), (0,)], [("z", "i1")])
        file["frame/meta/z/meta/table"] = np.array([(30.0,), (60.0,)], [("values", float)])
        file["frame"].attrs["pandas_type"] = np.bytes_("frame_table")
    np.testing.assert_equal(read_columns(path, ["z"]), {"z": [60, np.nan, 30]})


def test_a_matrix_has_numbered_columns(tmp_path):
    np.save(path := tmp_path / "hits.npy", FRAME.to_numpy())
    columns = {name: str(number) for number, name in enumerate(HITS)}
    np.testing.assert_equal(read_hits(path, columns=columns), HITS)
    with pytest.raises(InputError, match=r"has '0, 1, .*--column z=NAME"):
        read_hits(path)


def test_all_columns_are_read_in_python(tmp_path):
    rntuple(path := tmp_path / "hits", BY_TRACK)
    found = cogtables.read_rows(path, {"seed": "center"})
    expected = {"entry": HITS["track"], "seed": HITS["center"]}
    np.testing.assert_equal(found, expected | {n: HITS[n] for n in NUMBERS if n != "center"})
    assert list(cogtables.read_rows(path, ["Left", "z"])) == ["entry", "Left", "z"]


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_what_is_written_reads_back(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(writing, "BLOCK_ROWS", 2)
    columns = {
        "track": np.array(["007", "µ, b", ""]),
        "event": np.array([2**63 - 1, -(2**63), 0]),
        "slope": np.array([0.1 + 0.2, np.nan, -np.inf]),
        "used": np.array([True, False, True]),
        "ndf": np.ma.array([1, 2, 3], mask=[0, 1, 0]),
    }
    provenance = ["cogtables fit of µ.csv", "a,-1"]
    write_columns(path := tmp_path / f"out{suffix}", columns, provenance)
    expected = columns | {"ndf": [1, np.nan, 3]}
    labels = ["track", "event"]
    np.testing.assert_equal(read_columns(path, list(columns), text=labels), expected)
    np.testing.assert_equal(found := cogtables.read_rows(path), expected)
    assert list(found) == list(columns)
    assert read_provenance(path) == provenance
    assert os.listdir(tmp_path) == [path.name]
    write_columns(path, {name: values[:0] for name, values in columns.items()})
    with pytest.raises(InputError, match="there are no rows"):
        read_columns(path, ["slope"])


def test_the_usual_libraries_read_what_is_written(tmp_path):
    for suffix in SUFFIXES:
        write_columns(tmp_path / f"out{suffix}", HITS, ["made here"])
    with uproot.open(tmp_path / "out.root") as root_file, h5py.File(tmp_path / "out.h5") as file:
        for found in (
            pd.read_csv(tmp_path / "out.csv.gz", comment="#"),
            pd.read_parquet(tmp_path / "out.parquet"),
            root_file["rows"].arrays(library="np"),
            file,
        ):
            np.testing.assert_equal({name: np.array(found[name]) for name in found}, HITS)


@pytest.mark.parametrize(("form", "suffix"), [("ttree", "root"), ("parquet", "parquet")])
def test_a_missing_library_names_its_extra(tmp_path, form, suffix, monkeypatch):
    FORMATS[form](path := tmp_path / "hits")
    for module in "uproot", "pyarrow.parquet":
        monkeypatch.setitem(sys.modules, module, None)
    for attempt in lambda: read_hits(path), lambda: check_writable(tmp_path / f"out.{suffix}"):
        with pytest.raises(MissingExtraError, match=rf"pip install '\.\[{suffix}\]'"):
            attempt()


DAMAGED = ["gzip", "xz", "zip", "zstd", "ttree", "rntuple", "parquet", "hdf5 table", "npy", "npz"]


@pytest.mark.parametrize("form", DAMAGED)
def test_a_damaged_file_gets_one_line(tmp_path, form):
    FORMATS[form](path := tmp_path / "hits.dat")
    data, random = path.read_bytes(), np.random.default_rng(0)
    for size in 9, len(data) // 2, len(data) - 30:
        path.write_bytes(data[:size])
        with pytest.raises(InputError, match=r"\A[^\n]*hits\.dat[:,] [^\n]+\Z"):
            read_hits(path)
    for place in random.integers(0, len(data), 10):
        path.write_bytes(data[:place] + random.bytes(4) + data[place + 4 :])
        try:
            assert len(read_hits(path)["z"]) == len(FRAME)
        except CogtablesError as error:
            assert "hits.dat" in str(error) and "\n" not in str(error)


def test_files_of_other_kinds_are_named(tmp_path):
    with pytest.raises(InputError, match="is a cogtables table, where rows are needed"):
        read_hits(FIXTURES / "plain_v1.h5")
    np.save(path := tmp_path / "hits.npy", RECORDS.astype([(name, "O") for name in HITS]))
    with pytest.raises(InputError, match="Python objects"):
        read_hits(path)
    with zipfile.ZipFile(path, "w") as archive:
        for name in "xl/workbook.xml", "xl/styles.xml":
            archive.writestr(name, "")
    with pytest.raises(InputError, match="workbook"):
        read_hits(path)
