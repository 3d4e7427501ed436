import os
import shutil
import subprocess
from pathlib import Path

import pytest
from common import CHARTS, FIXTURES, ROOT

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


@pytest.fixture(scope="session", params=CHARTS)
def any_table(request, gaussian):
    """A table of each chart. The general one has a different, asymmetric law on each strip."""
    if request.param == "gaussian":
        return gaussian
    return cogtables.load(FIXTURES / f"{request.param}_v1.h5", outside="nan")


@pytest.fixture(scope="session")
def general_table(tmp_path_factory):
    """grids/mixture.toml, built now with looser tolerances."""
    folder = tmp_path_factory.mktemp("general")
    recipe = (ROOT / "grids/mixture.toml").read_text().split("[tolerance]")[0]
    (folder / "mixture.toml").write_text(recipe + "[tolerance]\nlogpdf = 2e-2\ncdf = 2e-3\n")
    return cogtables.build(folder / "mixture.toml", folder / "mixture.h5")
