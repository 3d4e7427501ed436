"""The promises that the project makes of itself: saved files open, and imports flow one way."""

import ast
import importlib.util
import pkgutil
import re

import pytest
from common import CHARTS, FIXTURES, ROOT

import cogtables
from cogtables.produce.recipe import read_recipe

CHECKSUMS = {
    "gaussian": "99478c71c3e70ef7bf417a9f91663f0332e9ec6c3ed1accf0d5bd3158e358925",
    "general": "3996093deb24f9c1ddcdd58c30c920e4f13f5701f6d3d3b4fa6a0d503cb34313",
    "plain": "e9c5d752761532d72d1dcca418ebc1c1bb711d503ecd14c9e848d183e4e010cd",
}
LAYERS = [
    "version",
    "errors",
    "arrays",
    "units",
    "containers",
    "estimators",
    "noise",
    "files",
    "integrals",
    "charts",
    "kernel",
    "table",
    "approximations",
    "pedestals",
    "tasks",
    "produce",
    "detector",
    "fit",
    "cli",
]


@pytest.mark.parametrize("chart", CHARTS)
def test_tables_and_recipes_of_format_1_open_whole(chart):
    table = cogtables.load(FIXTURES / f"{chart}_v1.h5", checksum=CHECKSUMS[chart], outside="raise")
    recipe = read_recipe(FIXTURES / f"{chart}_v1.toml")
    assert (table.chart, table.noise, table.estimators) == (chart, recipe.noise, recipe.estimators)
    assert (recipe.chart, recipe.provenance.recipe) == (chart, table.content.provenance.recipe)
    if chart == "gaussian":
        assert (table.data_version, table.metadata["runs"]) == ("1.0", [1, 2])
    hit, exact = (0.15, 3, 20, 1.5, 2), cogtables.direct(table.noise)
    for name in table.estimators:
        stored, integrated = getattr(table, name), getattr(exact, name)
        bound = stored.bound
        assert stored.logpdf(*hit) == pytest.approx(integrated.logpdf(*hit), bound.tail, bound.tail)
        assert stored.cdf(*hit) == pytest.approx(integrated.cdf(*hit), abs=bound.cdf)


def test_imports_flow_one_way():
    upward = []
    for path in (ROOT / "cogtables").rglob("*.py"):
        parts = path.relative_to(ROOT).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level and parts[1] in LAYERS:
                name = "." * node.level + (node.module or node.names[0].name)
                target = importlib.util.resolve_name(name, ".".join(parts[:-1])).split(".")[1]
                if LAYERS.index(target) > LAYERS.index(parts[1]):
                    upward.append((path.name, target))
    assert upward == []


def test_the_architecture_page_has_every_part_in_the_order_of_imports():
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    table = page.partition("| part of `cogtables/`")[2].partition("\n\n")[0]
    cells = "".join(re.findall(r"^\| (.+?) \|", table, re.MULTILINE))
    assert re.findall(r"`(\w+)/?`", cells) == LAYERS
    assert {part.name for part in pkgutil.iter_modules(cogtables.__path__)} == {*LAYERS, "__main__"}
