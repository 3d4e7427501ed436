"""What runs in a worker's process. As a program, this is one worker of a local cluster."""

import asyncio
import os
import pickle
import sys
import threading
from collections.abc import Callable
from typing import Any

from ..errors import require

LOOPBACK = "127.0.0.1"


def entry_point() -> Callable[[str, bytes], Any]:
    """The function that Dask runs: it gives a task's result, or the version that is in the way.

    Being nested, it travels by value, and the task travels as bytes. So the scheduler needs no
    cogtables, and a worker reports its version before anything that it lacks is unpickled.
    """

    def cogtables_task(version: str, task: bytes) -> Any:
        try:
            from cogtables.version import __version__
        except ImportError as error:
            return f"no cogtables ({error})"
        if __version__ != version:
            return f"cogtables {__version__}"
        from cogtables.tasks.worker import run

        return run(task)

    return cogtables_task


def run(task: bytes) -> Any:
    function, arguments = pickle.loads(task)
    # Only a library that is loaded can be limited, and SciPy has a BLAS of its own.
    import scipy.linalg  # noqa: F401

    # The limit stays: it is the whole process's, so lifting it would reach the tasks beside ours.
    require("threadpoolctl", "produce").threadpool_limits(1)
    return function(*arguments)


def _exit_with_builder() -> None:
    # Standard input is a pipe from the builder, which closes however the builder ends.
    os.read(0, 1)
    os._exit(0)


async def _serve(scheduler: str) -> None:
    from distributed import Worker

    async with Worker(
        scheduler, nthreads=1, memory_limit=0, host=LOOPBACK, dashboard_address=f"{LOOPBACK}:0"
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    threading.Thread(target=_exit_with_builder, daemon=True).start()
    asyncio.run(_serve(sys.argv[1]))
