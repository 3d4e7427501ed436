"""How builds scale with workers and with nodes, and how many workers one scheduler can feed.

Run alone, it takes a factor on the sizes: `python scripts/benchmarks/production.py 0.1`.
"""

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

import cogtables
from cogtables.produce.cluster import cluster_for
from cogtables.produce.runner import running
from cogtables.produce.splines import tabulate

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
        seconds, size = time.perf_counter() - start, output.stat().st_size
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    nodes = x_nodes * NODES_PER_X
    return Run(
        nodes, workers, seconds, sum(tabulating) / nodes, tasks.seconds, peak, size, checksum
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


def main(scale: float = 1.0) -> None:
    fewer = max(4, round(X_NODES * scale / 10))
    small, one, two = (build_apart(*b) for b in [(fewer, 2), (10 * fewer, 1), (10 * fewer, 2)])
    print("| nodes | workers | seconds | µs a node | tasks | longest task | peak memory | table |")
    print("|---|---|---|---|---|---|---|---|")
    for run in (small, two, one):
        print(
            f"| {run.nodes:,} | {run.workers} | {run.seconds:.1f} "
            f"| {run.node_seconds * 1e6:.1f} | {len(run.task_seconds)} "
            f"| {max(run.task_seconds):.1f} s | {run.peak_bytes / MEGABYTE:.0f} MB "
            f"| {run.table_bytes / MEGABYTE:.1f} MB |"
        )

    speedup = one.seconds / two.seconds
    per_node = two.node_seconds / small.node_seconds
    memory = two.peak_bytes / (500 * MEGABYTE + 3 * two.table_bytes)
    longest = max(one.task_seconds + two.task_seconds) / 30
    print("\n| measure | ratio | target | met |\n|---|---|---|---|")
    for measure, ratio, target, met in [
        ("one worker's build over a minute", one.seconds / 60, "≥ 1", one.seconds >= 60),
        ("speed of two workers over one", speedup, "≥ 1.7", speedup >= 1.7),
        ("time a node, at ten times the nodes", per_node, "≤ 1.1", per_node <= 1.1),
        ("peak memory over 500 MB + 3 × table", memory, "≤ 1", memory <= 1),
        ("longest task over 30 s", longest, "≤ 1", longest <= 1),
    ]:
        print(f"| {measure} | {ratio:.2f} | {target} | {'yes' if met else 'NO'} |")
    if one.checksum != two.checksum:
        raise SystemExit("one worker and two built different tables")

    typical = statistics.median(one.task_seconds)
    print(f"\n| result | CPU of client and scheduler | workers fed, at {typical:.1f} s a task |")
    print("|---|---|---|")
    for size, count in [(10**4, 1000), (10**6, 300), (2 * 10**7, 30)]:
        cost = cost_per_task(size, max(5, round(count * scale)))
        print(f"| {size / MEGABYTE:g} MB | {cost * 1e3:.1f} ms | {typical / cost:.0f} |")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
