"""Track fits: time, in values of `scipy.stats.norm.logpdf`, and memory."""

import os
import subprocess
import sys
import tempfile
import tracemalloc
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from iminuit import Minuit
from report import OUT, ROOT, built, heading, row, show, target
from scipy.stats import norm
from timing import Call, in_turns
from yardsticks import TELESCOPE, in_telescope, with_outliers

import cogtables
from cogtables import fit
from cogtables.files.rows import write_columns

TRACKS, LAYERS, ROUNDS = 20_000, 6, 5
VALUES = 100_000  # the peer is at its fastest here: for a million, it waits for fresh memory
BOTH = {"floating": fit.FLOATING, "normal": fit.NORMAL}
RESPONSE = fit.Response.from_function(fit.NORMAL.share)
THICK = replace(
    fit.FLOATING,
    sigma=4.5,
    pitch=0.05,
    thickness=0.3,
    lorentz=-0.05,
    delta_rays=True,
    threshold=13.5,
)
PEER = "cf93413"  # the last commit whose fit ran in NumPy


def main() -> None:
    targets = tracks_and_steps() + wide_clusters() + growth() + command()
    other_ways()
    show(["track fits", "measured", "target", "met"], targets)


def in_values(call: Call, count: int) -> tuple[float, str]:
    """The time of one of the call's `count` items, in values of the peer, and both as text."""
    x, mean, sigma = np.random.default_rng(0).uniform(1, 2, (3, VALUES))
    own, peer = in_turns([call, partial(norm.logpdf, x, mean, sigma)], (1, 50), ROUNDS, cpu=True)
    values = own / count / (peer / VALUES)
    return values, f"{values:.0f} ({own / count * 1e6:.1f} µs)"


def simulated(detector: fit.Detector, momentum: float | None, size: int = TRACKS) -> fit.Hits:
    layer = in_telescope(detector, momentum)
    hits, _ = fit.simulate_tracks(layer, size, z=TELESCOPE, random_state=1)
    return with_outliers(hits, 0.005)[0]


def tracks_and_steps() -> list[list[str]]:
    heading("values of norm.logpdf", "a track", "at 20 GeV", "at 5 GeV", "one hit's step")
    ideal, tracks, steps = [], [], []
    for name, detector in BOTH.items():
        response = fit.Response.from_function(detector.share)
        samples = [simulated(detector, momentum) for momentum in (None, 20, 5)]
        times = [in_values(partial(fit.fit_tracks, hits, response), TRACKS) for hits in samples]
        likelihood = fit.HitLikelihood(samples[0], response)
        position, error = likelihood.best()
        step = in_values(partial(likelihood.measurement, position, error**2), len(position))
        row(name, *(text for _, text in [*times, step]))
        tracks += [values for values, _ in times[1:]]
        ideal.append(times[0][0])
        steps.append(step[0])
    return [
        target("a six-hit track with scattering, in values", max(tracks), "≤", 400),
        target("the same without, climbing to the maximum", max(ideal), "≤", 1000),
        target("one hit's step, in values", max(steps), "≤", 45),
    ]


def wide_clusters() -> list[list[str]]:
    """Slopes up to 0.6 through thick sensors, with a learnt response and smear law."""
    z = [0, 30, 60, 120, 150, 180]
    hits, _ = fit.simulate_tracks(THICK, TRACKS, z=z, slopes=0.6, whole=True, random_state=1)
    response = fit.calibrate(hits)
    layers = fit.align(hits, response)
    track = in_values(partial(fit.fit_tracks, hits, response, layers=layers), TRACKS)
    likelihood = fit.HitLikelihood(hits, fit.calibrate(hits, layers))
    position, error = likelihood.best()
    step = in_values(partial(likelihood.measurement, position, error**2), len(position))
    heading("values of norm.logpdf", "a track", "one hit's step, after its fold")
    row("wide clusters", track[1], step[1])
    return [target("a six-hit track with wide clusters, in values", track[0], "≤", 900)]


