"""Sphinx's settings for `scripts/manual`. The pages stay plain Markdown, as a Git host shows it.

The navigation comes from the README's table of pages. Formulas become MathML, which browsers
typeset themselves, so that neither the build nor the site needs a network.
"""

import re
import shutil
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

from cogtables.version import __version__

project, release = "cogtables", __version__
root_doc, include_patterns = "README", ["README.md", "docs/*.md"]
exclude_patterns = [".*", "build", "out"]

extensions = ["myst_parser"]
myst_heading_anchors = 4
myst_fence_as_directive = ["math"]
smartquotes = False  # they would make a dash of the hyphens of a flag
suppress_warnings = ["misc.highlighting_failure"]

html_theme, html_title = "furo", f"cogtables {release}"
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = html_use_index = False


def add_navigation(app: Any, page: str, source: list[str]) -> None:
    """Each row of the table under "Manual" becomes a group of the sidebar."""
    if page == root_doc:
        table = source[0].partition("\n## Manual\n")[2]
        for group, links in re.findall(r"^\| (.+?) \| (\[.+) \|$", table, re.MULTILINE):
            pages = "".join(f"{a} <{b}>\n" for a, b in re.findall(r"\[(.+?)\]\((.+?)\)", links))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {group}\n{pages}```\n"


def write_formula(writer: Any, node: nodes.Element) -> None:
    if isinstance(node, nodes.math_block):
        formula = convert(node.astext(), display="block")
        writer.body.append(f'<div style="overflow-x: auto; padding: 0.5em 0">{formula}</div>\n')
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def add_front_page(app: Any, error: Exception | None) -> None:
    if not error:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("source-read", add_navigation)
    app.connect("build-finished", add_front_page)
