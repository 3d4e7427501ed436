"""Installed outside the checkout, in each way that users install it, the package works.

Each environment borrows the dependencies of the running one, so nothing is downloaded.
"""

import os
import runpy
import shutil
import site
import subprocess
import sys
import sysconfig
import venv
import zipfile

import manual
import pytest

import cogtables

ROOT = manual.ROOT
HIT = (0.1, 12, 126, 8, 4)
LOOK_UP = f"""
import sys, cogtables
table = cogtables.load("gaussian")
assert str(table.path).startswith(sys.prefix), table.path
table.xg2.cdf{HIT}
print(table.xg2.logpdf{HIT}, "cogtables.kernel._binding" in sys.modules)
assert not {{"scipy", "dask", "importlib.metadata"}} & set(sys.modules)
"""
SHIPPING = list(manual.blocks(ROOT / "docs/shipping.md"))


class Environment:
    """A fresh virtual environment, and an empty folder to work in."""

    def __init__(self, folder, **variables):
        venv.create(prefix := folder / "venv", symlinks=True)
        borrowed = "\n".join([*site.getsitepackages(), site.getusersitepackages()])
        (next(prefix.glob("lib/*/site-packages")) / "borrowed.pth").write_text(borrowed)
        self.work = folder / "work"
        self.work.mkdir()
        self.variables = os.environ | variables
        self.variables |= {
            "PATH": f"{prefix / 'bin'}{os.pathsep}{os.environ['PATH']}",
            "PYTHONPATH": "",
            "COGTABLES_PATH": "",
            "PIP_NO_INDEX": "1",
            "PIP_NO_BUILD_ISOLATION": "0",  # pip reads this one inverted
            "PIP_NO_CACHE_DIR": "1",
        }

    def run(self, *command):
        done = subprocess.run(
            command, cwd=self.work, env=self.variables, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done

    def install(self, *source):
        self.run("python", "-m", "pip", "install", "--no-deps", "--ignore-installed", *source)

    def check_lookup(self, *, compiled):
        done = self.run("python", "-W", "always", "-c", LOOK_UP)
        value, has_kernel = done.stdout.split()
        assert float(value) == pytest.approx(cogtables.direct("gaussian").xg2.logpdf(*HIT), 1e-6)
        assert has_kernel == str(compiled)
        assert done.stderr.count("slower") == (0 if compiled else 1)

    def follow(self, blocks):
        for block in blocks:
            if block["note"] == "file":
                manual.save(block, self.work)
            elif block["language"] == "sh":
                output = self.run("bash", "-euc", block["code"]).stdout
        return output


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    """Built from a copy, so that no leftover of an earlier build can fill a gap in it."""
    folder = tmp_path_factory.mktemp("sdist")
    leftovers = shutil.ignore_patterns(".*", "*.egg-info", "build", "dist", "out", "__pycache__")
    shutil.copytree(ROOT, folder / "source", ignore=leftovers)
    build = [sys.executable, "-m", "build", "--no-isolation", "--sdist", "--outdir", folder]
    subprocess.run([*build, folder / "source"], check=True, cwd=folder)
    return next(folder.glob("*.tar.gz"))


@pytest.fixture(scope="module")
def from_wheel(sdist, tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("wheel"))
    environment.run("python", "-m", "pip", "wheel", "--no-deps", sdist)
    environment.install(*environment.work.glob("*.whl"))
    return environment


def test_the_wheel_holds_all_that_is_needed(from_wheel):
    (wheel,) = from_wheel.work.glob("*.whl")
    assert "-cp311-abi3-" in wheel.name
    package = ROOT / "cogtables"
    patterns = ["**/*.py", "**/*.pyi", "**/*.toml", "py.typed", "kernel/include/**/*.*"]
    needed = {path.relative_to(ROOT).as_posix() for p in patterns for path in package.glob(p)}
    with zipfile.ZipFile(wheel) as archive:
        assert needed | {"cogtables/data/gaussian.h5"} <= set(archive.namelist())
    from_wheel.check_lookup(compiled=True)


def test_the_cpp_example_builds_on_the_installed_headers(hdf5_flags, from_wheel, gaussian):
    where = "import cogtables; print(cogtables.get_include(), end='')"
    include = from_wheel.run("python", "-c", where).stdout
    assert "site-packages" in include
    options = f"-Dcogtables_DIR={include}", "-DCMAKE_CXX_FLAGS=-O1 -Wall -Werror"
    from_wheel.run("cmake", "-S", ROOT / "scripts/cpp", "-B", "cpp", *options)
    from_wheel.run("cmake", "--build", "cpp")
    words = from_wheel.run("cpp/example", gaussian.path).stdout.split()
    hit = 20, 120, 10, 4
    logpdf, gradient = gaussian.xg2.logpdf_grad(0.12, *hit)
    many = gaussian.xg2.logpdf([-0.1, 0, 0.1, 0.2], *hit)
    expected = [logpdf, *gradient, gaussian.xg2.cdf(0.12, *hit), *many, 0]
    assert [float(w) for w in words if not w.isalpha()] == pytest.approx(expected, rel=1e-12)


def test_an_experiment_builds_a_table_and_ships_it_as_the_manual_says(from_wheel):
    info = from_wheel.follow(SHIPPING)
    assert "site-packages/myexperiment_tables/barrel.h5" in info
    assert cogtables.load(from_wheel.work / "tables/barrel.h5").checksum in info
    assert "plug-in myexperiment" in from_wheel.run("cogtables", "list").stdout
    from_wheel.run("python", "-m", "pip", "uninstall", "--yes", "myexperiment-tables")


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_from_a_git_url(tmp_path):
    environment = Environment(tmp_path)
    environment.install(f"git+{ROOT.as_uri()}")
    environment.check_lookup(compiled=True)
    assert "Barrel layers" in environment.follow(SHIPPING[:2])


def test_without_a_compiler(sdist, tmp_path):
    environment = Environment(tmp_path, CC="no-such-compiler")
    environment.install(sdist)
    environment.check_lookup(compiled=False)


def test_an_editable_install(sdist, tmp_path):
    environment = Environment(tmp_path, CC="no-such-compiler")  # the quicker way
    shutil.unpack_archive(sdist, tmp_path)
    environment.install("--editable", source := next(tmp_path.glob("cogtables-*")))
    assert str(source / "data/gaussian.h5") in environment.run("cogtables", "list").stdout


@pytest.mark.parametrize("free_threaded", [0, 1])
def test_only_python_with_a_gil_gets_the_stable_abi(free_threaded, monkeypatch):
    import setuptools

    given = {}
    monkeypatch.setattr(setuptools, "setup", given.update)
    monkeypatch.setitem(sysconfig.get_config_vars(), "Py_GIL_DISABLED", free_threaded)
    runpy.run_path(ROOT / "setup.py")
    assert given["ext_modules"][0].py_limited_api == (not free_threaded)
    assert ("bdist_wheel" in given["options"]) == (not free_threaded)
