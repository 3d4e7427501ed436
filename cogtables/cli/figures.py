"""The drawings of `cogtables plot`, on Matplotlib axes that the caller owns."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..estimators import Array
from ..table.table import Table, direct

Hit = tuple[float, float, float, float]  # a1 (RIGHT), a2, a3 (LEFT), σ

EVENTS = 500_000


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
    axes.legend(frameon=False)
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
    x_range, signal_range = (-1.0, 1.0), (0.0, max(signals[1], 10 * sigma))
    if table.chart == "plain":
        x_range, signal_range = table.domain["x"], table.domain[name]
    grid = np.meshgrid(np.linspace(*x_range, 101), np.linspace(*signal_range, 51))
    arguments = [grid[0], *signals[:strip], grid[1], *signals[strip + 1 :], sigma]
    stored = getattr(table._with(outside="nan"), estimator)
    values = getattr(stored, method)(*arguments)
    if np.isnan(values).all():
        axes.text(0.5, 0.5, f"{method}: outside the table's domain", ha="center")
        return
    exact = getattr(getattr(direct(table.noise), estimator), method)(*arguments)
    error = abs(values - exact) / np.maximum(1, abs(exact))
    bound = getattr(stored.bound, method)
    top = max(np.nanmax(error), bound)
    mesh = axes.pcolormesh(*grid, error.clip(top / 1e5), norm="log", vmin=top / 1e5, vmax=top)
    measure = "|table − direct|" + " / max(1, |direct|)" * (method == "logpdf")
    axes.figure.colorbar(mesh, label=measure)
    title = f"{method}: largest error {np.nanmax(error):.1e}, bound {bound:.1e}"
    if method == "logpdf" and stored.bound.floor:
        title += f"\n({stored.bound.tail:.1e} where the density is below {stored.bound.floor:g})"
    axes.set(xlabel=f"{estimator} (pitches)", ylabel=f"{name} ({side} strip)", title=title)


def draw_response(axes: Any, response: Callable[..., Array], layers: Sequence[str]) -> None:
    """The share of the charge that each strip collects, with the layers drawn over each other."""
    impact = np.linspace(-1, 1, 401)
    labels = ("strip 1 (RIGHT)", "strip 2 (seed)", "strip 3 (LEFT)")
    shares = np.stack([response(impact, layer) for layer in layers], axis=-1)
    for strip, label in enumerate(labels):
        axes.plot(impact, shares[strip], color=f"C{strip}")[0].set_label(label)
    axes.axvspan(-0.5, 0.5, color="0.93", zorder=0)
    axes.set(xlabel="impact point (pitches from the seed strip's centre)", ylabel="share of charge")
    axes.margins(x=0)
    axes.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
