import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cogtables.errors import CogtablesError, InputError, NotFoundError
from cogtables.noise import Gaussian, Mixture, Noise, Student
from cogtables.produce.recipe import read_recipe
from cogtables.table.content import Bound

TOLERANCE = "[tolerance]\nlogpdf = 1e-3\ncdf = 1e-4\n"
STUDENT = f"""\
description = "Größe"
estimators = ["xg3", "xg2"]
[noise]
law = "student"
dof = 6
[domain]
a2 = [10, 50]
{TOLERANCE}"""
NODES = """\
[nodes]
a1 = [0, 1.5]
a2 = {start = 10, stop = 20, count = 3}
a3 = 2
sigma = [1]
x = [-1, 1]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("recipes")


@pytest.fixture(scope="module")
def read(folder):
    def read(content):
        path = folder / "tracker.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recipe(path)

    return read


def test_gaussian_defaults(read, folder):
    recipe = read(TOLERANCE)
    assert recipe.chart == "gaussian"
    assert recipe.domain == {"sigma_ratio": (3,), "min_sum": (5.5,)}
    assert recipe.estimators == ("xg2", "xg2r", "xg2l", "xg3")
    assert recipe.tolerance == Bound(logpdf=1e-3, cdf=1e-4, floor=0, tail=1e-3)
    assert (recipe.max_bytes, recipe.inputs) == (200_000_000, (folder / "tracker.toml",))
    assert (recipe.provenance.name, recipe.provenance.recipe) == ("tracker", TOLERANCE)


def test_a_range_asks_for_the_general_chart(read):
    assert read("[domain]\nx = [0, 1]\n" + TOLERANCE).chart == "general"


MIXED = '[noise]\nlaw = "mixture"\nweights = [0.9, 0.1]\nwidths = [1, 2]\n' + TOLERANCE


def test_the_mixture_chart_must_be_named_and_is_hinted_at_where_it_would_serve(read):
    unnamed, named = read(MIXED), read('chart = "Mixture"\n' + MIXED)
    assert unnamed.chart == "general" and 'chart = "mixture"' in unnamed.hint
    assert (named.chart, named.hint, named.tolerance.floor) == ("mixture", "", 0)
    assert read('chart = "general"\n' + MIXED).hint == read(STUDENT).hint == ""


@pytest.mark.parametrize(
    ("chart", "rest", "message"),
    [
        ("mixture", STUDENT, 'mixture of normal laws: this noise takes chart = "general"'),
        ("mixture", MIXED + '[noise.left]\nlaw = "student"\ndof = 4', 'takes chart = "general"'),
        ("gaussian", MIXED, 'needs Gaussian noise: this noise takes chart = "mixture"'),
        ("mixture", MIXED + "[domain]\na2 = [8, 50]", "takes no a2, so remove it"),
        ("mixture", NODES, 'goes with chart = "plain"'),
        ("mixtrue", MIXED, "did you mean 'mixture'"),
    ],
    ids=lambda value: value[:20],
)
def test_a_chart_that_does_not_suit_says_what_would(read, chart, rest, message):
    with pytest.raises(InputError, match=message):
        read(f'chart = "{chart}"\n{rest}')


def test_nodes_give_the_plain_chart(read):
    recipe = read(NODES)
    assert (recipe.chart, recipe.tolerance.logpdf) == ("plain", math.inf)
    expected = {"a1": (0, 1.5), "a2": (10, 15, 20), "a3": (2,), "sigma": (1,), "x": (-1, 1)}
    assert recipe.domain == expected


@pytest.mark.parametrize(
    "content",
    [
        *(STUDENT.encode(encoding) for encoding in ["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        STUDENT.replace("\n", " \r\n\t"),
        STUDENT.upper().replace("GRÖSSE", "Größe"),
        STUDENT.replace('"student"', "“ Student ”").replace(" = ", "\u00a0= "),
    ],
)
def test_every_form_gives_the_clean_result(read, content):
    recipe = read(content)
    assert (recipe.chart, recipe.estimators) == ("general", ("xg2", "xg3"))
    assert recipe.noise.laws == (Student(6),) * 3
    assert recipe.domain == {"x": (-1, 1), "a1": (-3, 150), "a2": (10, 50), "a3": (-3, 150)}
    assert recipe.tolerance == Bound(logpdf=1e-3, cdf=1e-4, floor=1e-2, tail=0.3)
    assert recipe.provenance.description == "Größe"


def test_strips_override_the_law_or_its_parameters(read):
    recipe = read(STUDENT + '[noise.left]\ndof = 3\n[Noise.Centre]\nlaw = "gaussian"')
    assert recipe.noise == Noise(right=Student(6), center=Gaussian(), left=Student(3))


def test_metadata_keeps_its_case_and_is_strict_json(read):
    extra = "data_version = 3\n[metadata]\nRuns = [1, inf]\nDay.first = 2024-03-01\n"
    provenance = read(extra + TOLERANCE).provenance
    assert provenance.data_version == "3"
    expected = '{"Runs": [1, "Infinity"], "Day": {"first": "2024-03-01"}}'
    assert json.dumps(provenance.metadata, allow_nan=False) == expected


def test_samples_lie_beside_the_recipe(read, folder):
    (folder / "runs").mkdir()
    np.save(folder / "runs/noise.npy", np.random.default_rng(0).normal(0, 3, (500, 4)))
    noise = "[noise]\nlaw = 'Measured'\nsamples = 'runs\\noise.npy'\n"
    recipe = read(noise + TOLERANCE)
    assert recipe.inputs[1:] == (folder / "runs/noise.npy",)
    assert {type(law) for law in recipe.noise.laws} == {Mixture}
    assert recipe.provenance.noise_report.count("noise.npy: 2,000 samples") == 1
    with pytest.raises(NotFoundError, match=r"line 3: .*absent\.npy: no such file"):
        read(noise.replace("noise.npy", "absent.npy") + TOLERANCE)


@pytest.mark.parametrize(
    ("recipe", "old", "new", "message"),
    [
        (STUDENT, "estimators", "estimator", "2: unknown key 'estimator': did you mean 'estima"),
        (STUDENT, "[tolerance]", "[tolerence]", "8: unknown key .*did you mean 'tolerance'"),
        (STUDENT, "logpdf", "logpfd", r"9: unknown key 'logpfd' in \[tolerance\].*'logpdf'"),
        (STUDENT, "student", "studnet", "4: unknown noise law .*did you mean 'student'"),
        (STUDENT, '"xg3"', '"xg4"', "2: unknown estimator 'xg4'"),
        (STUDENT, '"xg3", "xg2"', "", "2: estimators is empty"),
        (STUDENT, "dof = 6", "dof = -1", "5: dof takes numbers"),
        (STUDENT, "dof = 6", "", "4: the student law needs dof"),
        (STUDENT, "dof = 6", "dof = 6\nDOF = 7", "5: dof is given twice"),
        (STUDENT, "dof = 6", "dof = 6,5", "5: .*write decimals with a point"),
        (STUDENT, '"student"', "student", "4: .*text needs quotes"),
        (STUDENT, 'law = "student"', "", '5: the gaussian law takes no dof.*law = "student"'),
        (STUDENT, "[10, 50]", "[50, 10]", r"7: a2 takes \[low, high\]"),
        (STUDENT, "[10, 50]", "[10, nan]", "7: a2 takes numbers from"),
        (STUDENT, "a2 = [10, 50]", "min_sum = 4", "7: min_sum needs Gaussian noise"),
        (STUDENT, "cdf = 1e-4", "", r"8: \[tolerance\] needs cdf"),
        (STUDENT, "1e-4", "true", "10: cdf takes numbers"),
        (STUDENT, "[noise]", "max_megabytes = 9000\n[noise]", "3: .* to 8000, not 9000"),
        (STUDENT, "[noise]", "data_version = 1.10\n[noise]", "3: data_version takes text"),
        (STUDENT, "[domain]", NODES + "[domain]", r"6: .*\[domain\] or \[nodes\], not both"),
        (NODES, "[0, 1.5]", "[1, 1]", "2: the nodes of a1 must rise"),
        (NODES, "count = 3", "count = 1_000_000_000_000", "3: count takes numbers from 2 to 4000"),
        (NODES, "count = 3", "count = 2.5", "3: count must be a whole number"),
        (NODES, "a3 = 2", "", r"1: \[nodes\] needs a3"),
        (NODES, "[1]", "[0, 1]", "5: sigma must be positive"),
        (NODES, "[-1, 1]", "0", "6: x needs at least 2"),
    ],
    ids=lambda value: value[:20],
)
def test_errors_name_the_line_and_cause(read, recipe, old, new, message):
    with pytest.raises(InputError, match=f"tracker.toml, line {message}"):
        read(recipe.replace(old, new))


def test_a_huge_grid_is_refused(read):
    axes = [f"{k} = {{start = 1, stop = 2, count = 100}}" for k in ["a1", "a2", "a3", "sigma", "x"]]
    with pytest.raises(InputError, match="10,000,000,000 nodes: the limit is 1,000,000,000"):
        read("\n".join(["[nodes]", *axes]))


KEYS = "name estimators metadata noise noise.law noise.dof noise.left noise.left.law noise.weights"
KEYS += " noise.widths noise.samples domain domain.x domain.min_sum nodes.x tolerance.tail"
VALUES = ["0", "-1", "nan", "inf", "9" * 400, "true", "12:00:00", "[]", "{}", "[1]", "[[1], 2]"]
VALUES += ['""', '"mixture"', '"measured"', '"student"', '"\\u0000"', "[{a = 1}]", "[" * 2000]
ENTRIES = st.dictionaries(st.sampled_from(KEYS.split()), st.sampled_from(VALUES), max_size=3)


@settings(derandomize=True, deadline=None, max_examples=500, database=None)
@given(st.binary(max_size=4) | st.just(b""), ENTRIES)
def test_any_bytes_give_a_recipe_or_our_error(read, junk, entries):
    lines = [f"{key} = {value}\n" for key, value in entries.items()]
    try:
        recipe = read(
            junk + "".join(["tolerance.logpdf = 1\ntolerance.cdf = 1\n", *lines]).encode()
        )
    except CogtablesError:
        return
    assert recipe.estimators and np.isfinite(np.concatenate(list(recipe.domain.values()))).all()
