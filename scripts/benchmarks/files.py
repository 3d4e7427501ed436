"""Reading and writing rows: each format at two sizes, text against Python's own conversions, and a
data set of many files against their concatenation.
"""

import csv
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from report import show, target
from timing import in_turns

import cogtables
from cogtables import fit
from cogtables.cli import main as command
from cogtables.files.rows import read_columns, write_columns
from cogtables.files.rows.csv import plain
from cogtables.files.rows.writing import write_blocks

HITS, TRACKS, POINTS = 1_200_000, 200_000, 200_000
LAYERS = 6
ROUNDS = 3
COLUMNS = ["track", "layer", "sigma", "z", "strip", "left", "center", "right", "pitch", "offset"]
FILES, TRACKS_A_FILE = 100, 16_667  # ten million hits
# A child's own count of its peak memory would start from its parent's.
FIT = """
import sys, time
from cogtables.cli import main
assert main(["fit", *sys.argv[1:]]) == 0
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], time.process_time())
"""
FORMATS = [".csv", ".csv.gz", ".parquet", ".h5", ".root", ".npz"]


def hits(count: int) -> dict[str, np.ndarray]:
    """Ten columns, of which the three readings have all their 17 digits."""
    random, row = np.random.default_rng(0), np.arange(count)
    columns = {"track": row // LAYERS, "layer": row % LAYERS, "z": 30.0 * (row % LAYERS)}
    columns["strip"] = random.integers(0, 768, count)
    for name, mean in ("left", 10), ("center", 120), ("right", 10):
        columns[name] = random.normal(mean, 8, count)
    constants = {"sigma": 4.0, "pitch": 0.05, "offset": 0.0}
    return columns | {name: np.full(count, value) for name, value in constants.items()}


def tracks(count: int) -> dict[str, np.ndarray]:
    """Twelve columns: three of integers, one of text, and eight of floats of several sizes."""
    random, row = np.random.default_rng(1), np.arange(count)
    columns = {"track": row, "ndf": row % 5, "outliers": row % 2, "status": np.full(count, "ok")}
    return columns | {f"value{n}": random.normal(0, 10.0**-n, count) for n in range(8)}


def reading(path: Path) -> Callable[[], Any]:
    return partial(read_columns, path, list(hits(1)), text=["track", "layer"])


def without_arrow(call: Callable[[], Any]) -> None:
    with patch.object(plain, "ARROW_FROM", np.inf):
        call()


def peak_megabytes(call: Callable[[], Any]) -> float:
    """The most that Python and NumPy hold at once. Arrow's own memory, one batch, is not seen."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def scaling(folder: Path) -> list[list[str]]:
    rows, growths = [], []
    for suffix in FORMATS:
        calls = []
        for count in HITS // 10, HITS:
            path = folder / f"hits{count}{suffix}"
            if suffix == ".npz":
                np.savez(path, **hits(count))  # type: ignore[arg-type]
            else:
                write_columns(path, hits(count))
            calls.append(reading(path))
        times = in_turns(calls, [1, 1], ROUNDS, cpu=True)
        peaks = list(map(peak_megabytes, calls))
        growth = times[1] / times[0], peaks[1] / peaks[0]
        growths.append(growth)
        rows.append(
            [suffix, f"{times[1]:.2f}", f"{growth[0]:.1f}", f"{peaks[1]:.0f}", f"{growth[1]:.1f}"]
        )
    show([f"{HITS:,} hits", "CPU s", "over a tenth's", "peak MB", "over a tenth's"], rows)
    seconds, memory = np.max(growths, axis=0)
    # The smaller file's columns fit in the processor's cache, and the larger one's do not.
    return [
        target("time of ten times the rows", seconds, "≤", 15),
        target("memory of ten times the rows", memory, "≤", 11),
    ]


def python_write(path: Path, columns: dict[str, np.ndarray]) -> None:
    """The peer of the writer: Python's own conversion of each number, and nothing else."""
    cells = [map(str, values.tolist()) for values in columns.values()]
    path.write_text("\n".join(map(",".join, [list(columns), *zip(*cells, strict=True)])))


def python_eval(points: Path, output: Path) -> None:
    """The peer of the command: the same lookups, between Python's own conversions."""
    with points.open() as stream:
        names, *rows = csv.reader(stream)
    values = np.array(rows, float).T
    law = cogtables.load("gaussian").xg2
    logpdf = law.logpdf(*values)
    results = {"logpdf": logpdf, "pdf": np.exp(logpdf), "cdf": law.cdf(*values)}
    python_write(output, dict(zip(names, values, strict=True)) | results)


def text(folder: Path) -> list[list[str]]:
    source, points, output = (folder / f"{name}.csv" for name in (f"hits{HITS}", "points", "out"))
    results, sample = tracks(TRACKS), hits(POINTS)
    a1, a2, a3 = sample["right"], sample["center"], sample["left"]
    columns = {"x": cogtables.xg2(a1, a2, a3), "a1": a1, "a2": a2, "a3": a3}
    write_columns(points, columns | {"sigma": sample["sigma"]})
    evaluate = partial(command, ["eval", "gaussian", str(points), "-o", str(output)])
    calls: dict[str, Callable[[], Any]] = {
        f"read {HITS:,} hits": reading(source),
        "the same without pyarrow": partial(without_arrow, reading(source)),
        "the same by numpy.loadtxt": partial(np.loadtxt, source, delimiter=",", skiprows=1),
        f"write {TRACKS:,} tracks": partial(write_columns, output, results),
        "the same by str": partial(python_write, output, results),
        f"eval of {POINTS:,} points": evaluate,
        "eval without pyarrow": partial(without_arrow, evaluate),
        "eval by float and str": partial(python_eval, points, output),
    }
    times = in_turns(list(calls.values()), [1] * len(calls), ROUNDS, cpu=True)
    show(["CSV", "CPU s"], [[name, f"{t:.2f}"] for name, t in zip(calls, times, strict=True)])
    read, _, loadtxt, write, by_str, evaluation, _, by_python = times
    return [
        target("reading, over numpy.loadtxt", read / loadtxt, "≤", 0.5),
        target("writing, over str", write / by_str, "≤", 0.5),
        target("eval, over float and str", evaluation / by_python, "≤", 0.5),
    ]


def fitted(folder: Path, source: str) -> tuple[float, float, float]:
    """The command's CPU seconds and peak MB, and the seconds until it first says anything."""
    flags = ["--response", "response.h5", "--layers", "layers.csv", "-o", "tracks.parquet"]
    start, pipe = time.monotonic(), subprocess.PIPE
    line = [sys.executable, "-c", FIT, source, *flags]
    with subprocess.Popen(line, cwd=folder, stdout=pipe, stderr=pipe, text=True) as child:
        assert child.stderr is not None
        child.stderr.readline()
        silent = time.monotonic() - start
        kilobytes, seconds = map(float, child.communicate()[0].split())
    return seconds, kilobytes / 1000, silent


def data_set(folder: Path, suffix: str, tracks_a_file: int = TRACKS_A_FILE) -> list[list[str]]:
    def parts() -> Iterator[list[np.ndarray]]:
        for number in range(FILES):
            some = fit.simulate_tracks(fit.FLOATING, tracks_a_file, random_state=number)[0]
            layer, track = np.arange(len(some)) % LAYERS, some.track + number * tracks_a_file
            part = {name: getattr(some, name) for name in COLUMNS[3:]}
            part = {"track": track, "layer": layer, "sigma": some.sigma_center} | part
            write_columns(folder / f"run{number}{suffix}", part)
            yield list(part.values())

    write_blocks(folder / f"all{suffix}", COLUMNS, parts())
    some = fit.Hits.read(folder / f"run0{suffix}")
    fit.calibrate(replace(some, layer="")).save(folder / "response.h5")
    fit.Layers(z=np.unique(some.z), shift=0).save(folder / "layers.csv")
    one, many, whole = (fitted(folder, name + suffix) for name in ("run0", "run*", "all"))
    names = "one file", f"{FILES} files", "their concatenation"
    show(
        [f"fit of {suffix}, {len(some):,} hits a file", "CPU s", "peak MB", "first word after s"],
        [[n, *(f"{x:.4g}" for x in xs)] for n, xs in zip(names, (one, many, whole), strict=True)],
    )
    return [
        target(
            f"{suffix}: time of many files, over their concatenation", many[0] / whole[0], "≤", 1.3
        ),
        target(f"{suffix}: memory of many files, over one", many[1] / one[1], "≤", 1.5),
        target(f"{suffix}: seconds until progress shows", max(many[2], whole[2]), "≤", 2),
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        targets = scaling(Path(folder)) + text(Path(folder))
        targets += data_set(Path(folder), ".parquet")
    show(["target", "measured", "limit", "met"], targets)
