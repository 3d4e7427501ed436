"""Batch systems, with stand-ins for their commands. test_processes.py runs a real Slurm."""

import os
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from itertools import pairwise

import dask
import psutil
import pytest
import tasks
from common import FIXTURES, ROOT
from conftest import need
from processes import LOOPBACK_ONLY, PACKAGE, TESTS, python, tls_settings, wait_until

from cogtables.errors import BuildError
from cogtables.tasks import jobs, watch
from cogtables.tasks.batch import batch_cluster, import_jobqueue
from cogtables.tasks.runner import running

# A system's commands to submit, cancel and list jobs, and its reply to a job with the number $n.
COMMANDS = {
    "slurm": ("sbatch", "scancel", "squeue", "Submitted batch job $n"),
    "pbs": ("qsub", "qdel", "qstat", "$n.server"),
    "htcondor": ("condor_submit", "condor_rm", "condor_q", "1 job(s) submitted to cluster $n."),
}
RUN_JOB = "sh job.$n > slurm-$n.out 2>&1 & echo $! > pid.$n"
LIST_RUNNING = """
for file in pid.*; do
    case $(ps -o stat= -p $(cat $file)) in ""|Z*) ;; *) echo ${file#pid.};; esac
done"""


class StandIn:
    """Scripts in place of every batch system's commands. They number the jobs from 1."""

    def __init__(self, folder):
        self.folder = folder
        for system in COMMANDS:
            self.install(system)

    def install(self, system="slurm", *, before="", after="", listing="seq 100"):
        submit, cancel, queue, reply = COMMANDS[system]
        number = "echo >> calls; n=$(($(wc -l < calls)))"
        for name, text in {
            submit: f'{number}\n{before}\ncp $1 new; mv new job.$n\n{after}\necho "{reply}"',
            cancel: "echo $1 >> cancelled",
            queue: f"echo >> questions\n{listing}",
        }.items():
            (self.folder / name).write_text(f"#!/bin/sh\n{text}\n")
            (self.folder / name).chmod(0o755)

    def lines(self, name):
        return (
            (self.folder / name).read_text().splitlines() if (self.folder / name).exists() else []
        )

    def scripts(self, count):
        wait_until(lambda: len(list(self.folder.glob("job.*"))) >= count)
        return [path.read_text() for path in self.folder.glob("job.*")]

    def kill_jobs(self):
        for path in self.folder.glob("pid.*"):
            with suppress(psutil.NoSuchProcess):
                job = psutil.Process(int(path.read_text()))
                for process in [job, *job.children(recursive=True)]:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
            path.unlink()


@pytest.fixture
def batch(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PYTHONPATH", f"{PACKAGE.parent}{os.pathsep}{TESTS}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(jobs, "POLL_SECONDS", 0.02)
    monkeypatch.setattr(jobs, "QUEUE_SECONDS", 0.1)
    monkeypatch.setattr(watch, "POLL_SECONDS", 0.1)
    yield (stand_in := StandIn(tmp_path))
    stand_in.kill_jobs()


@contextmanager
def cluster_of(system="slurm", workers=None, cores=1, **settings):
    import_jobqueue()
    settings = {
        "cores": cores,
        "memory": "2GB",
        "scheduler-options": {"host": "127.0.0.1"},
        "worker-extra-args": LOOPBACK_ONLY + ["--no-nanny"] * (cores == 1),
        **({"disk": "1GB"} if system == "htcondor" else {}),
    } | settings
    with (
        dask.config.set({f"jobqueue.{system}.{key}": value for key, value in settings.items()}),
        batch_cluster(system, workers) as cluster,
    ):
        yield cluster


def squares(cluster, count=1, seconds=0.0):
    with running(None, workers=None, client=cluster, progress=False) as run:
        for index, result in run.map("", tasks.square, [(n, seconds) for n in range(count)]):
            assert result == index**2
            yield index


@pytest.mark.parametrize(
    ("system", "settings", "directive"),
    [
        ("pbs", {"queue": "long"}, "#PBS -q long"),
        ("htcondor", {}, "MY.DaskWorkerDisk = 1000000000"),
    ],
)
def test_job_scripts(batch, system, settings, directive):
    settings = settings | {"job-script-prologue": ["module load python"]}
    with cluster_of(system, 5, cores=2, **settings) as cluster:
        for script in batch.scripts(3):
            assert directive in script and "module load python" in script
            assert f"{sys.executable} -m distributed.cli.dask_worker {cluster.address}" in script
            assert "--nthreads 1" in script and "--nworkers 2" in script
        assert cluster.client.cluster.scheduler.http_server.address == "127.0.0.1"
        # Jobs may wait in the queue for as long as they must.
        wait_until(lambda: len(batch.lines("questions")) > jobs.MAX_ATTEMPTS)
    assert len(batch.lines("calls")) == len(set(batch.lines("cancelled"))) == 3


@pytest.mark.parametrize("one_file", [False, True])
def test_jobs_start_with_tls(batch, tmp_path, one_file):
    need(shutil.which("openssl"), "openssl to make a certificate")
    batch.install(after=RUN_JOB, listing=LIST_RUNNING)
    tls = dask.config.collect_env(tls_settings(tmp_path, one_file))["distributed"]["comm"]["tls"]
    tls = dask.config.merge(dask.config.get("distributed.comm.tls"), tls)
    settings = {"distributed.comm.require-encryption": True, "distributed.comm.tls": tls}
    with dask.config.set(settings), cluster_of() as cluster:
        assert list(squares(cluster)) == [0]
    assert "dask_worker tls://127.0.0.1:" in batch.scripts(1)[0]


def test_a_refused_first_job_is_an_error(batch):
    batch.install("pbs", before="echo unknown queue >&2; exit 1")
    with pytest.raises(BuildError, match=r"qsub: unknown queue$"), cluster_of("pbs", 4) as cluster:
        list(squares(cluster))
    assert len(batch.lines("calls")) == 1


def test_a_submit_limit_is_said_once_and_retried_ever_more_slowly(batch, monkeypatch, capsys):
    monkeypatch.setattr(jobs, "FIRST_RETRY_SECONDS", 0.1)
    batch.install(before="touch at.$n; case $n in [2-5]) echo at the limit >&2; exit 1; esac")
    with cluster_of(workers=3) as cluster:
        batch.scripts(3)
        cluster.check()
    times = [(batch.folder / f"at.{n}").stat().st_mtime for n in range(2, 7)]
    for refusals, (before, after) in enumerate(pairwise(times)):
        assert after - before > 0.09 * 2**refusals
    assert capsys.readouterr().err.count("sbatch: at the limit") == 1
    assert sorted(batch.lines("cancelled")) == ["1", "6", "7"]


@pytest.mark.parametrize("cores", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_jobs_that_reach_their_wall_time_are_replaced(batch, monkeypatch, capsys, cores):
    """The first replacement is refused, as when the old job still counts against a limit."""
    monkeypatch.setattr(jobs, "FIRST_RETRY_SECONDS", 0.1)
    batch.install(before="[ $n != 2 ] || exit 1", after=RUN_JOB, listing=LIST_RUNNING)
    done = []
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "0.3s"}),
        cluster_of(cores=cores) as cluster,
    ):
        for index in squares(cluster, 16, seconds=0.05):
            done.append(index)
            if len(done) == 2:
                batch.kill_jobs()
    assert sorted(done) == list(range(16))
    assert batch.lines("cancelled") == ["1", "3"]
    assert capsys.readouterr().err.count("cannot submit") == 1


