"""What the steps find in their input, as values, and how it reaches the user."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import nan

# What was inferred warns in Python, where nothing else would tell of it. A command just says it.
INFERRED = ("threshold", "saturation")


@dataclass(frozen=True)
class Finding:
    """`text` is a sentence on a `figure`, and on the `layer` and `run` if it concerns just one.

    A finding that does not `warn` is a note: the commands say it and keep it, and Python does not.
    """

    kind: str
    text: str
    advice: str = ""
    layer: str = ""
    run: str = ""
    figure: float = nan
    warns: bool = True

    def __str__(self) -> str:
        return f"{self.text}. {self.advice}" if self.advice else self.text

    @property
    def line(self) -> str:
        """As a command says it, and as its output files keep it."""
        return f"{'warning' if self.warns and self.kind not in INFERRED else 'note'}: {self}"


class Findings:
    """Those of one job, each once and in their order. `tell` hears of each as it is found."""

    def __init__(self, tell: Callable[[Finding], None] = lambda _: None) -> None:
        self._found: dict[str, Finding] = {}
        self._tell = tell

    def add(self, *findings: Finding | None) -> None:
        for finding in findings:
            if finding and str(finding) not in self._found:
                self._found[str(finding)] = finding
                self._tell(finding)

    def __iter__(self) -> Iterator[Finding]:
        return iter(self._found.values())


@contextmanager
def warned() -> Iterator[Findings]:
    """The findings of a public function. They warn its caller as it ends, even in a refusal."""
    findings = Findings()
    try:
        yield findings
    finally:
        for finding in findings:
            if finding.warns:
                warnings.warn(str(finding), stacklevel=4)
