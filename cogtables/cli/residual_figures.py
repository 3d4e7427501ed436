"""The drawing of `cogtables plot residuals`, from the file that `cogtables fit` wrote."""

from typing import Any

import numpy as np

from ..arrays import Array
from ..detector.strips.labels import label_name, label_names
from ..errors import InputError, suggest
from ..files.rows import read_columns
from .figures import COLOURS, name_layers
from .terminal import printable

# More layers than these get a point each in place of a histogram.
MAX_HISTOGRAMS, PER_ROW = 24, 6
# Where a value of z has fewer hits than this, z varies within a layer and does not name one.
HITS_PER_Z = 5
BINS, SHOWN = 50, 5.0  # a histogram reaches so many half-widths to each side
HEADROOM = 1.4  # for the text above a histogram
CENTRAL = (0.15865, 0.5, 0.84135)  # the quantiles of a normal law at −σ, 0 and σ
RESIDUAL, PULL = "position − predicted", "pull"

STEPS, FEWEST = 12, 30  # bins along a slope or a charge, and the hits that one needs to be drawn
PARALLEL = 0.02  # slopes within this range are those of a parallel beam
AXES = {"slope": "slope across the strips", "charge": "cluster charge"}

Columns = dict[str, Array]  # RESIDUAL and PULL, and those of the AXES that the file has
ByLayer = dict[str, Columns]  # by the layers' titles


def read_residuals(path: str, only: str | None, **options: Any) -> ByLayer:
    """The hits that have a residual, by layer in the order of z. `only` is a label, or a z."""
    required, optional = ["predicted", "position", "pull"], ["layer", "z", "stereo", *AXES]
    columns = read_columns(path, required, optional, text=["layer"], **options)
    residual, pull = columns["position"] - columns["predicted"], columns["pull"]
    if not (known := np.isfinite(residual) & np.isfinite(pull)).any():
        raise InputError(f"{path} has no residual to draw: that takes a track with a hit to spare")
    z, stereo = (columns.get(name, np.zeros(len(pull)))[known] for name in ("z", "stereo"))
    names, label = label_names(columns.get("layer", np.full(len(pull), ""))[known])
    drawn = {RESIDUAL: residual, PULL: pull} | {key: columns[key] for key in AXES if key in columns}
    drawn = {key: column[known] for key, column in drawn.items()}

    # A layer is a label and an angle, and a z too if that tells more of them apart.
    angles, angle = np.unique(stereo, return_inverse=True)
    places, place = np.unique(z, return_inverse=True)
    layer = label * len(angles) + angle
    plane = layer * len(places) + place
    planes, layers = len(np.unique(plane)), len(np.unique(layer))
    by_z = "z" in columns and (planes > layers or not any(names))
    by_z = by_z and planes <= max(len(z) / HITS_PER_Z, MAX_HISTOGRAMS)
    key = plane if by_z else layer
    by_stereo = layers > len(names)

    order = np.argsort(key, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(key[order])) + 1)
    found, choices = {}, []
    for rows in sorted(groups, key=lambda rows: z[rows[0]]):
        name, first = names[label[rows[0]]], rows[0]
        parts = [name and f"layer {name}", by_z * f"z = {z[first]:.8g}"]
        parts.append(by_stereo * f"{stereo[first]:.8g}°")
        choices.append(name or f"{z[first]:.8g}" * by_z)
        if only is None or label_name(only) == choices[-1]:
            found[", ".join(filter(None, parts))] = {key: drawn[key][rows] for key in drawn}
    if only is not None and not found:
        raise InputError(f"{path} has no layer {only!r}: {suggest(only, sorted(set(choices)))}")
    return found


