"""The kernel's polynomials are those that their script derives."""

import runpy

from common import ROOT


def test_the_header_is_what_the_script_writes():
    script = runpy.run_path(ROOT / "scripts/polynomials.py")
    assert script["HEADER"].read_text(encoding="utf-8") == script["header"]()
