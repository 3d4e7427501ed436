"""docs/reference.md lists every public name and command as the code has it, and nothing else."""

import argparse
import inspect
import re
from importlib import import_module

import pytest
from common import ROOT

import cogtables
from cogtables import cli, errors, fit
from cogtables.table.distribution import Distribution

# Classes whose methods the page lists, and the methods that are only for the package's own use.
CLASSES = [cogtables.Table, Distribution, cogtables.Noise]
CLASSES += [value for name in fit.__all__ if inspect.isclass(value := getattr(fit, name))]
INTERNAL = {"Table.require", "Response.number", "Layers.describe"}


def rows(heading):
    """The cells of the tables in one section of the page, for the rows that start with code."""
    page = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    section = page.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return [line.split(" | ") for line in section.splitlines() if line.startswith("| `")]


def listed(heading):
    return {code for first, *_ in rows(heading) for code in re.findall("`(.+?)`", first)}


def written(name, value):
    """A name, with its parameters and their defaults if it is a function or a class."""
    if not callable(value) or (inspect.isclass(value) and issubclass(value, Exception)):
        return name
    parameters = inspect.signature(value).parameters.values()
    bare = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return name + str(inspect.Signature(bare)).replace("'", '"')


@pytest.mark.parametrize("module", [cogtables, fit], ids=lambda module: module.__name__)
def test_the_names_of_each_module(module):
    names = {written(name, getattr(module, name)) for name in module.__all__}
    assert listed(f"`{module.__name__}`") == names


def test_the_errors():
    classes = inspect.getmembers(errors, inspect.isclass)
    names = {name for name, value in classes if issubclass(value, Exception)}
    assert listed("`cogtables.errors`") == names


def test_the_methods():
    methods = {
        written(f"{owner.__name__}.{name}", getattr(owner, name))
        for owner in CLASSES
        for name, member in vars(owner).items()
        if not name.startswith("_") or (owner, name) == (Distribution, "__call__")
        if f"{owner.__name__}.{name}" not in INTERNAL
        if inspect.isroutine(member) or isinstance(member, property)
    }
    assert listed("Methods") == methods


def test_the_commands_and_their_flags():
    actual = {}
    for name in cli.COMMANDS:
        parser = argparse.ArgumentParser(name, add_help=False)
        import_module(f"cogtables.cli.{name}").add_arguments(parser)
        actual[name] = set(re.findall(r"(?<![\w-])--?[a-z][\w-]*", parser.format_usage()))
    found = {
        usage.split()[1].strip("`"): set(re.findall(r"`(-[\w-]+)", flags))
        for usage, _, flags in rows("Commands")
    }
    assert found == actual
