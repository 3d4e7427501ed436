"""Build a table: integrate, refine until the tolerance is met, verify, and only then write."""

import math
import platform
from dataclasses import astuple, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ..charts import CHARTS
from ..charts.grid import MAX_AXIS_NODES, Arrays, Grid
from ..errors import BuildError
from ..files.output import PathLike, check_output
from ..table import format
from ..table.content import Bound, Content
from ..table.table import Table
from ..tasks.runner import Runner, running
from ..version import __version__
from .recipe import Recipe, read_recipe
from .refine import as_forecast, load_near, refined, with_counts
from .splines import integration_tolerance, size_in_bytes, tabulate
from .verify import POINTS, Finding, Report, search

# A stored bound is this many times the worst error found. The tail's is no smooth error that more
# nodes would soon remove: it comes from narrow ridges, whose height the search finds reliably.
SAFETY = {"logpdf": 2.0, "cdf": 2.0, "tail": 1.5}
LEEWAY = 1.5  # on a tolerance that is advised: its grid is coarser, and may show a larger error
SEED = 2020
FINEST = 3e-7  # the rounding of float32 coefficients allows no less
MAX_ROUNDS = 30


def build(
    recipe: PathLike | Recipe,
    output: PathLike,
    *,
    workers: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Table:
    """Build the table of a TOML recipe, write it to `output` if it is verified, and return it.

    The integrals run on `client`, a Dask client, or else on a local cluster of `workers`.
    A build that was interrupted resumes from its checkpoints.
    """
    recipe = recipe if isinstance(recipe, Recipe) else read_recipe(recipe)
    check_output(output, recipe.inputs, "table")
    arrays, grids = first_layout(recipe)
    with running(Path(output), workers=workers, client=client, progress=progress) as runner:
        if recipe.hint:
            runner.say(f"hint: {recipe.hint}")
        content = _converge(recipe, arrays, grids, runner)
        format.write(output, content)
    return Table(content, Path(output), "integrate")


def first_layout(recipe: Recipe) -> tuple[Arrays, dict[str, Grid]]:
    """The chart's fixed arrays and coarsest grids. Until measured, the bounds are the tolerance."""
    finest = min(recipe.tolerance.logpdf, recipe.tolerance.cdf, recipe.tolerance.tail)
    if finest < FINEST:
        raise BuildError(
            f"no table of any size meets a tolerance of {finest:g}: the limit is {FINEST:g}, "
            "since coefficients are float32. For more, use cogtables.direct"
        )
    arrays, grids = CHARTS[recipe.chart].layout(recipe.estimators, recipe.noise, recipe.domain)
    _check_size(recipe, grids, "the grid needs")
    return arrays | _bound_arrays(dict.fromkeys(recipe.estimators, recipe.tolerance)), grids


def _converge(recipe: Recipe, arrays: Arrays, grids: dict[str, Grid], runner: Runner) -> Content:
    """Refine by the forecast, and then wherever verification finds it too hopeful."""
    content, changed = Content(recipe.chart, recipe.noise, arrays, recipe.provenance), grids
    for number in range(1, MAX_ROUNDS + 1):
        for name in changed:
            arrays.pop(f"splines/{name}", None)
        nodes = sum(math.prod(grid.shape) for grid in changed.values())
        arrays |= tabulate(recipe, changed, runner.map, f"round {number}, {nodes:,} nodes")
        changed = as_forecast(content, changed, recipe.tolerance)
        if not changed:
            report = search(Table(content), runner, SEED, POINTS)
            failed = [finding for finding in report.findings if _bound(finding) > finding.bound]
            if not failed:
                return _certified(content, recipe, report)
            # The worst first, so that a refusal's advice covers the other estimators too.
            for finding in sorted(failed, key=_bound, reverse=True):
                for name, grid in _mended(content, grids, recipe.tolerance, finding).items():
                    counts = np.maximum(grid.shape, changed.get(name, grid).shape)
                    changed[name] = with_counts(grid, counts)
            runner.say("refining for " + ", ".join(f"{f.estimator} {f.quantity}" for f in failed))
        grids = grids | changed
        _check_size(recipe, grids, "the tolerance needs at least")
    raise BuildError(f"{MAX_ROUNDS} rounds of refinement did not meet the tolerance: loosen it")


def _mended(
    content: Content, grids: dict[str, Grid], tolerance: Bound, finding: Finding
) -> dict[str, Grid]:
    """Finer grids for the splines behind a failed bound, or an error if that cannot help."""
    quantity = "cdf" if finding.quantity == "cdf" else "logpdf"
    loads = {
        name: load_near(content, name, grid, tolerance, finding)
        for name, grid in grids.items()
        if grid.quantity == quantity and finding.estimator in grid.estimators and grid.refinable
    }
    worst = max((load.total for load in loads.values()), default=0.0)
    # An error far above its forecast does not come from the spacing of the nodes.
    if finding.error > 100 * worst * finding.bound:
        raise BuildError(_refusal(content, finding, refinable=bool(loads)))
    gain = _bound(finding) / finding.bound
    return {
        name: refined(grids[name], load, gain)
        for name, load in loads.items()
        if load.total > worst / 4
    }


def _refusal(content: Content, finding: Finding, refinable: bool) -> str:
    """Where a bound failed, in the recipe's own terms, and the tolerance that would pass."""
    point, unit = finding.point, ""
    if "sigma" not in CHARTS[content.chart].DOMAIN:  # the recipe has no unit of its own
        point = {k: v if k == "x" else v / point["sigma"] for k, v in point.items()}
        point, unit = {k: v for k, v in point.items() if not k.startswith("sigma") or v != 1}, "σ"
    where = ", ".join(f"{k}={v:.6g}{'' if k == 'x' else unit}" for k, v in point.items())
    return (
        f"verification failed, so no table was written: {finding.estimator} {finding.quantity} "
        f"is off by {finding.error:.2g} at {where}, and the tolerance of {finding.bound:g} "
        f"must hold {SAFETY[finding.quantity]:g} times that. "
        f"{'Change the domain' if refinable else 'List more nodes'}, or set "
        f"{finding.quantity} = {LEEWAY * _bound(finding):.2g} in [tolerance]"
    )


def _check_size(recipe: Recipe, grids: dict[str, Grid], need: str) -> None:
    if (size := sum(map(size_in_bytes, grids.values()))) > recipe.max_bytes:
        raise BuildError(
            f"{need} {size / 1e6:,.1f} MB, over the size limit of {recipe.max_bytes / 1e6:g} MB: "
            "raise max_megabytes in the recipe, or ask for less"
        )
    if (longest := max(max(grid.shape) for grid in grids.values())) > MAX_AXIS_NODES:
        raise BuildError(
            f"{need} {longest:,} nodes on one axis, over the limit of {MAX_AXIS_NODES:,}"
        )


def _bound(finding: Finding) -> float:
    """The error with its safety factor, rounded up to two digits. It is never less than what the
    integrals behind it can vouch for."""
    least = integration_tolerance(finding.bound)
    bound = max(SAFETY[finding.quantity] * finding.error, least)
    if math.isinf(bound):
        raise BuildError(
            f"the table gives no {finding.estimator} {finding.quantity} at {finding.point}"
        )
    unit = 10 ** (math.floor(math.log10(bound)) - 1)
    return float(f"{math.ceil(bound / unit - 1e-9) * unit:.2g}")


def _certified(content: Content, recipe: Recipe, report: Report) -> Content:
    """The content with its measured bounds, and a record of how they were found."""
    bounds = {}
    for estimator in recipe.estimators:
        found = {f.quantity: _bound(f) for f in report.findings if f.estimator == estimator}
        tail = max(found["logpdf"], found.get("tail", 0.0))
        bounds[estimator] = Bound(found["logpdf"], found["cdf"], recipe.tolerance.floor, tail)
    packages = {"cogtables": __version__, "python": platform.python_version()}
    packages |= {name: version(name) for name in ("numpy", "scipy", "h5py", "distributed")}
    verification = {"seed": report.seed, "points": report.points, "safety_factors": SAFETY}
    provenance = replace(content.provenance, packages=packages, verification=verification)
    return replace(content, arrays=content.arrays | _bound_arrays(bounds), provenance=provenance)


def _bound_arrays(bounds: dict[str, Bound]) -> Arrays:
    return {f"bounds/{name}": np.array(astuple(bound), float) for name, bound in bounds.items()}
