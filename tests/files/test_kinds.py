"""What each library's files may hold beside plain columns, and the limits on their size."""

import bz2
import gzip
import io
import lzma
import pickle
import tarfile
import tracemalloc
import uuid
import zipfile
from types import SimpleNamespace

import awkward as ak
import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet as pq
import pytest
import uproot
from common import FIXTURES

from cogtables.errors import InputError
from cogtables.files.rows import limits, read_columns, read_rows, write_columns, writing
from cogtables.files.rows.binary import frames, root


@pytest.fixture
def path(tmp_path):
    return tmp_path / "rows"


def lists(columns):
    return {name: values.tolist() for name, values in columns.items()}


def test_links_within_an_hdf5_file_are_followed(path):
    with h5py.File(path, "w") as file:
        file.update({"geometry/pitch": [0.05, 0.08], "geometry/offset": 3.0, "hits/z": [1, 2]})
        file["hits/pitch"], file["hits/up"] = file["geometry/pitch"], file["/"]
        file["hits/offset"] = h5py.SoftLink("up/geometry/offset")
        file["latest"] = h5py.SoftLink("/hits")
    expected = {"z": [1, 2], "pitch": [0.05, 0.08], "offset": [3, 3]}
    for name in "", ":hits", ":latest":
        assert lists(read_columns(f"{path}{name}", ["z"], ["pitch", "offset"])) == expected
    for link in h5py.ExternalLink("other.h5", "/hits/z"), *map(h5py.SoftLink, ["/no", "smear"]):
        with h5py.File(path, "w") as file:
            file.update({"hits/z": [1, 2], "hits/smear": link})
        with pytest.raises(InputError, match="'smear' is not read: it is a link to nothing, or"):
            read_columns(path, ["z"], ["smear"])


@pytest.mark.parametrize("layout", ["fixed", "table"])
@pytest.mark.parametrize(
    ("frame", "names"),
    [
        ("index", "event z left right"),
        ("levels", "event z left right"),
        ("numbers", "event 2.5 7 right"),
        ("two", "event hit.z hit.left hit.right"),
    ],
)
def test_frames_as_pandas_wrote_them(layout, frame, names):
    """The fixture has one frame, with other names and indexes, from `to_hdf` of pandas 3."""
    found = lists(read_rows(f"{FIXTURES}/frames.h5.gz:{layout}/{frame}"))
    assert [found[name] for name in names.split()] == [[5, 5, 7], [1, 2, 3], [4, 5, 6], [7, 8, 9]]


def test_a_pickle_of_names_is_never_run(path):
    class Touch:
        def __reduce__(self):
            return open, (str(path), "w")

    assert frames._inert(pickle.dumps(["z", Touch()]))[0] == "z"
    assert not path.exists()


@pytest.mark.parametrize("index", [pd.RangeIndex(4, 10, 2), pd.Index([4, 4, 9])])
def test_a_named_index_in_parquet_is_a_column(path, index):
    pd.DataFrame({"z": [1, 2, 3]}, index.rename("event")).to_parquet(path)
    assert lists(read_rows(path)) == {"event": list(index), "z": [1, 2, 3]}


def test_members_of_split_objects_keep_their_object(monkeypatch):
    """uproot cannot write such objects, so their branches are made up here."""
    form = ak.Array([1.0]).layout.form
    branches = ["vertex/z", "hit/z", "hit/strip", "clock./clock.offset"]
    monkeypatch.setattr(root, "_branches", lambda _: [(name, form) for name in branches])
    tree = root._tree(SimpleNamespace(num_entries=1), [])
    assert list(tree.shapes) == ["vertex.z", "hit.z", "strip", "clock.offset"]
    assert list(tree.paths.values()) == ["vertex.z", "hit.z", "hit.strip", "clock.offset"]


def test_units_beside_the_names(path):
    from astropy.table import Table

    def attribute():
        with h5py.File(path, "w") as file:
            file.create_dataset("stereo", data=[np.pi]).attrs["units"] = "rad"

    schema = pa.schema([pa.field("stereo", pa.float64(), metadata={"unit": "rad"})])
    table = Table({"stereo": [np.pi], "z": [1.0]}, units={"stereo": "rad"})
    for write in (
        attribute,
        lambda: pq.write_table(pa.table([[np.pi]], schema=schema), path),
        lambda: table.write(path, format="ascii.ecsv"),
        lambda: table.write(path, format="parquet"),
        lambda: table.write(str(path), format="hdf5", path="hits", serialize_meta=True),
    ):
        write()
        assert read_columns(path, ["stereo"], units={"stereo": "deg"})["stereo"] == 180
        path.unlink()
    path.write_text(f"z,stereo\nmm,[rad]\n1,{np.pi}\n")
    with pytest.warns(UserWarning, match="line 2: this row is taken for units"):
        assert read_columns(path, ["stereo"], units={"stereo": "deg"})["stereo"] == 180


def test_a_flipped_bit_in_written_text_is_found(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "BLOCK_ROWS", 70)
    labels = [f"t{n}" for n in range(200)]
    write_columns(path := tmp_path / "out.h5", {"track": labels})
    assert read_rows(path)["track"].tolist() == labels
    path.write_bytes(path.read_bytes().replace(b"t123", b"t523"))
    with pytest.raises(InputError, match="the text of track does not match its checksum"):
        read_rows(path)