def growth() -> list[list[str]]:
    many = simulated(fit.NORMAL, None, 10 * TRACKS)
    few = many[: TRACKS * LAYERS]
    long = fit.simulate_tracks(fit.NORMAL, TRACKS // 10, z=np.arange(60.0), random_state=1)[0]
    fits = [
        partial(fit.fit_tracks, hits, RESPONSE)
        for hits in (few, many, with_outliers(long, 0.005)[0])
    ]
    # Timings of equal length meet busy spells alike.
    usual, tenfold, longer = in_turns(fits, (10, 1, 10), 2, cpu=True)
    shared = partial(fits[1], table=cogtables.load("gaussian", threads=2))
    one, two = in_turns([fits[1], shared], (1, 1), 3)
    small, large = map(working_memory, fits[:2])
    print(
        f"\nWorking memory: {small / 1e6:.0f} MB, and {large / 1e6:.0f} MB at ten times the tracks."
    )
    return [
        target("time a hit, with 60 hits over 6", longer / usual, "≤", 2),
        target("time a track at ten times the tracks", tenfold / usual / 10, "≤", 1.25),
        target("working memory at ten times the tracks", large / small, "≤", 1.25),
        target("speed of two threads", one / two, "≥", 1.7),
    ]


def command() -> list[list[str]]:
    """`cogtables fit` from CSV to CSV, with its start and its calibration."""
    hits, _ = fit.simulate_tracks(fit.NORMAL, 10 * TRACKS, random_state=1)
    names = "track", "z", "strip", "left", "center", "right"
    columns = {name: getattr(hits, name) for name in names} | {"sigma": hits.sigma_center}
    with tempfile.TemporaryDirectory() as folder:
        write_columns(Path(folder, "hits.csv"), columns)
        line = [sys.executable, "-m", "cogtables", "fit", "hits.csv", "-o", "tracks.csv"]
        run = partial(subprocess.run, line, cwd=folder, check=True, capture_output=True)
        earlier = partial(run, env=os.environ | {"PYTHONPATH": str(installed_peer())})
        own, peer = in_turns([run, earlier], (1, 1), 2)
    print(f"\n{10 * TRACKS} tracks from CSV to CSV: {own:.1f} s, and {peer:.1f} s at {PEER}.")
    return [target(f"speed of the command over {PEER}", peer / own, "≥", 4)]


def installed_peer() -> Path:
    if not (folder := OUT / PEER).exists():
        source = f"git+{ROOT.as_uri()}@{PEER}"
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        subprocess.run([*pip, "--target", str(folder), source], check=True)
    return folder


def other_ways() -> None:
    heading("the normal detector", "values of norm.logpdf a track")
    hits = simulated(fit.NORMAL, None, TRACKS // 4)
    plain = partial(fit.fit_tracks, hits, RESPONSE)
    ways = {
        'estimate="mean"': partial(plain, estimate="mean"),
        'estimate="maximum"': partial(plain, estimate="maximum"),
        "residuals=True": partial(plain, residuals=True),
    }
    for table in (cogtables.load(built(name)) for name in ("mixture", "student")):
        noisy = simulated(replace(fit.NORMAL, noise=table.noise.center), None, TRACKS // 4)
        ways[f"the {table.name} table"] = partial(fit.fit_tracks, noisy, RESPONSE, table=table)
    for name, call in ways.items():
        row(name, in_values(call, TRACKS // 4)[1])
    likelihood = fit.HitLikelihood(hits[: 100 * LAYERS], RESPONSE)
    row("a loop of iminuit fits", in_values(partial(minuit_loop, likelihood), 100)[1])


def minuit_loop(likelihood: fit.HitLikelihood) -> None:
    for start in range(0, len(likelihood.hits), LAYERS):
        cost = fit.TrackCost(likelihood[start : start + LAYERS])
        Minuit(cost, cost.start).migrad()


def working_memory(call: Call) -> int:
    """The peak of what a call allocates, less its result."""
    tracemalloc.start()
    result = call()
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    del result
    return peak - kept
