"""Which file a name stands for."""

import os
import sys
import zipfile
from importlib.machinery import PathFinder
from importlib.metadata import MetadataPathFinder
from pathlib import Path

import pytest

from cogtables.errors import InputTypeError, NotFoundError
from cogtables.table.search import find


@pytest.fixture(autouse=True)
def isolated(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COGTABLES_PATH", raising=False)
    # Dask imports a backport that replaces Python's finder, and so bypasses the quick scan.
    own = [finder for finder in sys.meta_path if "importlib_metadata" not in repr(finder)]
    monkeypatch.setattr(sys, "meta_path", own)
    standard = MetadataPathFinder().find_distributions
    monkeypatch.setattr(PathFinder, "find_distributions", standard, raising=False)


def touch(path, text=""):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)
    return Path(path).absolute()


def plug_in(monkeypatch, entry):
    touch("site/lab-1.dist-info/METADATA", "Name: lab\nVersion: 1\n")
    touch("site/lab-1.dist-info/entry_points.txt", f"[cogtables.tables]\n{entry}\n")
    monkeypatch.syspath_prepend(Path("site").absolute())


def test_the_order_of_the_search(monkeypatch):
    assert find("gaussian").parts[-2:] == ("data", "gaussian.h5")
    plugged = touch("site/lab_tables/gaussian.h5")
    plug_in(monkeypatch, "lab = lab_tables")
    assert find("gaussian") == plugged
    first, _, later = map(touch, ["one/gaussian.h5", "two/gaussian.h5", "two/run.7.h5"])
    monkeypatch.setenv("COGTABLES_PATH", os.pathsep.join(["one", "", "two"]))
    assert (find("gaussian"), find("run.7")) == (first, later)
    local = touch("gaussian.h5")
    assert find("gaussian") == first
    assert find("gaussian.h5") == find(local) == local


def test_a_miss_says_where_it_looked_and_what_is_near(monkeypatch):
    touch("one/barrel.h5")
    monkeypatch.setenv("COGTABLES_PATH", "one")
    with pytest.raises(NotFoundError, match=r"mean 'barrel'.*one \(COGTABLES_PATH\).*\(shipped\)"):
        find("Barel")
    touch("endcap.h5")
    with pytest.raises(NotFoundError, match=r"did you mean 'endcap\.h5'"):
        find("endcap")


@pytest.mark.parametrize("path", ["gaussian.h5", "./gaussian", Path("gaussian")])
def test_a_missing_path_is_not_taken_for_a_name(path):
    with pytest.raises(NotFoundError, match="does not exist; did you mean the name 'gaussian'"):
        find(path)


def test_what_is_neither_a_name_nor_a_file(tmp_path):
    with pytest.raises(NotFoundError, match="is a folder"):
        find(tmp_path)
    with pytest.raises(InputTypeError, match="name or path"):
        find(None)


def test_a_missing_folder_on_the_path_is_reported(monkeypatch):
    monkeypatch.setenv("COGTABLES_PATH", "unmounted")
    with pytest.warns(UserWarning, match="unmounted, which is not a folder"):
        find("gaussian")


@pytest.mark.parametrize("target", ["absent", "fails.tables", "no_tables", "no_tables:FOLDER", "?"])
def test_a_broken_plug_in_stops_the_search(monkeypatch, target):
    touch("site/fails/__init__.py", "1 / 0")
    touch("site/no_tables/__init__.py")
    plug_in(monkeypatch, f"lab = {target}")
    with pytest.raises(NotFoundError, match=r"plug-in.* is broken"):
        find("gaussian")
    earlier = touch("one/gaussian.h5")
    monkeypatch.setenv("COGTABLES_PATH", "one")
    assert find("gaussian") == earlier


def test_a_malformed_list_of_entry_points(monkeypatch):
    plug_in(monkeypatch, "no equals sign")
    with pytest.raises(NotFoundError, match=r"entry_points\.txt is broken"):
        find("gaussian")


def test_a_plug_in_inside_a_zip_archive_is_not_overlooked(monkeypatch):
    with zipfile.ZipFile("lab.zip", "w") as archive:
        archive.writestr("lab-1.dist-info/METADATA", "Name: lab\nVersion: 1\n")
        archive.writestr("lab-1.dist-info/entry_points.txt", "[cogtables.tables]\nlab = zipped\n")
        archive.writestr("zipped/__init__.py", "")
        archive.writestr("zipped/gaussian.h5", "")
    monkeypatch.syspath_prepend(Path("lab.zip").absolute())
    with pytest.raises(NotFoundError, match="plug-in lab is broken"):
        find("gaussian")
