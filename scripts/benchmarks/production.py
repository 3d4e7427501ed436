"""How builds scale with workers and with nodes, and how many workers one scheduler can feed."""

import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from distributed import SchedulerPlugin
from report import heading, row, show, target

import cogtables
from cogtables.produce.splines import tabulate
from cogtables.tasks.client import cluster_for
from cogtables.tasks.runner import running

# The plain chart, since its recipe fixes the number of nodes.
RECIPE = """
estimators = ["xg2"]
[noise]
law = "student"
dof = 6
[nodes]
a1 = {{start = 0, stop = 8, count = 8}}
a2 = {{start = 20, stop = 30, count = 8}}
a3 = {{start = 0, stop = 8, count = 8}}
sigma = [3.5, 4.0]
x = {{start = -0.5, stop = 0.5, count = {count}}}
"""
NODES_PER_X = 2 * 8 * 8 * 8 * 2  # for the density and the CDF
X_NODES = 600
MEGABYTE = 1e6


@dataclass(frozen=True)
class Run:
    nodes: int
    workers: int
    seconds: float
    node_seconds: float  # without verification, whose fixed cost would flatter the larger grid
    task_seconds: list[float]
    peak_bytes: int
    worker_bytes: int  # resident at the end, which is what Dask holds against its memory limit
    table_bytes: int
    checksum: str


class TaskTimes(SchedulerPlugin):
    def __init__(self) -> None:
        self.seconds: list[float] = []

    def transition(self, *_: Any, **details: Any) -> None:
        self.seconds += [span["stop"] - span["start"] for span in details.get("startstops", ())]


def build(x_nodes: int, workers: int) -> Run:
    """One whole build, from the start of its cluster to the written table."""
    tasks, tabulating = TaskTimes(), []

    def timed(*arguments: Any) -> Any:
        start = time.perf_counter()
        arrays = tabulate(*arguments)
        tabulating.append(time.perf_counter() - start)
        return arrays

    with tempfile.TemporaryDirectory() as folder:
        recipe, output = Path(folder, "recipe.toml"), Path(folder, "table.h5")
        recipe.write_text(RECIPE.format(count=x_nodes))
        start = time.perf_counter()
        with (
            cluster_for(workers, None) as cluster,
            mock.patch("cogtables.produce.build.tabulate", timed),
        ):
            cluster.client.cluster.scheduler.add_plugin(tasks)
            cluster.client.wait_for_workers(workers)
            checksum = cogtables.build(recipe, output, client=cluster.client).checksum
            known = cluster.client.cluster.scheduler.workers.values()
            worker = max(each.metrics["memory"] for each in known)
        seconds, size = time.perf_counter() - start, output.stat().st_size
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    nodes = x_nodes * NODES_PER_X
    return Run(
        nodes,
        workers,
        seconds,
        sum(tabulating) / nodes,
        tasks.seconds,
        peak,
        worker,
        size,
        checksum,
    )


def build_apart(x_nodes: int, workers: int) -> Run:
    """In a new process, so that the peak memory is this build's alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(build, x_nodes, workers).result()


def cost_per_task(result_bytes: int, count: int) -> float:
    """The CPU seconds of client and scheduler, which share this process, checkpoints included."""
    with (
        tempfile.TemporaryDirectory() as folder,
        running(Path(folder, "t.h5"), workers=2, client=None, progress=False) as runner,
    ):
        list(runner.map("warming up", np.full, [(1, n) for n in range(20)]))
        start = time.process_time()
        for _ in runner.map("timing", np.full, [(result_bytes // 8, n) for n in range(count)]):
            pass
        return (time.process_time() - start) / count


def main() -> None:
    # The best of three turns, since a host's other guests can slow a whole build.
    builds = (X_NODES // 10, 2), (X_NODES, 1), (X_NODES, 2)
    turns = [[build_apart(*each) for each in builds] for _ in range(3)]
    small, one, two = (min(runs, key=lambda run: run.seconds) for runs in zip(*turns, strict=True))
    heading(
        "nodes", "workers", "seconds", "µs a node", "busy %", "peak MB", "worker MB", "table MB"
    )
    for run in (small, two, one):
        busy = sum(run.task_seconds) / (run.workers * run.seconds)
        times = run.seconds, run.node_seconds * 1e6, busy * 100
        sizes = run.peak_bytes / MEGABYTE, run.worker_bytes / MEGABYTE, run.table_bytes / MEGABYTE
        row(f"{run.nodes:,}", run.workers, *(f"{value:.1f}" for value in times + sizes))
    if one.checksum != two.checksum:
        raise SystemExit("one worker and two built different tables")

    allowed = 500 * MEGABYTE + 3 * two.table_bytes
    targets = [
        ("seconds of one worker's build", one.seconds, "≥", 60),
        ("speed of two workers over one", one.seconds / two.seconds, "≥", 1.7),
        ("time a node, at ten times the nodes", two.node_seconds / small.node_seconds, "≤", 1.1),
        ("peak memory over 500 MB + 3 × table", two.peak_bytes / allowed, "≤", 1),
        ("seconds of the longest task", max(one.task_seconds + two.task_seconds), "≤", 30),
    ]
    show(["production", "measured", "target", "met"], (target(*each) for each in targets))

    typical = statistics.median(one.task_seconds)
    heading("result", "CPU of client and scheduler", f"workers fed, at {typical:.1f} s a task")
    for size, count in [(10**4, 1000), (10**6, 300), (2 * 10**7, 30)]:
        cost = cost_per_task(size, count)
        row(f"{size / MEGABYTE:g} MB", f"{cost * 1e3:.1f} ms", f"{typical / cost:.0f}")