def draw_residuals(figure: Any, layers: ByLayer) -> None:
    """Each layer's residuals and pulls, and below them both by slope and by charge."""
    parts = list(layers.values())
    pooled = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    bins = {name: _bins(name, pooled[name]) for name in AXES if name in pooled}
    bins = {name: edges for name, edges in bins.items() if len(edges)}

    many = len(layers) > MAX_HISTOGRAMS
    rows = 1 if many else -(-len(layers) // PER_ROW)
    columns = 4 if many else -(-len(layers) // rows)
    heights = [4.6 * rows, *[5.4] * bool(bins)]
    figure.set_size_inches(max(2.4 * columns, 6, 4.5 * len(bins)), sum(heights))
    above, *below = figure.subfigures(len(heights), height_ratios=heights, squeeze=False).flat
    if many:
        _draw_intervals(above.subplots(2, sharex=True), layers)
    else:
        _draw_histograms(above, layers, rows, columns)
    if bins:
        _draw_trends(below[0], layers if len(layers) <= COLOURS else {"all": pooled}, bins)


def _bins(name: str, values: Array) -> Array:
    """Their edges along a slope or a charge. There are none if it hardly varies."""
    values = values[np.isfinite(values) & ((values > 0) | (name == "slope"))]
    if len(values) < STEPS * FEWEST:
        return np.empty(0)
    low, high = np.quantile(values, [0.002, 0.998])
    if name == "slope":
        return np.linspace(low, high, (STEPS + 1) * (high - low > PARALLEL))
    return np.geomspace(low, high, (STEPS + 1) * (high > low))


def _draw_trends(figure: Any, layers: ByLayer, bins: dict[str, Array]) -> None:
    """Each layer's median and central 68% interval, in the bins of each of the `AXES`."""
    grid = figure.subplots(2, len(bins), sharex="col", sharey="row", squeeze=False)
    for panels, name in zip(grid, (RESIDUAL, PULL), strict=True):
        for axes, (along, edges) in zip(panels, bins.items(), strict=True):
            for number, hits in enumerate(layers.values()):
                x, low, median, high = _profile(hits[along], hits[name], edges)
                for y, style in (low, ".-"), (median, ":"), (high, ".-"):
                    axes.plot(x, y, style, color=f"C{number}", linewidth=1)
        panels[0].set_ylabel(name)
    for axes, along in zip(grid[1], bins, strict=True):
        axes.axhspan(-1, 1, color="0.93", zorder=0)
        axes.set_xlabel(AXES[along])
    figure.suptitle("medians (dotted) and central 68% intervals", fontsize="medium")
    if len(layers) > 1:
        name_layers(figure, grid[0, 0].lines[::3], list(layers))


def _profile(x: Array, y: Array, edges: Array) -> Array:
    """The mean of x and the `CENTRAL` quantiles of y, as four rows with a column for each bin."""
    place = np.digitize(x, edges)
    chosen = [inside for step in range(1, len(edges)) if (inside := place == step).sum() >= FEWEST]
    return np.reshape([[x[k].mean(), *np.quantile(y[k], CENTRAL)] for k in chosen], (-1, 4)).T


def _draw_histograms(figure: Any, layers: ByLayer, rows: int, columns: int) -> None:
    """Each layer's residuals, and below them its pulls beside the normal law they should follow."""
    for number, (title, hits) in enumerate(layers.items()):
        residual, pull = hits[RESIDUAL], hits[PULL]
        row, column = divmod(number, columns)
        above, below = (
            figure.add_subplot(2 * rows, columns, (2 * row + step) * columns + column + 1)
            for step in (0, 1)
        )
        above.set_title(printable(title), parse_math=False, usetex=False)
        _draw_histogram(above, residual, RESIDUAL, least_width=0.0)
        edges = _draw_histogram(below, pull, PULL, least_width=1.0)
        x = np.linspace(edges[0], edges[-1], 401)
        per_bin = len(pull) * (edges[1] - edges[0])
        below.plot(x, per_bin * np.exp(-x * x / 2) / np.sqrt(2 * np.pi), color="C1")
        below.set_ylim(0, HEADROOM * below.dataLim.ymax)
        if not column:
            above.set_ylabel("hits")
            below.set_ylabel("hits")


def _draw_histogram(axes: Any, values: Array, name: str, least_width: float) -> Array:
    """The histogram with its median and half its central 68% interval. Returns the bins' edges."""
    low, median, high = np.quantile(values, CENTRAL)
    width = (high - low) / 2
    reach = abs(median) + SHOWN * max(width, least_width) or 1.0
    counts, edges = np.histogram(values, BINS, (-reach, reach))
    axes.stairs(counts, edges, fill=True, color="C0", alpha=0.6)
    axes.set(xlabel=name, xlim=(-reach, reach), ylim=(0, HEADROOM * counts.max()))
    axes.locator_params(nbins=4)
    text = (
        f"width {width:.3g}\nmedian {median:.2g}\n{1 - counts.sum() / len(values):.1%} off the plot"
    )
    axes.text(0.03, 0.97, text, transform=axes.transAxes, va="top", fontsize="small")
    return edges


def _draw_intervals(both: Any, layers: ByLayer) -> None:
    """Each layer's median and central 68% interval."""
    place = np.arange(len(layers))
    for axes, name in zip(both, (RESIDUAL, PULL), strict=True):
        quantiles = [np.quantile(each[name], CENTRAL) for each in layers.values()]
        low, median, high = np.transpose(quantiles)
        axes.errorbar(place, median, [median - low, high - median], fmt=".")
        axes.set_ylabel(name)
    both[0].set_title("medians and central 68% intervals")
    both[1].axhspan(-1, 1, color="0.93", zorder=0)
    step = -(-len(layers) // MAX_HISTOGRAMS)
    titles = [printable(title) for title in layers]
    both[1].set_xticks(place[::step], titles[::step], rotation=90, parse_math=False, usetex=False)
