"""Run the examples of a page of the manual as a reader would.

Every `python` and `sh` block runs, in order, in one folder. The line `<!-- file: NAME -->` before
a block saves it instead, and `<!-- not run: REASON -->` skips it. Python blocks share a namespace.
"""

import re
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"^(?:<!-- (?P<note>file|not run): (?P<name>[^\n]+?) -->\n+)?"
    r"```(?P<language>[^\n]*)\n(?P<code>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)


def blocks(page):
    return BLOCK.finditer(Path(page).read_text(encoding="utf-8"))


def save(block, folder):
    path = Path(folder, block["name"])
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(block["code"], encoding="utf-8")


def run(page):
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        if block["note"] == "file":
            save(block, ".")
        elif block["note"]:
            continue
        elif block["language"] == "python":
            # The blank lines make a traceback give the line of the page.
            padding = "\n" * block.string.count("\n", 0, block.start("code"))
            exec(compile(padding + block["code"], page, "exec"), namespace)
        elif block["language"] == "sh":
            subprocess.run(["bash", "-euxo", "pipefail", "-c", block["code"]], check=True)


if __name__ == "__main__":
    run(sys.argv[1])
