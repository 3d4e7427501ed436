"""The C reader and kernel, under the address and undefined-behaviour sanitizers."""

import shutil
from functools import partial

import h5py
import numpy as np
import pytest
from common import CHARTS, FIXTURES, rewritten
from cpp.programs import (
    DAMAGED,
    NOT_A_TABLE,
    OK,
    TOO_NEW,
    UNREADABLE,
    assert_agrees,
    hostile,
    open_tables,
    sanitized,
)

import cogtables
from cogtables import kernel


@pytest.fixture(scope="module")
def probe(hdf5_flags, tmp_path_factory):
    return partial(open_tables, sanitized("probe.c", hdf5_flags, tmp_path_factory))


def test_every_chart_and_instruction_set_agrees_with_python(probe, any_table, tmp_path):
    assert_agrees(probe, any_table, tmp_path)


@pytest.mark.parametrize("mode", ["r", "w"])
def test_a_file_that_the_program_has_open(probe, mode, tmp_path, monkeypatch):
    table = cogtables.load(FIXTURES / "gaussian_v1.h5")
    monkeypatch.setenv("HOLD", mode)
    assert probe(np.ones((7, 1)), shutil.copy(table.path, tmp_path)) == [(OK, table.checksum)]


@pytest.mark.parametrize("chart", CHARTS)
def test_shapes_that_contradict_the_chart(probe, chart, tmp_path, monkeypatch):
    """Under a valid checksum, each array in turn is dropped, reshaped, retyped or poisoned."""
    table, paths = cogtables.load(FIXTURES / f"{chart}_v1.h5"), []
    arrays = dict(table.content.arrays)
    if chart != "plain":  # its knots fix its shape; others may be cut short, and are then quick
        splines = [name for name in arrays if name.startswith("splines/")]
        arrays |= {name: arrays[name][(slice(5),) * arrays[name].ndim] for name in splines}
    for name, a in arrays.items():
        other = a.astype("f4" if a.dtype == float else "f8")
        for changed in (
            None,
            a.ravel()[:3],
            a[..., :1],
            a[:-1],
            a[None],
            other,
            a * np.nan,
            -a,
            a * 0,
        ):
            path = tmp_path / f"{len(paths)}.h5"
            paths.append(rewritten(table, path, **arrays | {name: changed}))
    monkeypatch.setenv("NONSENSE", "1")
    statuses = [status for status, _ in probe(hostile(table)[:, 500:611].copy(), *paths)]
    assert set(statuses) == {OK, DAMAGED}
    monkeypatch.setenv("COGTABLES_KERNEL", kernel.available()[-1])
    for path in (path for path, status in zip(paths, statuses, strict=True) if status):
        with pytest.raises(cogtables.CogtablesError, match="damaged"):
            cogtables.load(path)


def test_bad_files_give_a_code_and_a_message(probe, tmp_path):
    whole = (FIXTURES / "gaussian_v1.h5").read_bytes()

    def saved(name, data=whole):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    with h5py.File(saved("newer"), "r+") as file:
        file.attrs["format_version"] = 99
    with h5py.File(saved("edited"), "r+") as file:
        file["splines/wedge"][3, 3] = 0.5
    with h5py.File(saved("linked"), "r+") as file:
        del file["splines"]
        file["splines"] = h5py.ExternalLink(saved("target"), "splines")
    with h5py.File(saved("huge"), "r+") as file:
        del file["splines/wedge"]
        file.create_dataset("splines/wedge", (2**20, 2**20), "f4", chunks=(8, 8))
    h5py.File(tmp_path / "foreign", "w").close()
    cases = {
        tmp_path / "absent": (UNREADABLE, "missing"),
        saved("empty", b""): (NOT_A_TABLE, "not an HDF5 file"),
        saved("pointer", b"version https://git-lfs.github.com/spec/v1\n"): (NOT_A_TABLE, "LFS"),
        tmp_path / "foreign": (NOT_A_TABLE, "not a cogtables table"),
        saved("short", whole[:9000]): (DAMAGED, "cut short"),
        tmp_path / "newer": (TOO_NEW, "upgrade"),
        tmp_path / "edited": (DAMAGED, "checksum"),
        tmp_path / "linked": (DAMAGED, "link"),
        tmp_path / "huge": (DAMAGED, "claims more"),
    }
    for (path, (code, cause)), (status, message) in zip(
        cases.items(), probe(np.ones((7, 1)), *cases), strict=True
    ):
        assert status == code and cause in message and str(path) in message


def test_a_flipped_byte_is_noticed_or_harmless(probe, tmp_path, monkeypatch):
    monkeypatch.setenv("ASAN_OPTIONS", "detect_leaks=0")  # libhdf5 leaks when its checksums fail
    table = cogtables.load(FIXTURES / "gaussian_v1.h5")
    whole, paths = table.path.read_bytes(), []
    for at in [*range(0, 8000, 23), *range(8000, len(whole), 997)]:
        paths.append(tmp_path / f"{at}.h5")
        paths[-1].write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
    results = probe(np.ones((7, 1)), *paths)
    assert {message for status, message in results if status == OK} <= {table.checksum}
    assert sum(status == DAMAGED for status, _ in results) > len(paths) / 2
