"""Workers as jobs of a batch system, through dask-jobqueue and its configuration."""

import asyncio
import logging
import math
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..errors import BuildError, InputError, require
from ..files.progress import say
from .client import KEEP_MEMORY, NO_DASHBOARD, worker_count

SYSTEMS = {"slurm": "SLURMCluster", "htcondor": "HTCondorCluster", "pbs": "PBSCluster"}
RETRY_SECONDS = 30.0


@contextmanager
def batch_client(system: str, workers: int | None) -> Iterator[Any]:
    """A client of enough jobs to hold `workers` processes, or of one. They end with the block."""
    jobqueue = require("dask_jobqueue", "batch")
    distributed = require("distributed", "batch")
    settings = require("dask", "batch").config.get(f"jobqueue.{system}")
    needed = ["cores", "memory"] + ["disk"] * (system == "htcondor")
    if missing := [key for key in needed if settings.get(key) is None]:
        raise InputError(
            f"Dask's configuration must give the {' and '.join(missing)} of a {system} job: set "
            f"jobqueue.{system}.{missing[0]} in ~/.config/dask/jobqueue.yaml, "
            f"or DASK_JOBQUEUE__{system.upper()}__{missing[0].upper()} in the environment"
        )
    # Tasks hold the GIL for much of their time, so a core needs a process of its own.
    processes = settings.get("processes") or settings["cores"]
    options = settings.get("scheduler-options") or {}
    options = {key.replace("-", "_"): value for key, value in options.items()}
    prologue = [f"export {name}={value}" for name, value in KEEP_MEMORY.items()]
    security = distributed.Security()
    count = worker_count(workers, default=1)
    kind = getattr(jobqueue, SYSTEMS[system])
    try:
        jobs = math.ceil(count / processes)
        cluster = kind(
            job_cls=_closing_properly(kind.job_cls),
            processes=processes,
            job_script_prologue=prologue + (settings.get("job-script-prologue") or []),
            scheduler_options=options if "dashboard_address" in options else NO_DASHBOARD | options,
            security=security if security.require_encryption else None,
            silence_logs=logging.CRITICAL,
        )
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot use Dask's settings for jobqueue.{system}: {error}") from error
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        try:
            cluster.sync(_submit, cluster, jobs)
        except (OSError, RuntimeError, ValueError) as error:
            command = cluster.job_cls.submit_command
            raise BuildError(f"cannot submit a {system} job with {command}: {error}") from error
        keeper = asyncio.run_coroutine_threadsafe(_keep(cluster, jobs), cluster.loop.asyncio_loop)
        try:
            yield client
        finally:
            keeper.cancel()


def _closing_properly(job_class: Any) -> type:
    """dask-jobqueue never marks a job as closed, so after an error Dask fails an assertion."""

    class Job(job_class):
        async def close(self) -> None:
            await super().close()
            self.status = require("distributed", "batch").Status.closed

    return Job


async def _submit(cluster: Any, jobs: int) -> None:
    # `scale` would submit in the background, where a refusal reaches no one. It would also reuse
    # the name of a lost job, for which Dask may then cancel the new one.
    while len(cluster.worker_spec) < jobs:
        cluster.worker_spec[f"cogtables-{secrets.token_hex(6)}"] = cluster.new_spec
    await cluster


async def _keep(cluster: Any, jobs: int) -> None:
    """Replace each job whose workers have all left, as at its wall time. Dask does not."""
    dask = require("dask", "batch")
    grace = dask.utils.parse_timedelta(dask.config.get("distributed.deploy.lost-worker-timeout"))
    last_seen: dict[str, float] = {}
    while True:
        await asyncio.sleep(0.5)
        now = time.monotonic()
        for worker in cluster.scheduler.workers.values():
            # The processes of the job NAME are NAME-0, NAME-1 and so on, or NAME if there is one.
            names = {str(worker.name), str(worker.name).rpartition("-")[0]}
            last_seen |= {name: now for name in names if name in cluster.worker_spec}
        gone = {job for job, seen in last_seen.items() if now - seen > grace}
        last_seen = {job: seen for job, seen in last_seen.items() if job not in gone}
        try:
            await cluster.scale_down(gone)
            await _submit(cluster, jobs)
        except (OSError, RuntimeError, ValueError) as error:
            say(f"cannot replace a job, and will try again in {RETRY_SECONDS:g} s: {error}")
            await asyncio.sleep(RETRY_SECONDS)
