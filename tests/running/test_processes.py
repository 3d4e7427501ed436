"""One recipe gives one table, wherever it is built and whatever is killed on the way."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import replace

import psutil
import pytest
from processes import PACKAGE, TESTS, alive, python, scheduler, tls_settings, wait_until, worker

import cogtables
from cogtables.cli import main
from cogtables.table import format
from cogtables.tasks.client import connect

RECIPE = """
estimators = ["xg2"]
[noise]
law = "student"
dof = 8
[domain]
x = [-0.5, 0.5]
a1 = [0, 10]
a2 = [20, 30]
a3 = [0, 10]
[tolerance]
logpdf = 2e-2
cdf = 2e-3
"""
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}


@pytest.fixture(scope="module")
def recipe(tmp_path_factory):
    path = tmp_path_factory.mktemp("recipe") / "quick.toml"
    path.write_text(RECIPE)
    return path


@pytest.fixture(scope="module")
def table(recipe):
    """The table that one undisturbed worker builds."""
    return cogtables.build(recipe, recipe.with_name("quick.h5"), workers=1)


def builder(recipe, folder, *flags, **options):
    return python(
        "-m", "cogtables", "build", recipe, "-o", folder / "t.h5", *flags, **PIPES, **options
    )


def pieces(folder):
    return list(folder.glob("t.h5.checkpoints/*.piece"))


def assert_builds(table, process, folder):
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    assert f"checksum {table.checksum}" in out
    assert cogtables.load(folder / "t.h5").checksum == table.checksum
    assert os.listdir(folder) == ["t.h5"]
    assert "Traceback" not in err
    return err


def test_two_workers_and_a_second_build_that_refuses(recipe, table, tmp_path, capsys):
    with builder(recipe, tmp_path, "--workers", 2) as process:
        wait_until(lambda: pieces(tmp_path))
        assert main(["build", str(recipe), "-o", str(tmp_path / "t.h5")]) == 1
        assert "another build is writing" in capsys.readouterr().err
        assert_builds(table, process, tmp_path)


def test_killed_workers(recipe, table, tmp_path):
    with builder(recipe, tmp_path, "--workers", 2) as process:
        wait_until(lambda: pieces(tmp_path))
        workers = psutil.Process(process.pid).children()
        assert len(workers) == 2
        for victim in workers:
            victim.kill()
        assert_builds(table, process, tmp_path)


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_builder_leaves_the_older_file_and_resumes(recipe, table, tmp_path, fate):
    (tmp_path / "t.h5").write_text("older")
    with builder(recipe, tmp_path, "--workers", 1) as process:
        wait_until(lambda: len(pieces(tmp_path)) >= 5)
        workers = psutil.Process(process.pid).children()
        process.send_signal(fate)
        assert "Traceback" not in process.communicate(timeout=60)[1]
    wait_until(lambda: not any(map(alive, workers)))
    assert (tmp_path / "t.h5").read_text() == "older"
    kept = pieces(tmp_path)
    os.truncate(max(kept, key=os.path.getsize), 200)
    with builder(recipe, tmp_path, "--workers", 2) as process:
        err = assert_builds(table, process, tmp_path)
    # The kill may have cut one more piece short.
    assert len(kept) - int(re.search(r"resumed: reused (\d+)", err)[1]) in (1, 2)


def test_pieces_of_a_changed_recipe_are_not_mixed_in(recipe, table, tmp_path):
    other = recipe.with_name("other.toml")
    other.write_text(RECIPE.replace("dof = 8", "dof = 8.001"))
    with builder(other, tmp_path):
        wait_until(lambda: len(pieces(tmp_path)) >= 3)
    with builder(recipe, tmp_path) as process:
        assert "reused" not in assert_builds(table, process, tmp_path)


def test_a_passed_client_whose_workers_cannot_see_our_files(recipe, table, tmp_path):
    if not shutil.which("unshare") or subprocess.run(["unshare", "-m", "true"]).returncode:
        pytest.skip("needs a mount namespace to hide the files from the workers")
    hide = f'mount -t tmpfs none "{tmp_path}" && mount -t tmpfs none "{recipe.parent}" && exec "$@"'
    hidden = ["unshare", "-m", "sh", "-c", hide, "sh"]
    with (
        scheduler(prefix=hidden) as (_, address),
        worker(address, threads=2, prefix=hidden),
        connect(address) as client,
    ):
        assert client.submit(os.listdir, recipe.parent).result() == []
        assert cogtables.build(recipe, tmp_path / "t.h5", client=client).checksum == table.checksum
        assert client.submit(os.listdir, tmp_path).result() == []


@pytest.mark.parametrize("protocol", ["tcp", "tls"])
def test_a_running_scheduler(recipe, table, tmp_path, tmp_path_factory, protocol):
    if protocol == "tls" and not shutil.which("openssl"):
        pytest.skip("needs openssl to make a certificate")
    env = tls_settings(tmp_path_factory.mktemp("tls")) if protocol == "tls" else {}
    with scheduler(protocol=protocol, env=env) as (_, address), ExitStack() as stack:
        for _ in range(2):
            stack.enter_context(worker(address, "--protocol", protocol, env=env))
        with builder(recipe, tmp_path, "--scheduler", address, env=env) as process:
            assert_builds(table, process, tmp_path)
        if protocol == "tls":
            with builder(recipe, tmp_path, "--scheduler", address) as process:
                assert "certificates" in process.communicate(timeout=60)[1]


def test_a_scheduler_that_dies_takes_one_line_to_say(recipe, tmp_path):
    with (
        scheduler() as (doomed, address),
        worker(address),
        builder(recipe, tmp_path, "--scheduler", address) as process,
    ):
        wait_until(lambda: pieces(tmp_path))
        doomed.kill()
        lines = process.communicate(timeout=90)[1].splitlines()
    (line,) = (line for line in lines if not line.startswith("waiting for workers"))
    assert line.startswith(f"cogtables: error: lost the Dask scheduler at {address}")
    assert pieces(tmp_path)


def test_slurm(slurm, recipe, table, tmp_path):
    script = [TESTS.parent / "scripts/slurm-build", recipe, "-o", tmp_path / "t.h5"]
    env = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(PACKAGE.parent)}
    with subprocess.Popen(script, env=env, text=True, **PIPES) as process:
        wait_until(lambda: pieces(tmp_path) or process.poll() is not None)
        family = psutil.Process(process.pid).children() if process.poll() is None else []
        names = {member.name() for member in family}
        assert_builds(table, process, tmp_path)
    assert names >= {"munged", "slurmctld", "slurmd"}
    assert not any(map(alive, family))


def test_a_dry_run_writes_nothing_and_is_near_the_truth(recipe, table, tmp_path, capsys):
    assert main(["build", str(recipe), "-o", str(tmp_path / "t.h5"), "--dry-run"]) == 0
    megabytes = float(re.search(r"size +about ([\d.]+) MB", capsys.readouterr().out)[1])
    assert 1 / 3 < megabytes * 1e6 / table.path.stat().st_size < 3
    assert not os.listdir(tmp_path)


def test_verify_passes_a_good_table_and_fails_a_wrong_one(table, tmp_path, capsys):
    flags = ["--seed", "5", "--points", "300", "--workers", "1"]
    assert main(["verify", str(table.path), *flags, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["ok"], report["seed"], report["checksum"]) == (True, 5, table.checksum)
    assert all(0 <= found["error"] <= found["bound"] for found in report["findings"])

    arrays = table.content.arrays
    wrong = {path: array + 0.1 for path, array in arrays.items() if path.startswith("splines/")}
    format.write(tmp_path / "wrong.h5", replace(table.content, arrays=arrays | wrong))
    assert main(["verify", str(tmp_path / "wrong.h5"), *flags]) == 1
    assert "EXCEEDED at x = " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "-o OUT"),
        (["-o", "t.h5", "--workers", "0"], "at least 1"),
        (["-o", "t.h5", "--workers", "2", "--scheduler", ""], "not both"),
        (["-o", "missing/t.h5"], "no folder"),
    ],
)
def test_mistaken_flags(recipe, tmp_path, monkeypatch, capsys, flags, words):
    monkeypatch.chdir(tmp_path)
    assert main(["build", str(recipe), *flags]) == 1
    assert words in capsys.readouterr().err
    assert not os.listdir(tmp_path)
