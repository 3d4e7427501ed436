"""What all commands share: help, and one line in place of a traceback."""

import json
import os
import shlex
import subprocess
import sys
import warnings

import pytest
from common import FIXTURES

from cogtables import __version__, cli
from cogtables.cli import info, main
from cogtables.cli.terminal import print_json
from cogtables.errors import InputError

MODULE = [sys.executable, "-m", "cogtables"]


def test_version_and_overview(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"cogtables {__version__}\n"
    assert main([]) == 0
    assert set(cli.COMMANDS) <= set(capsys.readouterr().out.split())


@pytest.mark.parametrize("command", cli.COMMANDS)
def test_help_has_examples_that_parse(command, capsys, monkeypatch):
    assert main([command, "--help"]) == 0
    lines = capsys.readouterr().out.partition("Example")[2].replace("\\\n", "").splitlines()
    examples = [line.strip() for line in lines if line.startswith(f"  cogtables {command}")]
    assert examples
    monkeypatch.setattr(f"cogtables.cli.{command}.run", lambda args: 7)
    for example in examples:
        words = shlex.split(example.split("|")[0].split(">")[0], comments=True)
        assert main(words[1:]) == 7


@pytest.mark.parametrize(
    ("argv", "cause"),
    [
        (["inf"], "invalid choice"),
        (["info"], "required: table"),
        (["info", "gaussian", "--js"], "unrecognized arguments: --js"),
        (["info", "gausian"], "did you mean 'gaussian'"),
        (["info", __file__], "is not an HDF5 file"),
    ],
)
def test_a_mistake_takes_one_line(argv, cause, capsys):
    assert main(argv) != 0
    output = capsys.readouterr()
    assert (output.out, output.err.count("\n")) == ("", 1)
    assert cause in output.err


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (InputError("bad\n\x1b[2J\x9b\u202e"), 1, r"error: bad \x1b[2J\x9b\u202e"),
        (PermissionError(13, "Permission denied", "a.h5"), 1, "error: a.h5: Permission denied"),
        (MemoryError(), 1, "error: out of memory"),
        (KeyboardInterrupt(), 130, "interrupted"),
    ],
)
def test_failures_and_warnings_take_one_line(error, status, line, capsys, monkeypatch):
    def run(args):
        warnings.warn("take care", stacklevel=1)
        raise error

    monkeypatch.setattr(info, "run", run)
    assert main(["info", "any"]) == status
    assert capsys.readouterr().err == f"cogtables: warning: take care\ncogtables: {line}\n"


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize("argv", [["list"], ["eval", "gaussian", "points.csv"]])
def test_a_closed_pipe_ends_a_command_quietly(argv, unbuffered, tmp_path, monkeypatch):
    (tmp_path / "points.csv").write_text("x,a1,a2,a3,sigma\n" + "0.1,12,126,8,4\n" * 1000)
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*MODULE, *argv], stdout=writer, stderr=subprocess.PIPE, cwd=tmp_path)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_takes_one_line():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*MODULE, "list"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "No space left" in done.stderr


def test_an_ascii_terminal():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run([*MODULE, "plot", "--help"], env=environment, capture_output=True)
    assert b"31.5 sigma" in b" ".join(done.stdout.split())


def test_help_imports_nothing_heavy():
    code = """
import sys, cogtables.cli
cogtables.cli.main(["--help"])
assert not {"scipy", "dask", "matplotlib", "iminuit"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_json_is_strict(capsys):
    print_json({"values": (float("nan"), -float("inf"), 0.1), "text": "NaN\x9b"})
    output = capsys.readouterr().out
    assert output.isascii()
    assert json.loads(output) == {"values": [None, None, 0.1], "text": "NaN\x9b"}


@pytest.mark.parametrize(
    "command",
    ["eval {} absent", "plot density {}", "fit absent --table {}", "align absent --table {}"],
)
def test_a_missing_estimator_is_said_in_one_way_and_at_once(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = [word.format(FIXTURES / "gaussian_v1.h5") for word in command.split()]
    assert main([*words, "--estimator", "xg3"]) == 1
    assert "'gaussian_v1' holds xg2, xg2r, but not xg3" in capsys.readouterr().err
