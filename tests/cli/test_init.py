from pathlib import Path

import numpy as np
import pytest

import cogtables
from cogtables.cli import main
from cogtables.noise import Gaussian, Mixture, Student
from cogtables.produce.recipe import read_recipe


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("pedestal.csv", np.random.default_rng(0).normal(size=(200, 4)), delimiter=",")


@pytest.mark.parametrize(
    ("law", "kind", "chart"),
    [
        ("gaussian", Gaussian, "gaussian"),
        ("mixture", Mixture, "mixture"),
        ("student", Student, "general"),
        ("measured", Mixture, "mixture"),
    ],
)
def test_each_law_gives_a_valid_recipe(law, kind, chart, capsys):
    assert main(["init", "--law", law]) == main(["init", "r.toml", "--law", law]) == 0
    assert capsys.readouterr().out == Path("r.toml").read_text(encoding="ascii")
    recipe = read_recipe("r.toml")
    assert isinstance(recipe.noise.center, kind) and recipe.chart == chart


@pytest.mark.slow
def test_the_default_recipe_builds_as_it_stands():
    assert (
        main(["init", "r.toml"]) == main(["build", "r.toml", "-o", "t.h5", "--workers", "1"]) == 0
    )
    point = 0.1, 12, 126, 10, 4
    exact = cogtables.direct("gaussian").xg2.logpdf(*point)
    assert cogtables.load("t.h5").xg2.logpdf(*point) == pytest.approx(exact, abs=1e-5)


def test_samples_are_found_from_the_recipes_folder():
    Path("recipes").mkdir()
    samples = Path("pedestal.csv").rename('run "7" é.csv')
    assert main(["init", "-o", "recipes/r.toml", "--samples", str(samples)]) == 0
    assert read_recipe("recipes/r.toml").inputs[1].samefile(samples)


def test_an_existing_file_is_kept(capsys):
    Path("r.toml").write_text("mine")
    assert main(["init", "r.toml"]) == 1
    assert "exists already" in capsys.readouterr().err
    assert Path("r.toml").read_text() == "mine"


def test_samples_need_the_measured_law(capsys):
    assert main(["init", "--law", "student", "--samples", "pedestal.csv"]) == 1
    assert "--samples goes with --law measured" in capsys.readouterr().err


def test_the_example_of_measured_noise_is_valid():
    Path("r.toml").write_bytes((Path(__file__).parents[2] / "grids/measured.toml").read_bytes())
    assert "800 samples" in read_recipe("r.toml").provenance.noise_report


def test_samples_may_be_one_dataset_of_a_file(capsys):
    noise = np.random.default_rng(0).normal(size=(200, 4))
    np.savez("run.npz", noise=noise, beam=noise[:100])
    Path("recipes").mkdir()
    assert main(["init", "recipes/r.toml", "--samples", "run.npz:beam"]) == 0
    assert capsys.readouterr().err == ""
    assert "400 samples" in read_recipe("recipes/r.toml").provenance.noise_report
