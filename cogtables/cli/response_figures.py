"""The drawing of `cogtables plot response`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..detector.response import Response
from .figures import COLOURS, name_layers
from .terminal import printable

PER_ROW = 3
WIDEST = 3.0  # pitches that the steepest track of a drawing crosses, roughly
# The slopes that are drawn, as shares of the steepest, and the look of each.
SLOPES = {-1.0: "C0--", -0.5: "C9--", 0.0: "k-", 0.5: "C1-", 1.0: "C3-"}


def draw_response(figure: Any, response: Response, layers: Sequence[str]) -> None:
    """The three fractions, and below them a panel for each layer whose angles are known."""
    depths = {layer: response.traits["depth"][response.number(layer)] for layer in layers}
    inclined = [layer for layer in layers if depths[layer] > 0][:COLOURS]
    if not inclined:
        _draw_fractions(figure.subplots(), response, layers)
        return
    rows = -(-len(inclined) // PER_ROW)
    columns = -(-len(inclined) // rows)
    heights = [3.8, 0.6 + 2.6 * rows]
    figure.set_size_inches(10, sum(heights))
    above, below = figure.subfigures(2, height_ratios=heights)
    _draw_fractions(above.subplots(), response, layers)
    above.axes[0].set_ylabel("share of charge at a slope of 0")

    steepest = float(f"{WIDEST / max(depths.values()):.1g}")
    for number, layer in enumerate(inclined):
        _draw_shares(below.add_subplot(rows, columns, number + 1), response, layer, steepest)
    below.supxlabel("the track's distance from a strip's centre (pitches)", fontsize="medium")
    below.supylabel("that strip's share of charge", fontsize="medium")
    below.legend(handles=below.axes[0].lines, title="slope", loc="outside right", frameon=False)


def _draw_fractions(axes: Any, response: Response, layers: Sequence[str]) -> None:
    """The share of the charge that each strip collects at a slope of 0, for all layers at once."""
    impact = np.linspace(-1, 1, 401)
    labels = ("strip 1 (RIGHT)", "strip 2 (seed)", "strip 3 (LEFT)")
    # The colours tell the layers apart, or else the strips.
    for strip, (label, style) in enumerate(zip(labels, ("--", "-", ":"), strict=True)):
        for number, layer in enumerate(layers):
            color = f"C{number if len(layers) > 1 else strip}"
            look = {"color": color} if number < COLOURS else {"color": "0.75", "zorder": 1}
            axes.plot(impact, response(impact, layer)[strip], style, **look)
        axes.lines[-len(layers)].set_label(label)
    if len(layers) > 1:
        names = [f"layer {layer}" for layer in layers]
        name_layers(axes.figure, axes.lines[len(layers) : 2 * len(layers)], names)
    axes.axvspan(-0.5, 0.5, color="0.93", zorder=0)
    axes.set(xlabel="impact point (pitches from the seed strip's centre)", ylabel="share of charge")
    axes.margins(x=0)
    axes.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))


def _draw_shares(axes: Any, response: Response, layer: str, steepest: float) -> None:
    """One strip's share of the charge at several slopes, and what the layer's angles showed."""
    distance, number = np.linspace(-WIDEST, WIDEST, 601), response.number(layer)
    for part, look in SLOPES.items():
        slope = part * steepest
        axes.plot(distance, response.share(distance, layer, slope), look, label=f"{slope:g}")
    found = f"thickness {response.thickness[number]:.3g}, Lorentz {response.lorentz[number]:.3f}"
    title = "\n".join(filter(None, [layer and printable(f"layer {layer}"), found]))
    axes.set_title(title, fontsize="medium", parse_math=False, usetex=False)
    axes.set(xlim=(-WIDEST, WIDEST), ylim=(0, 1))
