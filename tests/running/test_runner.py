import os
import subprocess

import distributed
import psutil
import pytest
import tasks
from processes import alive, python, wait_until

from cogtables.errors import BuildError, InputError, InputTypeError, IntegrationError
from cogtables.tasks import runner
from cogtables.tasks.checkpoints import checkpoints_of
from cogtables.tasks.client import cluster_for
from cogtables.tasks.runner import running


@pytest.fixture(scope="module")
def client():
    with cluster_for(2, None) as cluster:
        cluster.client.wait_for_workers(2)
        yield cluster.client


def squares(run, function, arguments):
    results = sorted(run.map("squares", function, arguments), key=lambda pair: pair[0])
    return [result.item() for _, result in results]


def test_every_task_is_answered_once_through_a_bounded_window(client):
    known = client.cluster.scheduler.tasks
    with running(None, workers=None, client=client, progress=False) as run:
        results = run.map("squares", tasks.square, [(n,) for n in range(200)])
        seen = [(index, result.item(), len(known)) for index, result in results]
        assert squares(run, tasks.square, []) == []
    assert sorted(row[:2] for row in seen) == [(n, n * n) for n in range(200)]
    assert 4 <= max(row[2] for row in seen) <= 40
    assert client.submit(abs, -1).result() == 1


def test_a_tasks_own_error_ends_the_build_and_its_other_tasks(client):
    with (
        pytest.raises(IntegrationError, match=r"x = 0\.25"),
        running(None, workers=None, client=client, progress=False) as run,
    ):
        squares(run, tasks.diverge, [(n,) for n in range(10_000)])
    wait_until(lambda: not client.cluster.scheduler.tasks)


def test_resuming_computes_only_what_is_missing_or_cut_short(client, tmp_path, capsys):
    output, arguments = tmp_path / "t.h5", [(n, str(tmp_path)) for n in range(6)]
    with (
        pytest.raises(KeyboardInterrupt),
        running(output, workers=None, client=client, progress=False) as run,
    ):
        squares(run, tasks.logged, arguments[:4])
        raise KeyboardInterrupt
    os.truncate(next(tmp_path.glob("*/*.piece")), 100)
    with running(output, workers=None, client=client, progress=False) as run:
        assert squares(run, tasks.logged, arguments) == [0, 1, 4, 9, 16, 25]
    assert len((tmp_path / "log").read_text().split()) == 4 + 3
    assert "reused 3 of 6 tasks" in capsys.readouterr().err
    assert os.listdir(tmp_path) == ["log"]


def test_a_task_outlives_more_workers_than_dask_allows(client, tmp_path, monkeypatch):
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 1)
    with running(None, workers=None, client=client, progress=False) as run:
        assert squares(run, tasks.die, [(str(tmp_path), 2)]) == [49]


def test_a_task_that_kills_every_worker_fails_the_build(client, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "MAX_LOSSES", 2)
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)
    with (
        pytest.raises(BuildError, match=r"lost 2 times.*memory"),
        running(None, workers=None, client=client, progress=False) as run,
    ):
        squares(run, tasks.die, [(str(tmp_path), 1000)])


def test_a_local_worker_that_crashes_is_quoted():
    with (
        pytest.raises(BuildError, match=r"(?s)status 3.*out of luck"),
        running(None, workers=1, client=None, progress=False) as run,
    ):
        squares(run, tasks.crash, [()])


def test_bad_arguments_are_named(client):
    for workers, given, error, words in [
        (0, None, InputError, "at least 1, not 0"),
        (1.5, None, InputError, "whole number"),
        (2, client, InputError, "not both"),
        (None, "a name", InputTypeError, "Client"),
    ]:
        with pytest.raises(error, match=words):
            running(None, workers=workers, client=given, progress=False).__enter__()
    with pytest.raises(ValueError, match="No clients found"):
        distributed.default_client()


SCRIPT = """
import pathlib, resource, sys, tasks
from cogtables.tasks.runner import running
with running(pathlib.Path("t.h5"), workers={}, client=None, progress=True) as run:
    {}
"""


def script(folder, line, workers=1):
    """A user's script, with no `__main__` guard."""
    (folder / "script.py").write_text(SCRIPT.format(workers, line))
    return python("script.py", cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def test_a_plain_script_runs_once_and_quietly(tmp_path):
    with script(tmp_path, "print(*run.map('one', tasks.blas_threads, [()]))") as process:
        out, err = process.communicate()
    assert out.count("(0, array([1") == 1
    assert [line for line in err.splitlines() if "waiting for workers" not in line] == []
    assert os.listdir(tmp_path) == ["script.py"]


def test_a_full_disk_is_a_clear_error(tmp_path):
    line = "resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); "
    with script(tmp_path, line + "list(run.map('one', tasks.square, [(1,)]))") as process:
        assert "BuildError: cannot write checkpoints to" in process.communicate()[1]


def test_a_builder_keeps_to_loopback_and_a_kill_leaves_no_worker_or_lock(tmp_path):
    line = "list(run.map('slow', tasks.process_id, [(n, 0.2) for n in range(1000)]))"
    with script(tmp_path, line, workers=2) as process:
        builder = psutil.Process(process.pid)
        wait_until(lambda: len(builder.children()) == 2)
        family = [builder, *builder.children()]

        def listening(member):
            return {s.laddr.ip for s in member.net_connections() if s.status == "LISTEN"}

        wait_until(lambda: all(map(listening, family)) and len(list(tmp_path.glob("*/*"))) > 4)
        assert [listening(member) for member in family] == [{"127.0.0.1"}] * 3
        with pytest.raises(BuildError, match="another build"):
            running(tmp_path / "t.h5", workers=1, client=None, progress=False).__enter__()
    wait_until(lambda: not any(map(alive, family)), seconds=20)
    with checkpoints_of(tmp_path / "t.h5"):
        pass
    assert os.listdir(tmp_path) == ["script.py"]
