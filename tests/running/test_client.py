"""Clusters that somebody else started."""

import shutil
import signal
import socket
import time
from contextlib import ExitStack, contextmanager

import dask
import pytest
import tasks
from processes import PACKAGE, free_port, scheduler, wait_until, worker

from cogtables.errors import BuildError, InputError
from cogtables.tasks import runner, watch
from cogtables.tasks.client import Cluster, connect
from cogtables.version import __version__

MANY = [(n, 0.05) for n in range(10_000)]


@pytest.fixture(scope="module")
def without_package(tmp_path_factory):
    """A folder that, first on the path, makes the package impossible to import."""
    folder = tmp_path_factory.mktemp("hidden")
    (folder / "cogtables.py").write_text("raise ModuleNotFoundError('not installed')")
    return folder


@pytest.fixture(autouse=True)
def frequent_polls(monkeypatch):
    monkeypatch.setattr(watch, "POLL_SECONDS", 0.1)


@pytest.fixture(scope="module")
def shared(without_package):
    with scheduler(path=[without_package]) as (_, address), connect(address) as client:
        yield client


@pytest.fixture
def address(shared):
    """Of a scheduler with no workers."""
    wait_until(lambda: not shared.nthreads())
    return shared.scheduler.address


@contextmanager
def running_on(address):
    with (
        connect(address) as client,
        runner.running(None, workers=None, client=client, progress=False) as run,
    ):
        yield run


def test_tasks_have_one_blas_thread(address):
    with (
        worker(address, threads=2, env={"OPENBLAS_NUM_THREADS": "2"}),
        running_on(address) as run,
        connect(address) as client,
    ):
        client.wait_for_workers(1)
        if client.run(tasks.blas_threads).popitem()[1].max() == 1:
            pytest.skip("BLAS has one thread here in any case")
        overlapping = [(0.02 * n,) for n in range(8)]
        assert {found.max() for _, found in run.map("", tasks.blas_threads, overlapping)} == {1}


def test_a_late_worker_of_another_version_is_refused(address, tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "cogtables", ignore=shutil.ignore_patterns("*.h5"))
    (tmp_path / "cogtables/version.py").write_text("__version__ = '0.0.7'")
    with worker(address), running_on(address) as run:
        results = run.map("squares", tasks.square, MANY)
        next(results)
        with worker(address, path=[tmp_path]), pytest.raises(BuildError) as refusal:
            list(results)
    assert "cogtables 0.0.7" in str(refusal.value)
    assert f"cogtables {__version__}" in str(refusal.value)


def test_a_worker_without_the_package_is_refused(address, without_package):
    with (
        worker(address, path=[without_package]),
        running_on(address) as run,
        pytest.raises(BuildError, match=f"no cogtables.*{__version__}"),
    ):
        list(run.map("squares", tasks.square, MANY))


def test_waiting_for_workers_is_said_aloud(address, monkeypatch):
    monkeypatch.setattr(watch, "FIRST_NOTICE_SECONDS", 0.5)
    said = []
    with ExitStack() as late, running_on(address) as run:

        def hear(text):
            said.append(text)
            if len(said) == 1:
                late.enter_context(worker(address))

        monkeypatch.setattr(watch, "say", hear)
        assert dict(run.map("squares", tasks.square, [(3,)])) == {0: 9}
    assert f"waiting for workers to join {address}" in said[0]


def test_workers_that_pause_at_their_memory_limit_are_an_error(address, monkeypatch):
    monkeypatch.setattr(watch, "PAUSED_SECONDS", 0.2)
    with (
        worker(address, "--memory-limit", "50MB"),
        running_on(address) as run,
        pytest.raises(BuildError, match=r"every worker has paused .* 50 MB: raise it"),
    ):
        list(run.map("squares", tasks.square, MANY))


def test_tasks_move_on_from_a_worker_that_pauses(address, monkeypatch, capsys):
    monkeypatch.setattr(watch, "PAUSED_SECONDS", 0.2)
    with (
        worker(address, "--memory-limit", "500MB", env={"GREEDY": "600000000"}),
        worker(address),
        connect(address) as client,
        running_on(address) as run,
    ):
        client.wait_for_workers(2)
        results = dict(run.map("squares", tasks.greedy, [(n,) for n in range(4)]))
    assert results == {n: n * n for n in range(4)}
    assert capsys.readouterr().err.count("going on without the worker") == 1


def test_a_worker_that_the_scheduler_cannot_reach_is_named(address, monkeypatch):
    monkeypatch.setattr(watch, "PING_SECONDS", 1.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        claimed = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with (
            worker(address, "--contact-address", claimed, listen=f"tcp://127.0.0.1:{free_port()}"),
            running_on(address) as run,
            pytest.raises(BuildError, match=f"cannot connect to the worker at {claimed}.*firewall"),
        ):
            monkeypatch.setattr(runner, "patience", lambda: 0.2)
            list(run.map("squares", tasks.square, MANY))


def test_a_worker_that_answers_or_hangs_is_not_taken_for_unreachable(address, monkeypatch):
    monkeypatch.setattr(watch, "PING_SECONDS", 1.5)
    with worker(address) as process, connect(address) as client:
        future = client.submit(abs, -1)
        assert future.result() == 1
        watcher = watch.Watch(Cluster(client, address))
        watcher.check_delivery(future)
        process.send_signal(signal.SIGSTOP)
        time.sleep(0.2)  # for a last heartbeat to arrive
        watcher.check_delivery(future)


def test_an_unreachable_scheduler_is_an_error_within_the_stated_time():
    with socket.socket() as deaf, dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(BuildError, match=f"{address} within 1 s"):
            connect(address)


@pytest.mark.parametrize("address", ["", "tcp://127.0.0.1:port", "pigeon://127.0.0.1:1"])
def test_a_malformed_address_is_named(address):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        connect(address)


@pytest.mark.parametrize("fate", [signal.SIGKILL, signal.SIGSTOP])
def test_a_scheduler_that_dies_or_hangs_is_an_error(fate):
    with (
        scheduler() as (process, address),
        worker(address),
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),
        pytest.raises(BuildError, match=f"lost the Dask scheduler at {address}"),
        running_on(address) as run,
    ):
        for _ in run.map("squares", tasks.square, MANY):
            process.send_signal(fate)
