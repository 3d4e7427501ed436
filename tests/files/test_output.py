"""An output appears whole or not at all, and never in place of an input."""

import errno
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from common import FIXTURES

import cogtables
from cogtables.cli import COMMANDS, main
from cogtables.errors import InputError
from cogtables.files import hdf5
from cogtables.files.output import check_output, replacing
from cogtables.files.rows import write_columns


def save(path, text, inputs=()):
    with replacing(path, inputs) as temporary:
        temporary.write_text(text)


def test_a_failure_leaves_the_older_file_and_nothing_else(tmp_path):
    save(path := tmp_path / "out.csv", "old")
    with pytest.raises(KeyboardInterrupt), replacing(path) as temporary:
        assert temporary.suffix == ".csv"
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old"
    assert os.listdir(tmp_path) == ["out.csv"]


def test_permissions_are_those_of_any_new_file_or_of_the_older_one(tmp_path):
    (tmp_path / "usual").write_text("")
    save(path := tmp_path / ("long" * 63), "first")
    assert path.stat().st_mode == (tmp_path / "usual").stat().st_mode
    path.chmod(0o640)
    save(path, "second")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("second", 0o640)


def test_a_symbolic_link_is_written_through(tmp_path):
    (link := tmp_path / "link").symlink_to("real")
    save(link, "text")
    assert link.is_symlink()
    assert (tmp_path / "real").read_text() == "text"


@pytest.mark.parametrize("output", ["in.csv", "sub/../in.csv", "soft", "hard"])
def test_an_input_is_never_overwritten(tmp_path, output):
    (source := tmp_path / "in.csv").write_text("data")
    (tmp_path / "sub").mkdir()
    (tmp_path / "soft").symlink_to(source)
    (tmp_path / "hard").hardlink_to(source)
    with pytest.raises(InputError, match=r"overwrite the input .*in\.csv"):
        save(tmp_path / output, "result", [tmp_path / "absent", source])
    assert source.read_text() == "data"


@pytest.mark.parametrize(
    ("output", "cause"), [("", "not a folder's"), ("new/", "not a folder's"), ("a/b", "no folder")]
)
def test_impossible_outputs(tmp_path, output, cause):
    with pytest.raises(InputError, match=cause):
        check_output(f"{tmp_path}/{output}")


WRITERS = {
    "table": lambda path: hdf5.write(path, "table", 1, hdf5.Document({}, {})),
    "response": lambda path: hdf5.write(path, "response", 99, hdf5.Document({}, {})),
    "rows": lambda path: write_columns(path, {"x": [1]}),
    "text": lambda path: save(path, "text"),
}


@pytest.mark.parametrize("new", WRITERS)
@pytest.mark.parametrize("old", WRITERS)
def test_a_table_or_a_response_gives_way_only_to_its_own_kind(tmp_path, old, new):
    WRITERS[old](path := tmp_path / "out.h5")
    before = path.stat().st_ino
    if old == new or old not in ("table", "response"):
        WRITERS[new](path)
        assert path.stat().st_ino != before
    else:
        with pytest.raises(InputError, match=f"would replace the {old} there"):
            WRITERS[new](path)
        assert path.stat().st_ino == before


# Each flag that names an output, and the kind that it may replace. No input here exists.
OUTPUTS = {
    "build recipe.toml --dry-run -o": "table",
    "calibrate absent.csv -o": "response",
    "align absent.csv -o": None,
    "eval gaussian absent.csv -o": None,
    "fit absent.csv -o": None,
    "fit absent.csv --residuals": None,
    "init -o": None,
    "plot response absent.h5 -o": None,
    "simulate -o": None,
    "simulate --truth": None,
}


@pytest.mark.parametrize(
    ("command", "old"),
    [(key, old) for key in OUTPUTS for old in ("table", "response") if old != OUTPUTS[key]],
)
def test_a_command_refuses_that_before_any_work(tmp_path, monkeypatch, capsys, command, old):
    monkeypatch.chdir(tmp_path)
    shutil.copy(FIXTURES / "plain_v1.toml", "recipe.toml")
    WRITERS[old](path := tmp_path / ("old.png" if command.startswith("plot") else "old.h5"))
    before = path.read_bytes()
    assert main([*command.split(), path.name]) == 1
    out, err = capsys.readouterr()
    assert ("exists already" if command.startswith("init") else f"replace the {old} there") in err
    assert (out, path.read_bytes()) == ("", before)


def test_those_are_all_the_commands_with_an_output(capsys):
    for command in COMMANDS:
        main([command, "--help"])
        listed = any(key.startswith(command) for key in OUTPUTS)
        assert ("--output" in capsys.readouterr().out) == listed


def test_a_build_refuses_that_before_it_seeks_workers(tmp_path):
    WRITERS["response"](path := tmp_path / "old.h5")
    with pytest.raises(InputError, match="would replace the response there"):
        cogtables.build(FIXTURES / "plain_v1.toml", path, client="no client")


def test_a_read_only_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # root may write anywhere
    with pytest.raises(InputError, match=r"the folder .* is read-only"):
        check_output(tmp_path / "out")


def test_a_full_disk_names_the_output(tmp_path):
    with pytest.raises(OSError, match=r"No space left.*out\.h5"), replacing(tmp_path / "out.h5"):
        raise OSError(errno.ENOSPC, "a library's own words")


def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor() as pool:
        received = pool.submit(pipe.read_text)
        save(pipe, "text")
    assert received.result() == "text"
    assert pipe.is_fifo()


def test_standard_output_that_is_appended_to_a_file(tmp_path):
    code = """
from cogtables.files.output import replacing
with replacing("/dev/stdout") as temporary:
    temporary.write_text("new")
"""
    (log := tmp_path / "log").write_text("old ")
    with log.open("a") as stream:
        subprocess.run([sys.executable, "-c", code], stdout=stream, check=True)
    assert log.read_text() == "old new"