def test_bytes_in_parquet_are_left_out_or_serve_as_labels(path):
    ids = [uuid.UUID(int=2**127 + n).bytes for n in (1, 2)]
    for kind in pa.binary(), pa.binary(16), pa.uuid():
        pq.write_table(pa.table({"z": [1, 2], "run": pa.array(ids, kind)}), path)
        with pytest.warns(UserWarning, match="'run' is left out: it holds neither numbers nor"):
            assert lists(read_rows(path)) == {"z": [1, 2]}
        assert len(set(read_columns(path, ["run"], text=["run"])["run"])) == 2


@pytest.mark.parametrize("suffix", [".root", ".parquet", ".h5"])
@pytest.mark.parametrize("kind", [np.float16, np.longdouble])
def test_floats_of_any_width_are_written(tmp_path, suffix, kind):
    write_columns(path := tmp_path / f"out{suffix}", {"x": np.array([0.5, 3], kind)})
    assert lists(read_rows(path)) == {"x": [0.5, 3]}


def test_categories_as_polars_writes_them(path):
    layer = pa.DictionaryArray.from_arrays([1, 0, None], pa.array(["a", "b"], pa.string_view()))
    pa.feather.write_feather(pa.table({"layer": layer}), path)
    assert lists(read_rows(path)) == {"layer": ["b", "a", ""]}


def test_user_blocks_feather_and_tar(path, tmp_path):
    columns = {"z": [1.0, 2.0], "layer": ["a", "b"]}
    for size in 1024, 2**20:
        with h5py.File(path, "w", userblock_size=size) as file:
            file.update(columns)
        assert lists(read_rows(path)) == columns
    pa.feather.write_feather(pa.table(columns), path, chunksize=1)
    assert lists(read_rows(path)) == columns
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert lists(read_rows(path, ["layer"])) == {"layer": ["a", "b"]}
    for mode in "w", "w:gz":
        with tarfile.open(archive := tmp_path / "rows.tar", mode) as file:
            file.add(path)
        with pytest.raises(InputError, match="is a tar archive: unpack it"):
            read_rows(archive)


ZEROS = np.zeros(1_000_000)
TEXT = b"z\n" + b"0\n" * 4_000_000


def npz(path, **arrays):
    with path.open("wb") as stream:
        np.savez_compressed(stream, **arrays)


def zipped(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("rows.csv", TEXT)


def unwritten(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("z", ZEROS.shape, float, chunks=(10,))[0] = 1


def in_root(path, make):
    with uproot.recreate(path, compression=uproot.ZSTD(5)) as file:
        make(file, {"z": ak.unflatten(ZEROS, [len(ZEROS)])})


def ttree(file, columns):
    file.mktree("hits", {"z": "var * float64"}).extend(columns)


SWOLLEN = {
    "npz": lambda p: npz(p, z=ZEROS),
    "zip": zipped,
    "gzip": lambda p: p.write_bytes(gzip.compress(TEXT)),
    "bzip2": lambda p: p.write_bytes(bz2.compress(TEXT[:80_000]) * 100),
    "xz": lambda p: p.write_bytes(lzma.compress(TEXT, preset=0)),
    "zstd": lambda p: p.write_bytes(pa.compress(TEXT, "zstd", asbytes=True)),
    "hdf5": unwritten,
    "parquet": lambda p: pq.write_table(pa.table({"z": [ZEROS]}), p),
    "feather": lambda p: pa.feather.write_feather(pa.table({"z": ZEROS}), p, compression="zstd"),
    "feather lists": lambda p: pa.feather.write_feather(
        pa.table({"a": [{"b": [1]}], "z": [ZEROS]}), p, compression="zstd"
    ),
    "ttree": lambda p: in_root(p, ttree),
    "rntuple": lambda p: in_root(p, lambda file, columns: file.mkrntuple("hits", columns)),
}


@pytest.mark.parametrize("form", SWOLLEN)
def test_a_file_that_swells_is_refused_before_it_takes_memory(path, form, monkeypatch):
    SWOLLEN[form](path)
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED", 4_000_000)
    for _ in "imports", "the file":
        tracemalloc.start()
        with pytest.raises(
            InputError, match=r"rows: .* unpack to .* the limit is 0.004 GB, or 200"
        ):
            read_columns(path, ["z"])
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 4e6 * (1 + (form == "bzip2"))  # its unpacker alone takes 4 MB


def test_a_pipe_that_swells_is_refused(monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED", 100_000)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT))))
    with pytest.raises(InputError, match=r"standard input: .* the limit is"):
        read_columns("-", ["z"])


def test_unused_arrays_stay_packed_and_the_memory_is_a_limit(path, monkeypatch):
    npz(path, z=[1, 2], waveform=ZEROS)
    monkeypatch.setattr(limits, "ALWAYS_ALLOWED", 1000)
    tracemalloc.start()
    assert lists(read_columns(path, ["z"])) == {"z": [1, 2]}
    assert tracemalloc.get_traced_memory()[1] < 1e6
    tracemalloc.stop()
    monkeypatch.setattr(limits.resource, "getrlimit", lambda _: (10, 10))
    with pytest.raises(InputError, match="the limit is the memory"):
        read_columns(path, ["z"])
