"""The one reader of recipes. docs/inputs.md lists the keys."""

import json
import math
from dataclasses import dataclass, fields
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import PLAIN_AXES
from ..charts.grid import Domain
from ..errors import InputError, NotFoundError
from ..estimators import ESTIMATORS
from ..files.output import PathLike
from ..files.text import folded, quoted
from ..files.toml import Section, read_toml
from ..noise import LAWS, STRIPS, Gaussian, Law, Mixture, Noise, as_law
from ..table.content import Bound, Provenance

KEYS = ("name", "description", "data_version", "estimators", "max_megabytes")
SECTIONS = ("metadata", "noise", "domain", "nodes", "tolerance")
MEASURED_KEYS = ("samples", "dataset", "decimal", "encoding")

# The default, lowest and highest value of each key.
GAUSSIAN_DOMAIN = {"sigma_ratio": (3.0, 1.1, 30.0), "min_sum": (5.5, 3.0, 8.0)}
MEGABYTES = (200.0, 1e-3, 8000.0)

GENERAL_DOMAIN = {"x": [-1, 1], "a1": [-3, 150], "a2": [8, 150], "a3": [-3, 150]}
MAX_MAGNITUDE = 1e4

MAX_AXIS_NODES = 4000  # an axis is solved as a dense matrix
MAX_NODES = 10**9

TOLERANCES = {
    "gaussian": {"floor": 0.0},
    "general": {"floor": 1e-2, "tail": 0.3},
    "plain": {"floor": 1e-2, "tail": math.inf, "logpdf": math.inf, "cdf": math.inf},
}


@dataclass(frozen=True)
class Recipe:
    """What to build. `domain` holds the chart's ranges or nodes, and `inputs` the files read."""

    chart: str
    estimators: tuple[str, ...]
    noise: Noise
    domain: Domain
    tolerance: Bound
    max_bytes: int
    provenance: Provenance
    inputs: tuple[Path, ...]


def read_recipe(path: PathLike) -> Recipe:
    """Read and check a recipe, and fit any measured noise that it names."""
    top = read_toml(path).only(KEYS + SECTIONS)
    estimators = _estimators(top)
    default, *limits = MEGABYTES
    megabytes = top.number("max_megabytes", top.values.get("max_megabytes", default), *limits)
    noise, report, samples = _noise(top.section("noise"))
    chart, domain = _chart(top, noise)
    provenance = Provenance(
        name=top.string("name") or Path(path).stem,
        description=top.string("description"),
        data_version=top.string("data_version"),
        metadata=_metadata(top),
        recipe=top.text,
        noise_report=report,
    )
    tolerance = _tolerance(top.section("tolerance"), chart)
    inputs = (Path(path), *samples)
    return Recipe(
        chart, estimators, noise, domain, tolerance, round(megabytes * 1e6), provenance, inputs
    )


def _estimators(top: Section) -> tuple[str, ...]:
    given = top.values.get("estimators", list(ESTIMATORS))
    names = given if isinstance(given, list) else [given]
    if not (chosen := {top.choice("estimators", name, ESTIMATORS, "estimator") for name in names}):
        raise top.error("estimators", f"estimators is empty: choose from {', '.join(ESTIMATORS)}")
    return tuple(name for name in ESTIMATORS if name in chosen)


def _metadata(top: Section) -> dict[str, Any]:
    """The metadata as strict JSON holds it: dates, infinities and NaN become text."""
    try:
        text = json.dumps(top.section("metadata").values, default=lambda date: date.isoformat())
        return json.loads(text, parse_constant=str)
    except RecursionError:
        raise top.error("metadata", "the metadata is nested too deeply") from None


def _tolerance(section: Section, chart: str) -> Bound:
    section = section.only(field.name for field in fields(Bound))
    values = TOLERANCES[chart].copy()
    for key, value in section.values.items():
        low = 0.0 if key == "floor" else 1e-15
        values[key] = value if value == math.inf else section.number(key, value, low, 1e6)
    if missing := [key for key in ("logpdf", "cdf") if key not in values]:
        cause = f"[tolerance] needs {' and '.join(missing)}, such as {missing[0]} = 1e-3"
        raise section.error(missing[0], cause)
    return Bound(**{"tail": values["logpdf"]} | values)


def _chart(top: Section, noise: Noise) -> tuple[str, Domain]:
    if "nodes" in top.values:
        if "domain" in top.values:
            raise top.error("nodes", "a recipe takes [domain] or [nodes], not both")
        return "plain", _nodes(top.section("nodes").only(PLAIN_AXES))
    section = top.section("domain").only([*GENERAL_DOMAIN, *GAUSSIAN_DOMAIN])
    gaussian = all(isinstance(law, Gaussian) for law in noise.laws)
    if gaussian and section.values.keys().isdisjoint(GENERAL_DOMAIN):
        return "gaussian", {
            key: (section.number(key, section.values.get(key, default), *limits),)
            for key, (default, *limits) in GAUSSIAN_DOMAIN.items()
        }
    for key in GAUSSIAN_DOMAIN:
        if key in section.values:
            cause = f"{key} needs Gaussian noise and no ranges of {', '.join(GENERAL_DOMAIN)}"
            raise section.error(key, cause)
    return "general", {key: _range(section, key) for key in GENERAL_DOMAIN}


