"""Batch systems, with stand-ins for their commands. test_processes.py runs a real Slurm."""

import os
import shutil
import sys
from contextlib import suppress

import dask
import dask_jobqueue  # noqa: F401 (it brings the defaults of its configuration)
import psutil
import pytest
import tasks
from processes import LOOPBACK_ONLY, PACKAGE, TESTS, tls_settings, wait_until

from cogtables.errors import BuildError, InputError
from cogtables.tasks.batch import batch_client
from cogtables.tasks.runner import running


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Puts a shell script of a given name first on the PATH."""
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)

    def install(name, text):
        (tmp_path / name).write_text(f"#!/bin/sh\n{text}\n")
        (tmp_path / name).chmod(0o755)

    return install


def configured(system, **settings):
    settings = {"cores": 2, "memory": "2GB", "scheduler-options": {"host": "127.0.0.1"}} | settings
    return dask.config.set({f"jobqueue.{system}.{key}": value for key, value in settings.items()})


@pytest.mark.parametrize(
    ("system", "submit", "reply", "cancel", "settings", "directive"),
    [
        ("pbs", "qsub", "7.server", "qdel", {"queue": "long"}, "#PBS -q long"),
        (
            "htcondor",
            "condor_submit",
            "1 job(s) submitted to cluster 7.",
            "condor_rm",
            {"disk": "1GB"},
            "MY.DaskWorkerDisk = 1000000000",
        ),
    ],
)
def test_job_scripts(command, tmp_path, system, submit, reply, cancel, settings, directive):
    command(submit, f"cp $1 job.$$; echo '{reply}'")
    command(cancel, "echo $1 > cancelled.$$")
    settings = settings | {"job-script-prologue": ["module load python"]}
    with configured(system, **settings), batch_client(system, 5) as client:
        scripts = [path.read_text() for path in tmp_path.glob("job.*")]
        assert len(scripts) == 3
        for script in scripts:
            assert directive in script and "module load python" in script
            worker = f"{sys.executable} -m distributed.cli.dask_worker {client.scheduler.address}"
            assert worker in script
            assert "--nthreads 1" in script and "--nworkers 2" in script
        assert client.cluster.scheduler.http_server.address == "127.0.0.1"
    assert len(list(tmp_path.glob("cancelled.*"))) == 3


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_jobs_get_the_tls_settings(command, tmp_path):
    command("qsub", "cp $1 job; echo 7")
    command("qdel", "")
    tls = dask.config.collect_env(tls_settings(tmp_path))["distributed"]["comm"]
    settings = {"distributed.comm.require-encryption": True}
    settings["distributed.comm.tls"] = dask.config.merge(
        dask.config.get("distributed.comm.tls"), tls["tls"]
    )
    with dask.config.set(settings), configured("pbs"), batch_client("pbs", None):
        script = (tmp_path / "job").read_text()
    assert "dask_worker tls://127.0.0.1:" in script
    assert f"--tls-key {tmp_path}/key.pem" in script


def test_missing_settings_are_named():
    with configured("htcondor", memory=None, disk=None), pytest.raises(InputError) as error:
        batch_client("htcondor", 1).__enter__()
    assert "memory and disk" in str(error.value)
    assert "DASK_JOBQUEUE__HTCONDOR__MEMORY" in str(error.value)


def test_a_refused_job_is_an_error(command):
    command("qsub", "echo unknown queue >&2; exit 1")
    with configured("pbs"), pytest.raises(BuildError, match=r"(?s)qsub.*unknown queue"):
        batch_client("pbs", 1).__enter__()


@pytest.mark.parametrize("cores", [1, 2])
def test_jobs_that_reach_their_wall_time_are_replaced(command, tmp_path, monkeypatch, cores):
    monkeypatch.setenv("PYTHONPATH", f"{PACKAGE.parent}{os.pathsep}{TESTS}")
    command("sbatch", "cp $1 job; sh job >/dev/null 2>&1 & echo $! | tee -a submitted")
    command("scancel", "")

    def jobs():
        return [int(job) for job in (tmp_path / "submitted").read_text().split()]

    def expire():
        with suppress(psutil.NoSuchProcess):
            job = psutil.Process(jobs()[-1])
            for process in [job, *job.children(recursive=True)]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()

    with (
        configured("slurm", cores=cores, worker_extra_args=LOOPBACK_ONLY),
        dask.config.set({"distributed.deploy.lost-worker-timeout": "1s"}),
        batch_client("slurm", None) as client,
        running(None, workers=None, client=client, progress=False) as run,
    ):
        results = {}
        try:
            for index, result in run.map(
                "squares", tasks.square, [(n, 0.15 * cores) for n in range(12)]
            ):
                results[index] = result.item()
                if len(results) == 6:
                    expire()
                    wait_until(lambda: len(jobs()) == 2)
        finally:
            expire()
    assert results == {n: n * n for n in range(12)}
    assert len(jobs()) == 2
