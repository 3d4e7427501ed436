"""One recipe gives one table, wherever it is built and whatever is killed on the way."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from dataclasses import replace

import psutil
import pytest
from conftest import need
from processes import PACKAGE, TESTS, alive, python, scheduler, tls_settings, wait_until, worker

import cogtables
from cogtables.cli import main
from cogtables.produce.estimate import Estimate, estimate
from cogtables.table import format
from cogtables.tasks.client import cluster_for, connect

RECIPE = """
estimators = ["xg2r"]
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
def client():
    """Of one worker that the tests share, since starting one takes as long as a build."""
    with cluster_for(1, None) as cluster:
        yield cluster.client


@pytest.fixture(scope="module")
def table(recipe, client):
    """The table that one undisturbed worker builds."""
    return cogtables.build(recipe, recipe.with_name("quick.h5"), client=client)


@pytest.fixture
def build_here(recipe, client, table, tmp_path, capsys):
    """Runs the command in this process, checks its table, and gives its standard error."""

    def build():
        flags = ["-o", str(tmp_path / "t.h5"), "--scheduler", client.scheduler.address]
        assert main(["build", str(recipe), *flags]) == 0
        return assert_wrote(table, tmp_path, *capsys.readouterr())

    return build


def builder(recipe, folder, *flags, **options):
    return python(
        "-m", "cogtables", "build", recipe, "-o", folder / "t.h5", *flags, **PIPES, **options
    )


def pieces(folder):
    return list(folder.glob("t.h5.checkpoints/*.piece"))


def assert_builds(table, process, folder):
    out, err = process.communicate(timeout=600)
    assert process.returncode == 0, err
    assert_wrote(table, folder, out, err)


def assert_wrote(table, folder, out, err):
    assert f"checksum {table.checksum}" in out
    assert cogtables.load(folder / "t.h5").checksum == table.checksum
    assert os.listdir(folder) == ["t.h5"]
    assert "Traceback" not in err
    return err


def test_two_workers_that_are_killed_and_a_second_build(recipe, table, tmp_path, capsys):
    with builder(recipe, tmp_path, "--workers", 2) as process:
        wait_until(lambda: pieces(tmp_path))
        workers = psutil.Process(process.pid).children()
        assert len(workers) == 2
        for victim in workers:
            victim.kill()
        assert main(["build", str(recipe), "-o", str(tmp_path / "t.h5")]) == 1
        assert "another build is writing" in capsys.readouterr().err
        assert_builds(table, process, tmp_path)


@pytest.mark.slow
def test_sheets_of_nodes_are_the_same_on_one_worker_and_on_two(client, tmp_path):
    """Those of xg2 come from matrix products, which BLAS could round in several ways."""
    (recipe := tmp_path / "xg2.toml").write_text(RECIPE.replace("xg2r", "xg2"))
    one = cogtables.build(recipe, tmp_path / "one.h5", client=client)
    assert cogtables.build(recipe, tmp_path / "two.h5", workers=2).checksum == one.checksum


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_builder_leaves_the_older_file_and_resumes(recipe, build_here, tmp_path, fate):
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
    err = build_here()
    # The kill may have cut one more piece short.
    assert len(kept) - int(re.search(r"resumed: reused (\d+)", err)[1]) in (1, 2)


def test_pieces_of_a_changed_recipe_are_not_mixed_in(recipe, client, build_here, tmp_path):
    other = recipe.with_name("other.toml")
    other.write_text(RECIPE.replace("dof = 8", "dof = 8.001"))
    with builder(other, tmp_path, "--scheduler", client.scheduler.address):
        wait_until(lambda: len(pieces(tmp_path)) >= 3)
    assert "reused" not in build_here()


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


def test_a_running_scheduler_with_tls(recipe, table, tmp_path, tmp_path_factory, capsys):
    need(shutil.which("openssl"), "openssl to make a certificate")
    env = tls_settings(tmp_path_factory.mktemp("tls"))
    with (
        scheduler(protocol="tls", env=env) as (_, address),
        worker(address, "--protocol", "tls", env=env),
        builder(recipe, tmp_path, "--scheduler", address, env=env) as process,
    ):
        assert_builds(table, process, tmp_path)
        assert main(["verify", str(table.path), "--scheduler", address]) == 1
        assert "certificates" in capsys.readouterr().err


