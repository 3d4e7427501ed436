"""The container gives back what was saved, or an error that names the file and the cause."""

import hashlib
import os
import struct
import subprocess
import sys
import time

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cogtables.errors import FormatError, NotFoundError
from cogtables.files import hdf5

DOCUMENT = hdf5.Document(
    {"law": "σ", "empty": ""},
    {"group/spline": np.arange(24, dtype="f4").reshape(2, 3, 4), "axis": np.array([0.5, np.inf])},
    {"recipe": "# µm\n" * 1000} | {f"note{n}": str(n) for n in range(9)},
)
seeded = settings(derandomize=True, deadline=None, max_examples=300, database=None)


def read(path):
    return hdf5.read(path, "table", 1, DOCUMENT.identity, DOCUMENT.notes)


def plain(document):
    arrays = {name: (a.dtype, a.shape, a.tolist()) for name, a in document.arrays.items()}
    return document.identity, arrays, document.notes


@pytest.fixture
def path(tmp_path):
    hdf5.write(tmp_path / "t.h5", "table", 1, DOCUMENT)
    return tmp_path / "t.h5"


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A good file's bytes, and a path for spoilt copies."""
    hdf5.write(path := tmp_path_factory.mktemp("hdf5") / "t.h5", "table", 1, DOCUMENT)
    return path.read_bytes(), path


def test_round_trip(path):
    document = read(path)
    assert plain(document) == plain(DOCUMENT)
    assert not document.arrays["axis"].flags.writeable


def test_the_checksum_is_as_documented():
    arrays = {"z": np.array([[1, 2], [3, 4]], ">f4").T, "a/b": np.array([5.0])}
    stream = b"j\0\0k\0\xcf\x83\0a/b\0<f8\x001\0" + struct.pack("<d", 5)
    stream += b"z\0<f4\x002,2\0" + struct.pack("<4f", 1, 3, 2, 4)
    document = hdf5.Document({"k": "σ", "j": ""}, arrays, {"note": "does not count"})
    assert hdf5.checksum(document) == hashlib.sha256(stream).hexdigest()


def test_layout_of_long_text_and_large_arrays(tmp_path):
    path = tmp_path / "response.h5"
    arrays = {"big": np.ones((7, 300, 500), "f4"), "none": np.zeros((0, 3))}
    hdf5.write(path, "response", 2, hdf5.Document({}, arrays, {"long": "é" * 70_000}))
    document = hdf5.read(path, "response", 3, [], ["long", "absent"])
    assert document.notes == {"long": "é" * 70_000, "absent": ""}
    assert document.arrays["none"].shape == (0, 3)
    with h5py.File(path) as file:
        assert (file["big"].chunks, file["big"].fletcher32) == ((1, 300, 500), True)
        assert (file.attrs["format"], file.attrs["arrays"]) == (b"cogtables response", b"big\nnone")
        assert h5py.check_string_dtype(file.attrs.get_id("long").dtype) == ("utf-8", 140_000)


def test_the_bytes_do_not_depend_on_the_time(saved, path):
    time.sleep(1.1)
    hdf5.write(path, "table", 1, DOCUMENT)
    assert path.read_bytes() == saved[0]


@pytest.mark.parametrize("room", [0, 3000, 300_000])
def test_running_out_of_space_keeps_the_older_file(path, room):
    code = f"""
import numpy, resource, sys
from cogtables.files import hdf5
resource.setrlimit(resource.RLIMIT_FSIZE, ({room}, {room}))
try:
    hdf5.write(sys.argv[1], "table", 1, hdf5.Document({{}}, {{"a": numpy.ones(10**6)}}))
except OSError as error:
    print(error.filename, error.strerror, end="")
"""
    done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, f"{path} File too large", "")
    assert os.listdir(path.parent) == [path.name]
    assert plain(read(path)) == plain(DOCUMENT)


