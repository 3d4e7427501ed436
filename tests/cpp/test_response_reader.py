"""C opens a response file as Python does, under the sanitizers."""

import json
import shutil
from contextlib import nullcontext

import h5py
import numpy as np
import pytest
from common import FIXTURES, inclined_response
from cpp.programs import DAMAGED, NOT_A_TABLE, OK, TOO_NEW, UNREADABLE, run, sanitized

from cogtables.errors import FormatError
from cogtables.files import hdf5
from cogtables.fit import Response

FIXTURE = FIXTURES / "response-format-1.h5"
EVEN = np.tile([[0.25], [0.5], [0.25]], (2, 1, 4))


@pytest.fixture(scope="module")
def read(hdf5_flags, tmp_path_factory):
    program = sanitized("response.c", hdf5_flags, tmp_path_factory)

    def read(*paths, names=()):
        lines = run(program, *names, "--", *paths).splitlines()
        return [(int(line[0]), line[2:]) for line in lines]

    return read


def written(path, layers='["a", "b"]', fractions=EVEN, version=1, name="fractions", **arrays):
    """Any content, under a valid checksum."""
    hdf5.write(
        path, "response", version, hdf5.Document({"layers": layers}, {name: fractions} | arrays)
    )
    return path


def assert_as_in_python(read, path):
    response = Response.load(path)
    names = [name for name in response.layers if "\0" not in name]
    indexes = [*map(response.layers.index, names), 0 if len(response.layers) == 1 else -1]
    ((status, line),) = read(path, names=[*names, "no such layer"])
    checksum, *numbers = line.split()
    with h5py.File(path) as file:
        assert (status, checksum) == (OK, file.attrs["checksum"].decode())
    assert list(map(int, numbers)) == [*response.fractions.shape[::2], *indexes]
    assert np.array_equal(np.fromfile(f"{path}.out"), response.fractions.ravel())


def test_the_fixture(read, tmp_path):
    assert_as_in_python(read, shutil.copy(FIXTURE, tmp_path))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize(
    "layers",
    [
        '[""]',
        '["only"]',
        json.dumps(["z", "", 'a"b', "\\", "],[", "\b\f\n\r\t\x01", "µ", "層", "𝛼", "a", "a\0b"]),
        ' [ "µ層𝛼" ,\n"\\/\\u00B5", 3, -10, 0, 2.5 ] ',
    ],
)
def test_the_names_of_layers(read, layers, dtype, tmp_path):
    fractions = EVEN[[0] * len(json.loads(layers))].astype(dtype)
    assert_as_in_python(read, written(tmp_path / "response.h5", layers, fractions))


def test_what_python_refuses_under_a_valid_checksum(read, tmp_path):
    whole = '["a\\ud835\\udefc\\n", -1.5]'
    layers = [whole[:end] for end in range(len(whole))]
    layers += ["[]", '["a"]', '["a", "b", "c"]', '["a", "a"]', '["a", "\\u0061"]', '["1", 1]']
    layers += ['["a", "b",]', '["a" "b"]', '["a", "b"] x', '["a", "\\x"]', '["a", "\\u12g4"]']
    layers += ['["a", "\n"]', '["a", 01]', '["a", 1.]', '["a", -]', '["a", b]', "[" * 5000]
    negative = np.tile([[-0.25], [1], [0.25]], (2, 1, 4))
    fractions = [EVEN[0], EVEN[:0], EVEN[:, :2], EVEN[..., :3], EVEN[..., None], negative]
    for change in (np.nan, np.inf, 2e-9, -2e-9):
        fractions.append(EVEN.copy())
        fractions[-1][-1, -1, -1] += change
    cases = [{"layers": each} for each in layers] + [{"fractions": each} for each in fractions]
    cases += [{"name": "other"}, {"version": 0}]
    paths = [written(tmp_path / f"{i}.h5", **case) for i, case in enumerate(cases)]
    for case, path, (status, message) in zip(cases, paths, read(*paths), strict=True):
        assert status == DAMAGED and str(path) in message, case
        with pytest.raises(FormatError):
            Response.load(path)


def test_shapes_and_traits(read, tmp_path):
    response = inclined_response(Response(EVEN, ("a", "b")))
    response.save(tmp_path / "sound.h5")
    assert_as_in_python(read, tmp_path / "sound.h5")

    sound = {"shapes": response.shapes, "traits": response.traits[:, None].view(float)}
    cases = [{name: array} for name, array in sound.items()]
    for name, array in sound.items():
        others = [array[0], array[:1], array[:, 1:], array[..., None], 0 * array]
        for column in range(array.shape[1])[:: 1 if name == "traits" else 120]:
            for value in (np.nan, np.inf, -np.inf, -1):
                others.append(array.copy())
                others[-1][-1, column] = value
        cases += [sound | {name: other} for other in others]
    paths = [written(tmp_path / f"{i}.h5", version=2, **case) for i, case in enumerate(cases)]
    statuses = [status for status, _ in read(*paths)]
    assert statuses.count(DAMAGED) > 60 and statuses.count(OK) > 10
    for path, status in zip(paths, statuses, strict=True):
        with nullcontext() if status == OK else pytest.raises(FormatError):
            Response.load(path)


def test_bad_files_give_a_code_and_a_message(read, tmp_path):
    def edited(name, **attributes):
        with h5py.File(written(tmp_path / name), "r+") as file:
            file.attrs.update(attributes)
        return tmp_path / name

    (tmp_path / "short").write_bytes(FIXTURE.read_bytes()[:3000])
    cases = {
        tmp_path / "absent": (UNREADABLE, "missing"),
        tmp_path / "short": (DAMAGED, "cut short"),
        FIXTURES / "gaussian_v1.h5": (NOT_A_TABLE, "not a cogtables response"),
        edited("newer", format_version=99): (TOO_NEW, "upgrade"),
        edited("fraction", format_version=1.5): (DAMAGED, "format_version"),
        edited("renamed", layers=np.bytes_('["b", "a"]')): (DAMAGED, "checksum"),
        edited("latin", layers=np.bytes_(b'["\xb5", "a"]')): (DAMAGED, "not text"),
        edited("numbered", description=3): (DAMAGED, "description"),
        edited("described", description="by h5py"): (OK, " 2 4"),
    }
    for (code, cause), (status, message) in zip(cases.values(), read(*cases), strict=True):
        assert status == code and cause in message


def test_a_flipped_byte_is_noticed_or_harmless(read, tmp_path, monkeypatch):
    monkeypatch.setenv("ASAN_OPTIONS", "detect_leaks=0")  # libhdf5 leaks when its checksums fail
    whole, paths = FIXTURE.read_bytes(), []
    for at in [*range(0, 3000, 23), *range(3000, len(whole), 997)]:
        paths.append(tmp_path / f"{at}.h5")
        paths[-1].write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
    results = read(*paths)
    checksums = {message.split()[0] for status, message in results if status == OK}
    assert checksums <= {Response.load(FIXTURE).checksum}
    assert sum(status == DAMAGED for status, _ in results) > len(paths) / 2
