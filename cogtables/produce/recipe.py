"""The one reader of recipes. docs/recipes.md lists the keys."""

import json
import math
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from ..charts import CHARTS
from ..charts.grid import Domain
from ..errors import InputError, NotFoundError
from ..estimators import ESTIMATORS
from ..files.output import PathLike
from ..files.text import folded
from ..files.toml import Section, read_toml
from ..noise import LAWS, STRIPS, Law, Mixture, Noise, as_law
from ..table.content import Bound, Provenance

KEYS = ("name", "description", "data_version", "chart", "estimators", "max_megabytes")
SECTIONS = ("metadata", "noise", "domain", "nodes", "tolerance")
MEASURED_KEYS = ("samples", "dataset", "decimal", "encoding")

MEGABYTES = (200.0, 1e-3, 8000.0)  # the default, lowest and highest size limit

HINT = (
    'with chart = "mixture" and no ranges in [domain], this noise gets a table that is smaller and '
    "more exact, for any signals and with a σ for each strip"
)


@dataclass(frozen=True)
class Recipe:
    """What to build. `domain` holds the chart's ranges or nodes, and `inputs` the files read.

    `hint` is advice for a recipe that names no chart, and would do better with another.
    """

    chart: str
    estimators: tuple[str, ...]
    noise: Noise
    domain: Domain
    tolerance: Bound
    max_bytes: int
    provenance: Provenance
    inputs: tuple[Path, ...]
    hint: str = ""


def read_recipe(path: PathLike) -> Recipe:
    """Read and check a recipe, and fit any measured noise that it names."""
    top = read_toml(path).only(KEYS + SECTIONS)
    estimators = _estimators(top)
    default, *limits = MEGABYTES
    megabytes = top.number("max_megabytes", top.values.get("max_megabytes", default), *limits)
    noise, report, samples = _noise(top.section("noise"))
    chart = _chart(top, noise)
    domain = CHARTS[chart].read_domain(top)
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
    max_bytes = round(megabytes * 1e6)
    by_default = chart == "general" and "chart" not in top.values
    hint = HINT if by_default and CHARTS["mixture"].serves(noise) else ""
    return Recipe(chart, estimators, noise, domain, tolerance, max_bytes, provenance, inputs, hint)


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
    values = CHARTS[chart].TOLERANCE.copy()
    for key, value in section.values.items():
        low = 0.0 if key == "floor" else 1e-15
        values[key] = value if value == math.inf else section.number(key, value, low, 1e6)
    if missing := [key for key in ("logpdf", "cdf") if key not in values]:
        cause = f"[tolerance] needs {' and '.join(missing)}, such as {missing[0]} = 1e-3"
        raise section.error(missing[0], cause)
    return Bound(**{"tail": values["logpdf"]} | values)


def _chart(top: Section, noise: Noise) -> str:
    """The chart that the recipe names or implies, if the rest of the recipe suits it."""
    has_nodes = "nodes" in top.values
    if has_nodes and "domain" in top.values:
        raise top.error("nodes", "a recipe takes [domain] or [nodes], not both")
    keys = (key for name, chart in CHARTS.items() if name != "plain" for key in chart.DOMAIN)
    domain = top.section("domain").only(dict.fromkeys(keys))
    if "chart" not in top.values:
        return "plain" if has_nodes else _implied_chart(domain, noise)

    name = top.choice("chart", top.values["chart"], CHARTS, "chart")
    if not CHARTS[name].serves(noise):
        other = next(other for other, chart in CHARTS.items() if chart.serves(noise))
        cause = f'the {name} chart needs {CHARTS[name].NEEDS}: this noise takes chart = "{other}"'
        raise top.error("chart", cause)
    if has_nodes and name != "plain":
        raise top.error("nodes", f'[nodes] goes with chart = "plain", not with the {name} chart')
    for key in domain.values:
        if key not in CHARTS[name].DOMAIN:
            limits = ", ".join(CHARTS[name].DOMAIN)
            cause = f"the {name} chart takes no {key}, so remove it: its only limits are {limits}"
            raise domain.error(key, cause)
    return name


def _implied_chart(domain: Section, noise: Noise) -> str:
    """`gaussian` for normal noise without ranges, and else `general`."""
    gaussian, ranges = CHARTS["gaussian"], CHARTS["general"].DOMAIN
    if gaussian.serves(noise) and domain.values.keys().isdisjoint(ranges):
        return "gaussian"
    for key in gaussian.DOMAIN:
        if key in domain.values:
            cause = f'{key} needs Gaussian noise or chart = "mixture", and no ranges of '
            raise domain.error(key, cause + ", ".join(ranges))
    return "general"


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