def test_reading_takes_no_lock_and_leaves_nothing_open(path):
    import fcntl

    with path.open("rb") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        first = read(path)
    with h5py.File(path):
        second = read(path)
    path.write_bytes(b"")
    assert plain(first) == plain(second) == plain(DOCUMENT)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 1\n", "git lfs pull"),
        (b"x,a1,a2\n", "is not an HDF5 file"),
        (slice(5), "is cut short"),
        (slice(3000), "is cut short"),
        (slice(-1), "is cut short"),
    ],
)
def test_files_that_are_no_table(path, content, cause):
    path.write_bytes(content if isinstance(content, bytes) else path.read_bytes()[content])
    with pytest.raises(FormatError, match=rf"t\.h5 .*{cause}"):
        read(path)


def test_a_missing_file(tmp_path):
    with pytest.raises(NotFoundError, match=r"t\.h5"):
        read(tmp_path / "t.h5")


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("format", None, "an HDF5 file, but not a cogtables table"),
        ("format", "cogtables response", "is a cogtables response, but a table is needed"),
        ("format_version", 2, "format version 2.* upgrade"),
        ("format_version", "1", "not a positive integer"),
        ("law", "other", "checksum does not match"),
        ("law", None, "lacks the attribute 'law'"),
        ("law", 3, "'law' is not text"),
        ("arrays", "axis", "checksum does not match"),
        ("arrays", "axis\nno/such", "lacks the array 'no/such'"),
    ],
)
def test_rewritten_attributes(path, name, value, cause):
    with h5py.File(path, "r+") as file:
        del file.attrs[name]
        if value is not None:
            file.attrs[name] = value
    with pytest.raises(FormatError, match=rf"t\.h5 .*{cause}"):
        read(path)


def test_additions_are_ignored(path):
    def finish(file):
        file.attrs["later"] = [1, 2]
        file["elsewhere"] = h5py.ExternalLink("absent.h5", "/")
        file["axis"].make_scale("axis")
        file["group/spline"].dims[0].attach_scale(file["axis"])

    hdf5.write(path, "table", 1, DOCUMENT, finish)
    assert plain(read(path)) == plain(DOCUMENT)


@pytest.mark.parametrize("name", ["group", "group/spline"])
@pytest.mark.parametrize("external", [False, True])
def test_links_are_not_followed(path, name, external):
    hdf5.write(other := path.with_name("other.h5"), "table", 1, DOCUMENT)
    with h5py.File(path, "r+") as file:
        file.move(name, "moved")
        file[name] = h5py.ExternalLink(other, name) if external else h5py.SoftLink("/moved")
    with pytest.raises(FormatError, match="behind a link"):
        read(path)


def test_virtual_datasets_are_refused(path):
    layout = h5py.VirtualLayout((2,), "f8")
    layout[:] = h5py.VirtualSource("other.h5", "axis", (2,))
    with h5py.File(path, "r+") as file:
        del file["axis"]
        file.create_virtual_dataset("axis", layout)
    with pytest.raises(FormatError, match="stored in another file"):
        read(path)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"external": "raw.bin"}, "stored in another file"),
        ({"compression": "gzip", "fletcher32": True}, "filter other than Fletcher32"),
        ({"compression": 32001, "allow_unknown_filter": True}, "filter other than Fletcher32"),
        ({"dtype": "S8"}, "not an array of little-endian floats"),
        ({"shape": (10**6, 10**6), "chunks": (1, 9)}, "the limit is 8 GB"),
        ({"shape": (10**8,), "chunks": (9,)}, "claims 800000096 bytes"),
        ({"maxshape": (None,), "chunks": (10**8,)}, "claims 800000096 bytes"),
    ],
)
def test_datasets_that_are_refused_unread(path, options, cause):
    with h5py.File(path, "r+") as file:
        del file["axis"]
        file.create_dataset("axis", **{"shape": (2,), "dtype": "f8"} | options)
    with pytest.raises(FormatError, match=cause):
        read(path)


@seeded
@given(st.randoms(use_true_random=True), st.sampled_from(["flip", "cut", "overwrite"]))
def test_damage_is_noticed_or_harmless(saved, random, damage):
    good, path = saved
    data, where = bytearray(good), random.randrange(len(good))
    if damage == "flip":
        data[where] ^= 1 << random.randrange(8)
    elif damage == "cut":
        del data[where:]
    else:
        data[where : where + 32] = random.randbytes(32)
    path.write_bytes(data)
    try:
        assert plain(read(path)) == plain(DOCUMENT)
    except FormatError as error:
        assert str(path) in str(error)
