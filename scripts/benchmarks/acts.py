"""ACTS's Kalman fitter with a fixed error and with our calibrator, and fit_tracks on the same hits.

It needs ACTS with its compiler, where .ci/run puts them or where COGTABLES_ACTS says.
"""

import fcntl
import os
import subprocess
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from report import OUT, ROOT, show, target
from timing import seconds
from yardsticks import TELESCOPE, half_widths, in_telescope

import cogtables
from cogtables import fit
from cogtables.arrays import Array
from cogtables.detector.hits import clusters_of, concatenate
from cogtables.files.rows import write_columns

PREFIX = Path(os.environ.get("COGTABLES_ACTS") or Path.home() / ".cache/cogtables/acts")
MISSING = "needs ACTS: install it as docs/cpp.md says, and set COGTABLES_ACTS to its folder"
MOMENTUM, THICKNESS, SLICES = 20, 0.3, 10
WAYS = {"fixed": "ACTS, fixed error", "first": "ACTS, first pass", "second": "ACTS, second pass"}


@dataclass(frozen=True)
class Case:
    detector: fit.Detector
    steepest: float = 0.0  # of the tracks' slopes; 0 for a beam at normal incidence


THICK = replace(fit.FLOATING, thickness=THICKNESS, lorentz=-0.05)
CASES = {
    "normal": Case(fit.NORMAL),
    "floating": Case(fit.FLOATING),
    "inclined": Case(THICK, 0.4),
    "δ-rays": Case(replace(THICK, delta_rays=True), 0.4),
}


@dataclass(frozen=True)
class Result:
    misses: Array  # of each track's intercept and slope
    errors: Array
    microseconds: float  # for a track

    @property
    def widths(self) -> Array:
        return half_widths(self.misses)

    def within(self, sigmas: float) -> Array:
        return np.mean(abs(self.misses) < sigmas * self.errors, axis=0)


def run(*command: object) -> str:
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stdout[-2000:] + done.stderr[-4000:])
    return done.stdout


def is_installed() -> bool:
    return (PREFIX / "include/Acts").is_dir()


def program() -> Path:
    """scripts/cpp/acts, built in out/, so that only what has changed is compiled again."""
    (folder := OUT / "acts").mkdir(parents=True, exist_ok=True)
    options = {
        "cogtables_DIR": cogtables.get_include(),
        "CMAKE_PREFIX_PATH": PREFIX,
        "CMAKE_C_COMPILER": PREFIX / "bin/cc",
        "CMAKE_CXX_COMPILER": PREFIX / "bin/c++",
        "CMAKE_CXX_FLAGS": "-O2 -DNDEBUG -Wall -Wextra",
    }
    with open(folder / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        flags = (f"-D{name}={value}" for name, value in options.items())
        run("cmake", "-S", ROOT / "scripts/cpp/acts", "-B", folder, *flags)
        run("cmake", "--build", folder)
    return folder / "fit"


def simulate(case: Case, tracks: int, scatter: bool = True) -> tuple[fit.Hits, Array]:
    """Whole clusters above 3σ. ACTS knows that steep tracks scatter more, so here they do too."""
    detector = in_telescope(case.detector, threshold=3 * case.detector.sigma)
    size, parts, truths = tracks // SLICES, [], []
    for number, ends in enumerate(pairwise(np.linspace(-1, 1, SLICES + 1) * case.steepest)):
        secant = np.hypot(1, np.mean(ends))
        kink = scatter * secant**2 * fit.highland(MOMENTUM, secant * THICKNESS / 93.7)
        hits, truth = fit.simulate_tracks(
            replace(detector, scattering=float(kink)),
            size,
            z=TELESCOPE,
            slopes=ends if case.steepest else None,
            whole=True,
            random_state=number,
        )
        parts.append(replace(hits, track=hits.track + number * size))
        truths.append(truth)
    return concatenate(parts), np.vstack(truths)


def fixed_error(case: Case) -> float:
    """The true RMS error of the centre of gravity, in pitches."""
    hits, truth = simulate(replace(case, detector=replace(case.detector, outliers=0)), 2000, False)
    intercept, slope = truth[hits.track].T
    misses = hits.strip + hits.cog() - (intercept + slope * hits.z) / hits.pitch
    return float(np.sqrt(np.nanmean(misses**2)))


def save(hits: fit.Hits, path: Path) -> None:
    """A row for each strip that was read."""
    clusters = clusters_of(hits := hits[np.isfinite(hits.center)])
    names = "track", "z", "pitch", "threshold"
    rows = {name: clusters.spread(getattr(hits, name)) for name in names}
    rows["layer"] = np.searchsorted(TELESCOPE, rows["z"])
    rows["strip"] = clusters.spread(hits.strip) + clusters.places
    rows |= {"reading": clusters.readings, "sigma": clusters.sigmas}
    write_columns(path, {name: column[clusters.listed] for name, column in rows.items()})


def response_of(case: Case, hits: fit.Hits) -> fit.Response:
    """The true response at normal incidence. That for all angles is learnt from the hits."""
    if not case.steepest:
        return fit.Response.from_function(case.detector.share)
    return fit.calibrate(hits, fit.align(hits))


def compare(case: Case, tracks: int, folder: Path) -> tuple[dict[str, Result], int]:
    """The result of each of the WAYS and of fit_tracks, and how many hits fell back."""
    hits, truth = simulate(case, tracks)
    hits = replace(hits, layer=np.searchsorted(TELESCOPE, hits.z))
    table, paths = cogtables.load("gaussian"), [folder / n for n in ("r.h5", "h.csv", "t.csv")]
    (response := response_of(case, hits)).save(paths[0])
    save(hits, paths[1])
    lines = run(program(), table.path, *paths, MOMENTUM, THICKNESS, fixed_error(case)).splitlines()
    printed = {line.split()[0]: float(line.split()[1]) for line in lines}

    rows, results = np.loadtxt(paths[2], str, delimiter=",", skiprows=1), {}
    for way in WAYS:
        lines_and_errors = rows[rows[:, 1] == way, 2:].astype(float)
        results[way] = Result(
            lines_and_errors[:, :2] - truth, lines_and_errors[:, 2:], printed[way]
        )
    own = fit.fit_tracks(hits, response, table=table)
    (time,) = seconds(lambda: fit.fit_tracks(hits, response, table=table), rounds=1, cpu=True)
    results["fit_tracks"] = Result(own.parameters - truth, own.errors, 1e6 * time / tracks)
    return results, int(printed["fallbacks"])


def main() -> None:
    if not is_installed():
        return print(f"skipped: it {MISSING}")
    rows, targets = [], []
    for name, case in CASES.items():
        with TemporaryDirectory() as folder:
            results, _ = compare(case, 20_000, Path(folder))
        for way, result in results.items():
            widths = "{:.2f} µm, {:.1f} µrad".format(*result.widths * [1e3, 1e6])
            coverage = "{:.0%}, {:.0%}".format(*result.within(1))
            rows.append(
                [name, WAYS.get(way, way), widths, coverage, f"{result.microseconds:.1f} µs"]
            )
        ratio = max(results["second"].widths / results["fit_tracks"].widths)
        targets.append(target(f"{name}: resolution over fit_tracks'", ratio, "≤", 1.1))
        for way in ("first", "second"):
            ratio = results[way].microseconds / results["fixed"].microseconds
            targets.append(target(f"{name}: time of the {way} pass over ACTS's", ratio, "≤", 1.35))
    show(["detector", "fit", "half-width of position, slope", "within 1σ", "a track"], rows)
    show(["target", "value", "limit", "met"], targets)
