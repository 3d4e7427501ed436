"""Installed outside the checkout, in each way that users install it, the package works.

Each environment borrows the dependencies of the running one, so nothing is downloaded.
"""

import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import venv
import zipfile

import manual
import pytest
from common import built_once
from cpp.programs import assert_example

import cogtables

ROOT = manual.ROOT
HIT = (0.1, 12, 126, 8, 4)
LOOK_UP = f"""
import sys, cogtables
table = cogtables.load("gaussian")
assert str(table.path).startswith(sys.prefix), table.path
table.xg2.cdf{HIT}
print(table.xg2.logpdf{HIT}, "cogtables.kernel._binding" in sys.modules)
assert not {{"scipy", "dask", "numba", "importlib.metadata"}} & set(sys.modules)
"""
SHIPPING = list(manual.blocks(ROOT / "docs/shipping.md"))


class Environment:
    """A fresh virtual environment, and an empty folder to work in."""

    def __init__(self, folder, **variables):
        venv.create(prefix := folder / "venv", symlinks=True)
        borrowed = "\n".join(path for path in sys.path if path.endswith("-packages"))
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
            "PIP_NO_COMPILE": "0",  # and this: Python compiles the modules that it needs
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

    def build_sdist(folder):
        source = tmp_path_factory.mktemp("sdist") / "source"
        leftovers = ".*", "*.egg-info", "build", "dist", "out", "__pycache__"
        shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(*leftovers))
        build = [sys.executable, "-m", "build", "--no-isolation", "--sdist", "--outdir", folder]
        subprocess.run([*build, source], check=True, cwd=source.parent)

    return built_once(tmp_path_factory, "*.tar.gz", build_sdist)


@pytest.fixture(scope="module")
def wheel(sdist, tmp_path_factory):
    def build_wheel(folder):
        environment = Environment(tmp_path_factory.mktemp("builder"))
        environment.run("python", "-m", "pip", "wheel", "--no-deps", sdist, "-w", folder)

    return built_once(tmp_path_factory, "*.whl", build_wheel)


@pytest.fixture(scope="module")
def from_wheel(wheel, tmp_path_factory):
    environment = Environment(tmp_path_factory.mktemp("wheel"))
    environment.install(wheel)
    return environment


def test_the_wheel_holds_all_that_is_needed(wheel, from_wheel):
    assert "-cp311-abi3-" in wheel.name
    package = ROOT / "cogtables"
    patterns = ["**/*.py", "**/*.pyi", "**/*.toml", "py.typed", "**/*.h*", "**/*.cmake"]
    needed = {path.relative_to(ROOT).as_posix() for p in patterns for path in package.glob(p)}
    with zipfile.ZipFile(wheel) as archive:
        assert needed | {"cogtables/data/gaussian.h5"} <= set(archive.namelist())
    from_wheel.check_lookup(compiled=True)


def test_numba_and_scipy_take_the_installed_table(from_wheel, gaussian):
    code = f"""
import cogtables
law, (x, *hit) = cogtables.load("gaussian").xg2, {HIT}
print(law.for_numba("cdf")(x, *hit, hit[-1], hit[-1]), law(*hit).cdf(x))
"""
    found = from_wheel.run("python", "-c", code).stdout.split()
    assert list(map(float, found)) == pytest.approx([gaussian.xg2.cdf(*HIT)] * 2, 1e-12)


def test_the_source_archive_holds_every_source(sdist):
    patterns = ["**/*.py", "**/*.[ch]", "**/*.?pp", "**/*.cmake", "**/*.h5", "**/*.toml"]
    folders = [ROOT / name for name in ("cogtables", "data", "grids", "scripts", "tests")]
    paths = (path for folder in folders for pattern in patterns for path in folder.glob(pattern))
    with tarfile.open(sdist) as archive:
        held = {name.partition("/")[2] for name in archive.getnames()}
    assert {path.relative_to(ROOT).as_posix() for path in paths} - held == set()


def test_the_cpp_example_builds_on_the_installed_headers(hdf5_flags, from_wheel, gaussian):
    where = "import cogtables; print(cogtables.get_include(), end='')"
    include = from_wheel.run("python", "-c", where).stdout
    assert "site-packages" in include
    options = f"-Dcogtables_DIR={include}", "-DCMAKE_CXX_FLAGS=-Wall -Werror"
    from_wheel.run("cmake", "-S", ROOT / "scripts/cpp", "-B", "cpp", *options)
    from_wheel.run("cmake", "--build", "cpp", "--target", "example")
    assert_example(from_wheel.run("cpp/example", gaussian.path).stdout, gaussian)


def test_an_experiment_builds_a_table_and_ships_it_as_the_manual_says(from_wheel):
    info = from_wheel.follow(SHIPPING)
    assert "site-packages/myexperiment_tables/barrel.h5" in info
    assert cogtables.load(from_wheel.work / "tables/barrel.h5").checksum in info
    assert "plug-in myexperiment" in from_wheel.run("cogtables", "list").stdout
    from_wheel.run("python", "-m", "pip", "uninstall", "--yes", "myexperiment-tables")


@pytest.mark.slow
@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="needs a git checkout")
def test_from_a_git_url(tmp_path):
    # The wheel's test has compiled the kernel with optimisation, which takes most of the time.
    (compiler := tmp_path / "cc").write_text('#!/bin/sh\nexec cc "$@" -O0\n')
    compiler.chmod(0o755)
    environment = Environment(tmp_path, CC=str(compiler))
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
