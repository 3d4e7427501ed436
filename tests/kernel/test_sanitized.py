"""The binding, with the track fit in it, under the address and undefined-behaviour sanitizers."""

import os
import shutil
import sys
import sysconfig

import pytest
from common import ROOT
from cpp.programs import INCLUDE, SANITIZERS, run

TESTS = [
    "tests/kernel/test_binding.py",
    "tests/kernel/test_fit_twin.py",
    "tests/fit/test_tracks.py::test_no_value_in_one_hit_harms_another_track",
]

# The package finds this copy of the binding in place of its own.
PROGRAM = """
import importlib.util, sys, pytest
spec = importlib.util.spec_from_file_location("cogtables.kernel._binding", sys.argv[1])
sys.modules[spec.name] = binding = importlib.util.module_from_spec(spec)
spec.loader.exec_module(binding)
from cogtables.kernel import fitter
assert fitter._binding is binding
sys.exit(pytest.main(["-x", "-q", "--capture=sys", "-p", "no:cacheprovider", *sys.argv[2:]]))
"""


@pytest.mark.slow
def test_the_binding_and_the_fit_are_clean(tmp_path, monkeypatch):
    if sys.platform != "linux" or not shutil.which("gcc"):
        pytest.skip("needs GCC on Linux")
    binding, python = tmp_path / "_binding.so", f"-I{sysconfig.get_path('include')}"
    source = ROOT / "cogtables/kernel/binding.c"
    run("gcc", "-O0", "-shared", "-fPIC", *SANITIZERS, INCLUDE, python, source, "-o", binding)

    # The sanitizer's library must be the first to load, and C++ exceptions need theirs with it.
    first = [run("gcc", f"-print-file-name={name}.so").strip() for name in ("libasan", "libstdc++")]
    monkeypatch.setenv("LD_PRELOAD", " ".join(filter(os.path.isabs, first)))
    monkeypatch.setenv("ASAN_OPTIONS", "detect_leaks=0")  # Python does not free all at its exit
    monkeypatch.setenv("PYTHONMALLOC", "malloc")  # its own pools would hide a write past a block
    monkeypatch.chdir(ROOT)
    assert " passed" in run(sys.executable, "-c", PROGRAM, binding, *TESTS)
