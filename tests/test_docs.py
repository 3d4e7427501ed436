"""The manual's examples run, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig

import manual
import pytest

PAGES = [manual.ROOT / "README.md", *sorted(manual.ROOT.glob("docs/*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def follow(page, folder):
    shutil.copytree(manual.ROOT / "grids", folder / "grids")
    path = sysconfig.get_path("scripts") + os.pathsep + os.environ["PATH"]
    return subprocess.run(
        [sys.executable, manual.__file__, page],
        cwd=folder,
        env=os.environ | {"PATH": path, "MPLBACKEND": "Agg", "COGTABLES_PATH": ""},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=900,
    )


@every_page
def test_examples_run(page, tmp_path):
    done = follow(page, tmp_path)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-4000:]
    # A folder of pictures with the page's name holds those that its own code draws.
    pictures = (page.parent / "images" / page.stem).glob("*")
    assert [each.name for each in pictures if not (tmp_path / each.name).exists()] == []


def prose(page):
    return manual.BLOCK.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)", prose(page), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@every_page
def test_links_lead_to_files_and_headings(page):
    broken = []
    links = re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)", re.sub("`[^`]*`", "", prose(page)))
    for name, anchor in links:
        target = page.parent / name if name else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append((name, anchor))
    assert broken == []


def test_the_readme_lists_every_page():
    listed = re.findall(r"\]\(docs/(.+?)\)", prose(PAGES[0]).partition("\n## Manual\n")[2])
    assert sorted(listed) == [page.name for page in PAGES[1:]]


@pytest.mark.slow
@pytest.mark.parametrize("link", ["a.md#the-step", "a.md#a-step", "#a-step", "b.md", "../b.py"])
def test_the_site_is_built_unless_a_link_is_broken(tmp_path, link):
    pytest.importorskip("myst_parser")
    (tmp_path / "docs").mkdir()
    (tmp_path / "README.md").write_text("# T\n\n## Manual\n\n| Start | [First](docs/a.md) |\n")
    page = f"# A\n\n## The step\n\n[link]({link})\n\n```math\n\\sqrt{{σ_1}}\n```\n"
    (tmp_path / "docs/a.md").write_text(page, encoding="utf-8")
    sphinx = [sys.executable, "-m", "sphinx", "--fail-on-warning", "-c", manual.ROOT / "docs"]
    done = subprocess.run([*sphinx, ".", "out"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode == 0) == (link == "a.md#the-step"), done.stderr
    assert "<msqrt>" in (tmp_path / "out/docs/a.html").read_text(encoding="utf-8")
    assert 'href="docs/a.html">First' in (tmp_path / "out/index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("failure", ["python\nassert n == 3", "sh\nfalse | cat\ntrue"])
def test_a_failing_example_is_noticed(tmp_path, failure):
    (page := tmp_path / "page.md").write_text(
        "<!-- file: in/n.txt -->\n```text\n2\n```\n"
        "<!-- not run: it fails -->\n```sh\nfalse\n```\n"
        "```python\nn = int(open('in/n.txt').read())\n```\n"
        f"```python\nprint(n + n)\n```\n```{failure}\n```\n"
    )
    done = follow(page, tmp_path)
    assert (done.returncode, done.stdout) == (1, "4\n")