def test_jobs_that_die_at_once_are_an_error_that_quotes_the_log(batch, tmp_path):
    batch.install(after=RUN_JOB, listing=LIST_RUNNING)
    with pytest.raises(BuildError) as error, cluster_of(python="/no/python") as cluster:
        list(squares(cluster))
    assert error.match(f"job 3 ended before .* {tmp_path}/slurm-3.out ends: .*/no/python")
    assert len(batch.lines("calls")) == 3


@pytest.mark.parametrize(
    ("system", "directory", "log"),
    [
        ("slurm", "logs", "logs/dask-worker-3.err"),
        ("pbs", "logs", "logs/3.*ER"),
        ("pbs", None, "dask-worker.e3"),
        ("htcondor", "logs", "logs/worker-3.0.err"),
        ("htcondor", None, "set log-directory"),
    ],
)
def test_each_systems_log_is_named(batch, system, directory, log):
    batch.install(system, listing="echo Job ID; echo 33.server 1 2 3")
    with (
        pytest.raises(BuildError) as error,
        cluster_of(system, **{"log-directory": directory}) as cluster,
    ):
        cluster.keepers[0].result(timeout=60)
    assert log in str(error.value)


def test_a_build_goes_on_without_the_jobs_that_keep_failing(batch, monkeypatch):
    monkeypatch.setattr(jobs, "say", (said := []).append)
    batch.install(listing="echo 1")
    with cluster_of(workers=2) as cluster:
        wait_until(lambda: said)
        cluster.check()
    assert "going on with one job fewer: job 4 ended" in said[0]
    assert batch.lines("cancelled") == ["2", "3", "4", "1"]


def test_jobs_are_kept_while_the_queue_cannot_be_listed(batch, capsys):
    batch.install(listing="exit 1")
    with cluster_of():
        wait_until(lambda: len(batch.lines("questions")) > jobs.MAX_ATTEMPTS)
    assert len(batch.lines("calls")) == 1
    assert capsys.readouterr().err.count("cannot list the queue") == 1


@pytest.mark.parametrize(
    ("command", "fate", "said"),
    [
        (["build", ROOT / "grids/student.toml", "-o", "t.h5"], signal.SIGINT, ["interrupted"]),
        (["verify", FIXTURES / "general_v1.h5"], signal.SIGINT, ["interrupted"]),
        (["verify", FIXTURES / "general_v1.h5"], signal.SIGTERM, []),
    ],
)
def test_an_interruption_cancels_the_jobs_and_is_no_success(batch, tmp_path, command, fate, said):
    settings = "{cores: 1, memory: 2GB, scheduler-options: {host: 127.0.0.1}}"
    (tmp_path / "jobqueue.yaml").write_text(f"jobqueue: {{slurm: {settings}}}")
    options = {"env": {"DASK_CONFIG": str(tmp_path / "jobqueue.yaml")}, "stderr": subprocess.PIPE}
    with python("-m", "cogtables", *command, "--cluster", "slurm", **options) as process:
        batch.scripts(1)
        process.send_signal(fate)
        lines = process.communicate(timeout=60)[1].splitlines()
    assert process.returncode == 128 + fate
    assert lines == [f"cogtables: {words}" for words in said]
    assert batch.lines("cancelled") == ["1"]
