"""The drawings of `cogtables plot`, on Matplotlib axes that the caller owns."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..table.table import Table, direct
from .terminal import printable

Hit = tuple[float, float, float, float]  # a1 (RIGHT), a2, a3 (LEFT), σ

EVENTS = 500_000
COLOURS = 10  # Matplotlib's cycle has so many


def draw_density(axes: Any, table: Table, estimator: str, hit: Hit, cdf_axes: Any = None) -> None:
    """A table's density over a histogram of simulated hits; on `cdf_axes`, the same for its CDF."""
    distribution = getattr(table, estimator)
    draws = distribution.rvs(*hit, size=EVENTS, random_state=0)
    # The tails fall as 1/x², so the range is set by quantiles.
    low, high = np.quantile(draws, [0.005, 0.995])
    margin = 0.15 * (high - low)
    low, high = max(low - margin, -3), min(high + margin, 3)
    if not low < high:
        raise InputError(f"for a1, a2, a3, sigma = {hit} there is no density to draw in |x| < 3")
    counts, edges = np.histogram(draws, 100, (low, high))
    x = np.linspace(low, high, 801)
    simulated = {"fill": True, "color": "0.8", "label": "simulation"}
    axes.stairs(counts / (EVENTS * np.diff(edges)), edges, **simulated)
    axes.plot(x, distribution.pdf(x, *hit), label="table")
    axes.set(xlabel=f"{estimator} (pitches)", ylabel="density", xlim=(low, high))
    axes.set_ylim(top=1.25 * axes.get_ylim()[1])  # room for the legend
    axes.legend(frameon=False, ncols=2, loc="upper center")
    if cdf_axes is not None:
        below = np.searchsorted(np.sort(draws), (edges[1:] + edges[:-1]) / 2)
        cdf_axes.stairs(below / EVENTS, edges, **simulated)
        cdf_axes.plot(x, distribution.cdf(x, *hit))
        cdf_axes.set(xlabel=axes.get_xlabel(), ylabel="CDF", xlim=(low, high))


def draw_errors(axes: Any, table: Table, estimator: str, method: str, hit: Hit) -> None:
    """The error of "logpdf" or "cdf" over x and one signal. It is blank outside the domain."""
    *signals, sigma = hit
    strip, side = (2, "LEFT") if estimator == "xg2l" else (0, "RIGHT")
    name = f"a{strip + 1}"
    low, high = signal_range(table, name, sigma) or (0.0, max(signals[1], 10 * sigma))
    first, last = table.domain.get("x", (-1, 1))
    x = np.linspace(first, last, 101)
    signal = np.linspace(low, high, 51 if low < high else 1)
    arguments = [x, *signals[:strip], signal[:, None], *signals[strip + 1 :], sigma]
    stored = getattr(table.with_outside("nan"), estimator)
    values = getattr(stored, method)(*arguments)
    if np.isnan(values).all():
        axes.set(title=f"{method}: outside the table's domain", xticks=[], yticks=[])
        return
    exact = getattr(getattr(direct(table.noise), estimator), method)(*arguments)
    error = abs(values - exact) / np.maximum(1, abs(exact))

    top = max(np.nanmax(error), 1e-11)
    half_x, half_signal = (x[1] - x[0]) / 2, (high - low) / 100 or sigma / 10
    extent = (x[0] - half_x, x[-1] + half_x, low - half_signal, high + half_signal)
    style = {"origin": "lower", "aspect": "auto", "interpolation": "nearest", "norm": "log"}
    image = axes.imshow(error.clip(top / 1e5), extent=extent, vmin=top / 1e5, vmax=top, **style)
    axes.figure.colorbar(
        image, label="|table − direct|" + " / max(1, |direct|)" * (method != "cdf")
    )
    tail = (method == "logpdf") & (np.exp(exact) < stored.bound.floor)
    title = [
        f"{kind}: largest {np.nanmax(error[part]):.1e}, bound {getattr(stored.bound, kind):.1e}"
        for kind, part in ((method, ~tail), ("tail", tail))
        if not np.isnan(error[part]).all()
    ]
    axes.set(xlabel=f"{estimator} (pitches)", ylabel=f"{name} ({side})", title="\n".join(title))


def signal_range(table: Table, name: str, sigma: float) -> tuple[float, float] | None:
    """The range of "a1", "a2" or "a3" that a table covers, if it has one."""
    if name not in table.domain:
        return None
    low, high = table.domain[name]
    return (low * sigma, high * sigma) if table.chart == "general" else (low, high)


def name_layers(figure: Any, lines: Sequence[Any], names: Sequence[str]) -> None:
    """A legend beside the figure, for the layers that have a colour of their own."""
    title = f"the first {COLOURS}; see --layer" if len(names) > COLOURS else None
    shown = [printable(name) for name in names[:COLOURS]]
    legend = figure.legend(lines[:COLOURS], shown, title=title, loc="outside right center")
    legend.set_frame_on(False)
    for text in legend.get_texts():
        text.set(parse_math=False, usetex=False)
