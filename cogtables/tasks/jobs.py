"""Keeps a number of worker jobs in a batch system: submits, replaces and cancels them.

dask-jobqueue writes each job's script and runs the commands, but its `scale` is not used. That
hides a refusal, submits the refused job again without a pause, and never asks if a job still lives.
"""

import asyncio
import getpass
import os
import re
import secrets
import shlex
import subprocess
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..errors import BuildError
from ..files.progress import say
from .client import configured_seconds

POLL_SECONDS = 0.5
QUEUE_SECONDS = 10.0  # between questions to the batch system, which all its users share
QUEUE_TIMEOUT_SECONDS = 30.0
FIRST_RETRY_SECONDS = 10.0  # after a refusal; each further one doubles the wait
LAST_RETRY_SECONDS = 300.0
MAX_ATTEMPTS = 3  # one job may meet a broken node, but three in a row have a common cause


@dataclass(frozen=True)
class System:
    """What we must know of a batch system, beyond what dask-jobqueue does."""

    cluster_class: str
    queue_command: str  # prints a line for each waiting or running job, starting with its number
    log_in_directory: str  # the pattern of a job's error log within `log-directory`
    log_by_default: str | None


SYSTEMS = {
    "slurm": System(
        "SLURMCluster",
        "squeue --all --noheader --format=%i --user={user}",
        "{name}-{number}.err",
        "slurm-{number}.out",
    ),
    "htcondor": System(
        "HTCondorCluster",
        "condor_q -constraint JobStatus!=5 -af ClusterId",  # 5 is "held", which never ends unaided
        "worker-{number}.0.err",
        None,
    ),
    "pbs": System("PBSCluster", "qstat -u {user}", "{number}.*ER", "{name}.e{number}"),
}


@dataclass
class Submission:
    job: Any  # of dask-jobqueue
    attempt: int  # 1, and one more for each job before it in a row whose workers never connected
    last_seen: float | None = None  # when one of its workers was last connected

    @property
    def number(self) -> str:
        return self.job.job_id.partition(".")[0]


class Jobs:
    """The jobs that serve one scheduler."""

    def __init__(self, cluster: Any, system: str, count: int) -> None:
        self._cluster, self._system = cluster, SYSTEMS[system]
        self._wanted = deque([1] * count)  # the attempt number of each job yet to be submitted
        self._submitted: dict[str, Submission] = {}
        self._accepted_one = self._queue_failed = False
        self._retry_seconds = self._next_submission = 0.0
        self._next_question = time.monotonic() + QUEUE_SECONDS

    def keep(self, closing: threading.Event) -> None:
        """Keep the jobs going until `closing` is set. Raises if there will be no workers."""
        try:
            while not closing.is_set():
                if self._wanted and time.monotonic() >= self._next_submission:
                    self._submit()
                else:
                    closing.wait(POLL_SECONDS)
                    self._replace_finished()
                    self._replace_failed()
        finally:
            self._cancel(list(self._submitted))

    def _submit(self) -> None:
        name, spec = f"cogtables-{secrets.token_hex(6)}", self._cluster.new_spec
        address = self._cluster.scheduler.contact_address or self._cluster.scheduler_address
        job = spec["cls"](address, name=name, **spec["options"])
        try:
            asyncio.run(job.start())
        except (OSError, RuntimeError, ValueError) as error:
            # Of a failed command, dask-jobqueue quotes standard error last.
            reason = " ".join((str(error).partition("stderr:")[2].strip() or str(error)).split())
            refusal = f"cannot submit a job with {job.submit_command.strip()}: {reason}"
            if not self._accepted_one:
                raise BuildError(refusal) from error
            if not self._retry_seconds:
                say(f"{refusal} (will keep trying, at growing intervals)")
            doubled = max(2 * self._retry_seconds, FIRST_RETRY_SECONDS)
            self._retry_seconds = min(doubled, LAST_RETRY_SECONDS)
            self._next_submission = time.monotonic() + self._retry_seconds
        else:
            self._submitted[name] = Submission(job, self._wanted.popleft())
            self._accepted_one, self._retry_seconds = True, 0.0

    def _replace_finished(self) -> None:
        """Replace each job whose workers have all left, as at its wall time."""
        now = time.monotonic()
        grace = configured_seconds("distributed.deploy.lost-worker-timeout")
        workers = [str(w["name"]) for w in list(self._cluster.scheduler_info["workers"].values())]
        # The processes of the job NAME are NAME-0, NAME-1 and so on, or NAME if there is one.
        connected = {*workers, *(worker.rpartition("-")[0] for worker in workers)}
        for name, submission in list(self._submitted.items()):
            if name in connected:
                submission.last_seen = now
            elif submission.last_seen is not None and now - submission.last_seen > grace:
                self._cancel([name])
                self._wanted.append(1)

    def _replace_failed(self) -> None:
        """Replace each job that has left the queue before any of its workers connected."""
        unseen = {name: each for name, each in self._submitted.items() if each.last_seen is None}
        if not unseen or time.monotonic() < self._next_question:
            return
        queued = self._queued()
        self._next_question = time.monotonic() + QUEUE_SECONDS
        for name, failed in unseen.items():
            if queued is None or failed.number in queued:
                continue
            self._cancel([name])
            event = f"job {failed.job.job_id} ended before its workers connected"
            if failed.attempt < MAX_ATTEMPTS:
                self._wanted.append(failed.attempt + 1)
                continue
            event += f", as did the {MAX_ATTEMPTS - 1} that it replaced. {self._log(failed)}"
            if not self._submitted and not self._wanted:
                raise BuildError(event)
            say(f"going on with one job fewer: {event}")

    def _queued(self) -> set[str] | None:
        """The numbers of our jobs that wait or run, or None if the batch system does not say."""
        # These variables would narrow what squeue lists.
        env = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
        try:
            command = shlex.split(self._system.queue_command.format(user=getpass.getuser()))
            listing = subprocess.run(
                command, env=env, capture_output=True, check=True, timeout=QUEUE_TIMEOUT_SECONDS
            )
        except (OSError, KeyError, subprocess.SubprocessError) as error:
            if not self._queue_failed:
                say(f"cannot list the queue, so a job that fails at once goes unnoticed: {error}")
            self._queue_failed = True
            return None
        return set(re.findall(r"^\s*(\d+)", listing.stdout.decode(errors="replace"), re.MULTILINE))

    def _log(self, failed: Submission) -> str:
        """A sentence on where the job's log is, with its last line if we can read it."""
        directory = failed.job.log_directory
        pattern = self._system.log_in_directory if directory else self._system.log_by_default
        if pattern is None:
            return "It has no log: set log-directory in Dask's configuration to get one"
        folder = Path(directory or "").absolute()
        pattern = pattern.format(name=failed.job.job_name, number=failed.number)
        path = next(folder.glob(pattern), folder / pattern)
        with suppress(OSError, IndexError):
            last_line = path.read_text(errors="replace").strip().splitlines()[-1]
            return f"Its log {path} ends: {last_line}"
        return f"See its log, {path}"

    def _cancel(self, names: list[str]) -> None:
        async def cancel(jobs: list[Any]) -> None:
            # A job that cannot be cancelled ends by itself, on finding the scheduler gone.
            await asyncio.gather(*(job.close() for job in jobs), return_exceptions=True)

        asyncio.run(cancel([self._submitted.pop(name).job for name in names]))