def _range(section: Section, key: str) -> tuple[float, ...]:
    given = section.values.get(key, GENERAL_DOMAIN[key])
    if isinstance(given, list) and len(given) == 2:
        low, high = (section.number(key, end, -MAX_MAGNITUDE, MAX_MAGNITUDE) for end in given)
        if low < high:
            return low, high
    raise section.error(key, f"{key} takes [low, high] with low < high, not {quoted(given)}")


def _nodes(section: Section) -> Domain:
    nodes = {key: _axis(section, key) for key in PLAIN_AXES}
    if nodes["sigma"][0] <= 0:
        raise section.error("sigma", f"sigma must be positive, not {nodes['sigma'][0]:g}")
    if len(nodes["x"]) < 2:
        raise section.error("x", "x needs at least 2 nodes")
    if (total := math.prod(map(len, nodes.values()))) > MAX_NODES:
        raise section.error("", f"the grid has {total:,} nodes: the limit is {MAX_NODES:,}")
    return nodes


def _axis(section: Section, key: str) -> tuple[float, ...]:
    forms = "a list, one number or {start = 0, stop = 1, count = 11}"
    given = section.values.get(key, [])
    if isinstance(given, dict):
        even = section.section(key).only(["start", "stop", "count"])
        if len(even.values) < 3:
            raise section.error(key, f"{key} takes {forms}, not {quoted(given)}")
        start, stop = (even.number(k, even.values[k], -1e300, 1e300) for k in ("start", "stop"))
        if (count := even.number("count", even.values["count"], 2, MAX_AXIS_NODES)) % 1:
            raise even.error("count", f"count must be a whole number, not {count:g}")
        given = np.linspace(start, stop, int(count)).tolist()
    given = given if isinstance(given, list) else [given]
    if not given:
        raise section.error(key, f"[nodes] needs {key}: {forms}")
    if len(given) > MAX_AXIS_NODES:
        raise section.error(key, f"{key} has {len(given):,} nodes: the limit is {MAX_AXIS_NODES:,}")
    nodes = tuple(section.number(key, node, -1e300, 1e300) for node in given)
    for before, after in pairwise(nodes):
        if after <= before:
            raise section.error(key, f"the nodes of {key} must rise, but {after} follows {before}")
    return nodes


def _noise(section: Section) -> tuple[Noise, str, list[Path]]:
    """The noise, the report on its measured laws, and their samples files."""
    parameters = {name: [field.name for field in fields(law)] for name, law in LAWS.items()}
    parameters["measured"] = list(MEASURED_KEYS)
    keys = ["law", *(key for names in parameters.values() for key in names)]
    section = section.only([*keys, *STRIPS])
    shared = {key: value for key, value in section.values.items() if key not in STRIPS}
    laws = []
    fits: dict[tuple[Any, ...], Any] = {}
    for strip in STRIPS:
        own = section.section(strip).only(keys) if strip in section.values else section
        # A strip's section that names no law changes parameters of the shared one.
        values = own.values if "law" in own.values else shared | own.values
        values = {key: value for key, value in values.items() if key not in STRIPS}
        name = own.choice("law", values.pop("law", "gaussian"), parameters, "noise law")
        own = Section(own.path, own.text, own.keys, values)
        for key in values:
            if key not in parameters[name]:
                owner = next(law for law in parameters if key in parameters[law])
                raise own.error(key, f'the {name} law takes no {key}, which needs law = "{owner}"')
        laws.append(_measured(own, fits) if name == "measured" else _law(own, name))
    report = "\n\n".join(fit.report for fit in fits.values())
    return Noise(*laws), report, list(dict.fromkeys(source[0] for source in fits))


def _law(section: Section, name: str) -> Law:
    try:
        return as_law({"law": name} | section.values)
    except InputError as error:
        # A law's complaint about a parameter starts with that parameter's name.
        key = folded(str(error).split()[0]).rstrip(",")
        raise section.error(key if key in section.values else "law", str(error)) from None


def _measured(section: Section, fits: dict[tuple[Any, ...], Any]) -> Law:
    """The law fitted to a section's samples. Strips that name the same ones share one fit."""
    from ..pedestals.measured import Measured

    samples, *options = (section.string(key) or None for key in MEASURED_KEYS)
    if not samples:
        raise section.error("law", 'the measured law needs samples, such as "pedestal.csv"')
    # Recipes written on Windows separate folders with backslashes.
    path = Path(section.path).parent / samples.replace("\\", "/")
    if (source := (path, *options)) not in fits:
        try:
            fits[source] = Measured(path, **dict(zip(MEASURED_KEYS[1:], options, strict=True)))
        except (InputError, NotFoundError) as error:
            raise type(error)(str(section.error("samples", str(error)))) from None
    return Mixture(fits[source].weights, fits[source].widths, fits[source].means)
