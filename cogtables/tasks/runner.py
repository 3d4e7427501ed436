"""Runs a build's tasks on a cluster, and keeps each result as a checkpoint."""

import math
import pickle
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import BuildError, require
from ..files.output import is_device
from ..files.progress import Progress, duration, say
from ..version import __version__
from .checkpoints import Checkpoints, checkpoints_of, task_key
from .client import Cluster, cluster_for, patience
from .worker import entry_point

Function = Callable[..., np.ndarray]
Results = Generator[tuple[int, np.ndarray], None, None]

# In flight: a task to run and one to follow for each thread, and spares for workers that join.
TASKS_PER_THREAD = 2
SPARE_TASKS = 8
POLL_SECONDS = 1.0
FIRST_NOTICE_SECONDS = 5.0
# Wall times may end any number of workers. Only when nothing finishes is the task to blame.
MAX_LOSSES = 20


@contextmanager
def running(
    output: Path | None, *, workers: int | None, client: Any, progress: bool
) -> Iterator["Runner"]:
    """Lock the output, open its checkpoints and start the cluster. Write the table in the block."""
    with (
        nullcontext() if not output or is_device(output) else checkpoints_of(output) as checkpoints,
        cluster_for(workers, client) as cluster,
    ):
        runner = Runner(cluster, checkpoints, progress)
        yield runner
        if checkpoints and checkpoints.reused:
            say(f"resumed: reused {checkpoints.reused} of {runner.tasks} tasks from checkpoints")


class Runner:
    """Maps pure functions over a cluster. Only this process touches the checkpoints."""

    def __init__(self, cluster: Cluster, checkpoints: Checkpoints | None, progress: bool) -> None:
        self.tasks = 0
        self._cluster, self._checkpoints, self._progress = cluster, checkpoints, progress
        self._threads = 0
        self._polled = -math.inf
        self._waiting_since: float | None = None
        self._next_notice = FIRST_NOTICE_SECONDS

    def say(self, text: str) -> None:
        if self._progress:
            say(text)

    def map(self, label: str, function: Function, tasks: Sequence[tuple]) -> Results:
        """Yield (index, function(*task)) for every task, in any order."""
        self.tasks += len(tasks)
        store = self._checkpoints
        keys = [task_key(function, task) for task in tasks] if store else []
        reused_before = store.reused if store else 0
        missing = []
        for index in range(len(tasks)):
            if store and (result := store.load(keys[index])) is not None:
                yield index, result
            else:
                missing.append(index)
        if store and (reused := store.reused - reused_before):
            self.say(f"{label}: reused {reused} of {len(tasks)} tasks")
        if not missing:
            return
        done = len(tasks) - len(missing)
        with (
            Progress(label, len(tasks), enabled=self._progress, done=done) as bar,
            closing(self._compute(label, function, tasks, deque(missing))) as results,
        ):
            for index, result in results:
                if store:
                    store.save(keys[index], result)
                bar.advance()
                yield index, result

    def _compute(
        self, label: str, function: Function, tasks: Sequence[tuple], todo: deque
    ) -> Results:
        """Results wait on the workers and are fetched one by one, which bounds our memory."""
        killed = require("distributed", "produce").KilledWorker
        flying: dict[Any, int] = {}
        finished: queue.SimpleQueue = queue.SimpleQueue()
        losses: Counter[int] = Counter()
        try:
            while todo or flying:
                self._poll()
                while todo and len(flying) < TASKS_PER_THREAD * self._threads + SPARE_TASKS:
                    future = self._submit(function, tasks[todo[0]])
                    flying[future] = todo.popleft()
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    continue
                index = flying.pop(future)
                try:
                    result = _fetch(future)
                except (killed, CancelledError, OSError) as error:
                    self._cluster.threads()
                    losses[index] += 1 + getattr(error, "allowed_failures", 0)
                    if losses[index] >= MAX_LOSSES:
                        raise BuildError(
                            f"{label}: a task was lost {losses[index]} times while none finished. "
                            f"Have the workers enough memory and wall time? The last loss: {error}"
                        ) from error
                    todo.appendleft(index)
                else:
                    losses.clear()
                    yield index, result
        finally:
            for future in flying:
                future.release()

    def _submit(self, function: Function, task: tuple) -> Any:
        call = pickle.dumps((function, task))
        try:
            return self._cluster.client.submit(entry_point(), __version__, call, pure=False)
        except Exception:
            # Dask has no one error for a closed client; if that is the cause, this names it.
            self._cluster.threads()
            raise

    def _poll(self) -> None:
        """Count the cluster's threads now and then, and say so while there are none."""
        now = time.monotonic()
        if now - self._polled < POLL_SECONDS:
            return
        self._polled, self._threads = now, self._cluster.threads()
        if self._threads:
            self._waiting_since, self._next_notice = None, FIRST_NOTICE_SECONDS
        elif self._waiting_since is None:
            self._waiting_since = now
        elif (waited := now - self._waiting_since) >= self._next_notice:
            say(f"waiting for workers to join {self._cluster.address} ({duration(waited)} so far)")
            self._next_notice *= 3


def _fetch(future: Any) -> np.ndarray:
    try:
        result = future.result(timeout=patience())
    finally:
        future.release()
    if isinstance(result, str):
        raise BuildError(
            f"a worker has {result}, but this process has cogtables {__version__}: "
            "install the same version on every worker"
        )
    return result
