"""Runs a build's tasks on a cluster, and keeps each result as a checkpoint."""

import pickle
import queue
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import BuildError, require
from ..files.output import is_device
from ..files.progress import Progress, say
from ..version import __version__
from .checkpoints import Checkpoints, checkpoints_of, task_key
from .client import Cluster, cluster_for, patience
from .watch import Watch
from .worker import entry_point

Function = Callable[..., np.ndarray]
Results = Generator[tuple[int, np.ndarray], None, None]

# In flight: a task to run and one to follow for each thread, and spares for workers that join.
TASKS_PER_THREAD = 2
SPARE_TASKS = 8
WAKE_SECONDS = 0.1  # while no task finishes, to look after the cluster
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
        self._watch = Watch(cluster)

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
                self._watch.poll(flying)
                while todo and len(flying) < TASKS_PER_THREAD * self._watch.threads + SPARE_TASKS:
                    future = self._submit(function, tasks[todo[0]])
                    flying[future] = todo.popleft()
                    future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=WAKE_SECONDS)
                except queue.Empty:
                    continue
                index = flying.pop(future)
                try:
                    result = self._fetch(future)
                except (killed, CancelledError, OSError) as error:
                    self._cluster.check()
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
            self._cluster.check()
            raise

    def _fetch(self, future: Any) -> np.ndarray:
        try:
            result = future.result(timeout=patience())
        except TimeoutError:
            self._watch.check_delivery(future)
            raise
        finally:
            future.release()
        if isinstance(result, str):
            raise BuildError(
                f"a worker has {result}, but this process has cogtables {__version__}: "
                "install the same version on every worker"
            )
        return result
