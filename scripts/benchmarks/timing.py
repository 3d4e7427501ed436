"""Timing on a machine whose speed varies."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

Call = Callable[[], Any]


def timed(call: Call, repeats: int = 1, *, cpu: bool = False) -> float:
    """The mean seconds of a call: those that pass, or those that the process runs."""
    clock = time.process_time if cpu else time.perf_counter
    start = clock()
    for _ in range(repeats):
        call()
    return (clock() - start) / repeats


def in_turns(
    calls: Sequence[Call], repeats: Sequence[int], rounds: int, *, cpu: bool = False
) -> list[float]:
    """The best time of each call. They take turns, so that a busy spell slows them alike."""
    turns = list(zip(calls, repeats, strict=True))
    times = [[timed(*turn, cpu=cpu) for turn in turns] for _ in range(rounds)]
    return np.min(times, axis=0).tolist()


def seconds(*calls: Call, rounds: int = 7, cpu: bool = False) -> list[float]:
    """The same, with each call repeated often enough to fill 3 ms."""
    repeats = [math.ceil(0.003 / timed(call, 2)) for call in calls]
    return in_turns(calls, repeats, rounds, cpu=cpu)