def test_a_scheduler_that_dies_takes_one_line_to_say(recipe, tmp_path):
    with (
        scheduler() as (doomed, address),
        worker(address),
        builder(recipe, tmp_path, "--scheduler", address) as process,
    ):
        wait_until(lambda: pieces(tmp_path))
        doomed.kill()
        lines = process.communicate(timeout=90)[1].splitlines()
    *others, last = (line for line in lines if not line.startswith("waiting for workers"))
    assert others == []
    assert last.startswith(f"cogtables: error: lost the Dask scheduler at {address}")
    assert pieces(tmp_path)


@pytest.mark.slow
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


@pytest.mark.slow
def test_slurm_jobs_that_die_at_once(slurm, recipe, tmp_path):
    script = [TESTS.parent / "scripts/slurm-build", recipe, "-o", tmp_path / "t.h5"]
    env = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(PACKAGE.parent)}
    env["DASK_JOBQUEUE__SLURM__PYTHON"] = "/no/python"
    done = subprocess.run(script, env=env, text=True, timeout=300, **PIPES)
    assert done.returncode == 1
    assert re.search(r"error: job \d+ ended .*dask-worker-\d+\.err ends: .*/no/python", done.stderr)


def test_a_dry_run_writes_nothing_and_is_near_the_truth(recipe, table, tmp_path, capsys):
    assert main(["build", str(recipe), "-o", str(tmp_path / "t.h5"), "--dry-run"]) == 0
    out = capsys.readouterr().out
    megabytes = float(re.search(r"size +about ([\d.]+) MB", out)[1])
    assert 1 / 2 < megabytes * 1e6 / table.path.stat().st_size < 2
    assert "stop at that limit" not in out
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(("size", "odds"), [(505e6, "will probably"), (150e6, "may")])
def test_a_dry_run_names_the_size_limit(tmp_path, monkeypatch, capsys, size, odds):
    monkeypatch.setattr("cogtables.produce.estimate.estimate", lambda _: Estimate(1, 1.0, size))
    (recipe := tmp_path / "limited.toml").write_text(f"max_megabytes = 200\n{RECIPE}")
    assert main(["build", str(recipe), "--dry-run"]) == 0
    out = capsys.readouterr().out
    assert "200 MB, the recipe's max_megabytes" in out
    assert f"The build {odds} stop at that limit" in out


@pytest.mark.slow
@pytest.mark.parametrize("law", ["gaussian", "mixture", "student"])
def test_a_dry_run_has_the_size_of_a_starting_recipe_within_two(client, tmp_path, capsys, law):
    assert main(["init", "--law", law]) == 0
    text = re.sub("estimators = .*", 'estimators = ["xg2"]', capsys.readouterr().out)
    if law == "mixture":  # as it stands, it takes minutes to build
        text = re.sub(r"(?m)^(logpdf|cdf) = \S+", r"\1 = 1e-5", text)
    (recipe := tmp_path / "init.toml").write_text(text)
    size = cogtables.build(recipe, tmp_path / "t.h5", client=client).path.stat().st_size
    assert 1 / 2 < estimate(recipe).size_bytes / size < 2


def test_verify_passes_a_good_table_and_fails_a_wrong_one(table, client, tmp_path, capsys):
    flags = ["--seed", "5", "--points", "300", "--scheduler", client.scheduler.address]
    assert main(["verify", str(table.path), *flags, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["ok"], report["seed"], report["checksum"]) == (True, 5, table.checksum)
    assert all(0 <= found["error"] <= found["bound"] for found in report["findings"])
    assert "sigma" in report["findings"][0]["point"]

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


@pytest.mark.parametrize(
    ("argv", "missing", "extra"),
    [
        (["build", "unread.toml", "-o", "t.h5"], "distributed", "produce"),
        (["build", "unread.toml", "-o", "t.h5"], "threadpoolctl", "produce"),
        (["build", "unread.toml", "--dry-run"], "threadpoolctl", "produce"),
        (["build", "unread.toml", "-o", "t.h5", "--cluster", "pbs"], "dask_jobqueue", "batch"),
        (["verify", "unread.h5"], "distributed", "produce"),
    ],
)
def test_a_missing_extra_is_named_before_any_work(monkeypatch, capsys, argv, missing, extra):
    monkeypatch.setitem(sys.modules, missing, None)
    assert main(argv) == 1
    assert f"pip install '.[{extra}]'" in capsys.readouterr().err
