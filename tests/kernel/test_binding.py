"""The binding under other Pythons' headers, and the advice where it is missing."""

import shutil
import subprocess
import sys
import sysconfig

import pytest
from common import FIXTURES, ROOT
from conftest import need

KERNEL = ROOT / "cogtables/kernel"

# What the headers of later Pythons do otherwise than those of 3.11.
LATER_HEADERS = """
#if defined(Py_GIL_DISABLED) && defined(Py_LIMITED_API)
#error "free-threaded Python has no limited API"
#endif
#include_next <Python.h>
#undef Py_RETURN_NONE
#undef Py_RETURN_TRUE
#undef Py_RETURN_FALSE
#define Py_RETURN_NONE return Py_None
#define Py_RETURN_TRUE return Py_True
#define Py_RETURN_FALSE return Py_False
"""
DECLINE_OFTEN = f"""
import sys, cogtables
from cogtables.kernel import _binding, lookups
content = cogtables.load({str(FIXTURES / "gaussian_v1.h5")!r}).content
lookup = lookups(content.chart, content.arrays, 1)["xg2"]
for _ in range(200_000):  # more than None, True and False have references
    assert _binding.assemble("", {{}}) is lookup(0, None, *[None] * 7) is None
    assert lookup(0, None, 0.1, 2, 9, 1, 1, 1, 1)[2] is True
"""


@pytest.fixture
def clone(tmp_path):
    """A folder with the package's sources, and nothing compiled."""
    leftovers = shutil.ignore_patterns("*.so", "__pycache__")
    shutil.copytree(ROOT / "cogtables", tmp_path / "cogtables", ignore=leftovers)
    return tmp_path


def python(folder, code):
    """The warnings of a program that finds the package in its folder."""
    # An editable install would lend its own kernel.
    only_paths = "import sys; sys.meta_path[:] = [f for f in sys.meta_path if 'edit' not in str(f)]"
    command = [sys.executable, "-c", f"{only_paths}\n{code}"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stderr


def compile_binding(folder, *flags):
    need(shutil.which("cc"), "a C compiler")
    (folder / "Python.h").write_text(LATER_HEADERS)
    includes = (f"-I{path}" for path in (folder, sysconfig.get_path("include"), KERNEL / "include"))
    subprocess.run(["cc", *includes, *flags, KERNEL / "binding.c"], check=True)


@pytest.mark.skipif(sys.platform != "linux", reason="links as on Linux")
def test_built_with_later_headers_it_loses_no_reference(clone):
    compile_binding(clone, "-shared", "-fPIC", "-o", clone / "cogtables/kernel/_binding.so")
    assert python(clone, DECLINE_OFTEN) == ""


def test_free_threaded_python_is_not_asked_for_the_limited_api(tmp_path):
    compile_binding(tmp_path, "-DPy_GIL_DISABLED=1", "-fsyntax-only")


def test_the_advice_names_the_reason_why_there_is_no_kernel(clone):
    load = f"import cogtables; cogtables.load({str(FIXTURES / 'gaussian_v1.h5')!r})"
    assert f"source folder, {clone.resolve()}, which" in python(clone, load)
    (clone / "cogtables/kernel/binding.c").unlink()
    assert "Install it again where GCC or Clang" in python(clone, load)
    (clone / "cogtables/kernel/_binding.so").write_text("for another processor")
    assert "does not load" in python(clone, load)
