import os
import shutil
import subprocess
from pathlib import Path

import pytest
from common import CHARTS, FIXTURES, LAWS, SKEWED, built_once, mixture_of

import cogtables


@pytest.fixture(scope="session")
def strips():
    """The folder of real strip data, which has no licence and so is not in the repository."""
    if not (folder := os.environ.get("COGTABLES_STRIPS")):
        pytest.skip("needs real strip data: set COGTABLES_STRIPS to its folder")
    return Path(folder)


@pytest.fixture(scope="session")
def telescopes():
    """The folder of real tracks from two test beams, which are not in the repository either."""
    if not (folder := os.environ.get("COGTABLES_TELESCOPES")):
        pytest.skip("needs real tracks: set COGTABLES_TELESCOPES to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def sensors():
    """The folder of hits that Geant4 simulated, with their true tracks."""
    if not (folder := os.environ.get("COGTABLES_SENSORS")):
        pytest.skip("needs hits from Geant4: set COGTABLES_SENSORS to their folder")
    return Path(folder)


def need(present, what):
    """Skip without a tool, unless this run is one that must have them all."""
    if not present:
        (pytest.fail if os.environ.get("COGTABLES_REQUIRE_TOOLS") else pytest.skip)(f"needs {what}")


@pytest.fixture(scope="session")
def hdf5_flags():
    need(all(map(shutil.which, ["cc", "c++", "cmake", "pkg-config"])), "cmake, pkg-config and C++")
    found = subprocess.run(["pkg-config", "--cflags", "--libs", "hdf5"], capture_output=True)
    need(not found.returncode, "libhdf5-dev")
    return found.stdout.decode().split()


@pytest.fixture(scope="session")
def slurm():
    need(shutil.which("sbatch") and not os.geteuid(), "Slurm and root")


@pytest.fixture(scope="session")
def gaussian():
    """The shipped table, which gives NaN rather than hide a gap in its domain by integrating."""
    return cogtables.load("gaussian", outside="nan")


@pytest.fixture(scope="session")
def mixture_table(tmp_path_factory):
    """A table of the mixture chart, for the law of grids/mixture.toml."""
    return mixture_of(LAWS["mixture"], tmp_path_factory.mktemp("mixture") / "mixture.h5")


@pytest.fixture(scope="session", params=[*CHARTS, "mixture"])
def any_table(request, gaussian, tmp_path_factory):
    """A table of each chart. The general and mixture ones have a different law on each strip."""
    if request.param == "gaussian":
        return gaussian
    if request.param == "mixture":
        return mixture_of(SKEWED, tmp_path_factory.mktemp("skewed") / "skewed.h5")
    return cogtables.load(FIXTURES / f"{request.param}_v1.h5", outside="nan")


@pytest.fixture(scope="session")
def general_table(tmp_path_factory):
    """A coarse table of the general chart, built now, for the law of grids/mixture.toml."""

    def build(folder):
        (folder / "coarse.toml").write_text(
            'noise = {law = "mixture", weights = [0.97, 0.03], widths = [1, 2.5]}\n'
            "tolerance = {logpdf = 2e-2, cdf = 2e-3}\n"
        )
        cogtables.build(folder / "coarse.toml", folder / "coarse.h5")

    return cogtables.load(built_once(tmp_path_factory, "coarse.h5", build))


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """The general table takes over a minute to build."""
    for item in items:
        if "general_table" in item.fixturenames:
            item.add_marker("slow")
