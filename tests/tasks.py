"""Tasks for the runner's tests, in a module that workers can import."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import threadpoolctl

from cogtables.errors import IntegrationError


def square(n, seconds=0.0):
    time.sleep(seconds)
    return np.array([n * n])


def greedy(n, hoard=[]):  # noqa: B006
    """Hold on to as many bytes as $GREEDY says, for long enough that Dask notices."""
    hoard.append(b"x" * int(os.environ.get("GREEDY", 0)))
    return square(n, 0.5)


def process_id(n, seconds=0.0):
    time.sleep(seconds)
    return np.array([os.getpid()])


def logged(n, folder):
    with Path(folder, "log").open("a") as log:
        print(n, file=log)
    return square(n)


def diverge(n):
    if n == 3:
        raise IntegrationError("no convergence at x = 0.25")
    return square(n, 0.2)


def die(folder, times):
    """Kill the worker, the first few times."""
    logged(0, folder)
    if len(Path(folder, "log").read_text().split()) <= times:
        os.kill(os.getpid(), signal.SIGKILL)
    return square(7)


def crash():
    os.write(2, b"out of luck\n")
    os._exit(3)


def blas_threads(seconds=0.0):
    time.sleep(seconds)
    return np.array([pool["num_threads"] for pool in threadpoolctl.threadpool_info()])
