"""The hits of any number of files, in bounded memory, as if they were those of one."""

import shutil
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..files.progress import Progress
from ..files.spool import Spool
from ..files.text import errors_in
from .findings import Finding, Findings
from .hits import Hits, concatenate
from .layers import Layers
from .placing.planes import find_planes
from .readout.drawing import Draw
from .readout.limits import Readout, glance
from .strips.labels import is_given
from .strips.reading import Reader
from .telescope import Telescope

PART = 50_000  # hits: smaller files are taken together, so that a file costs no more than its rows
# What a calibration can use of six layers, and what it needs of any one.
SAMPLE, OF_EACH_LAYER = 1_500_000, 5000
MAX_SPOOLED = 2 * 10**9  # bytes of hits that wait on disk. Files beyond that are read twice.
LONG_ROWS = 500_000  # reading so many shows its progress
OF_ROWS = {"stereo", "unlabelled"}  # the findings that count or name rows, and so need their file


class DataSet:
    """Files that have all been read once, so that whatever concerns them all is decided.

    The hits of a set have the number of their `file`. If they are to be `sampled`, `sample` has
    whole tracks from all files. If they are `kept`, `telescopes` gives them all, part by part.
    """

    def __init__(
        self,
        reader: Reader,
        findings: Findings,
        threshold: float | None = None,
        *,
        sampled: bool = True,
        kept: bool = False,
    ) -> None:
        self.files, self.count = reader.files, 0
        self._reader, self._findings, self._threshold = reader, findings, threshold
        self._kept, self.has_stereo, self.has_layers = kept, False, False
        self._only: Hits | None = None  # the part of a set that has no other
        self._again: list[int] = []  # the files that the spool has no room for
        self._spool = Spool()
        seen, drawn = glance(), Draw(SAMPLE, OF_EACH_LAYER, whole_tracks=True)
        with Progress("reading rows", None, enabled=True, first=LONG_ROWS) as shown:
            for part in self._parts(range(len(self.files)), shown):
                seen.add(part)
                if sampled:
                    drawn.add(part)
                if kept:
                    self._keep(part)
                self.count += len(part)
                self.has_layers |= is_given(part.layer)
                self.has_stereo |= bool(part.stereo.any())
                del part  # before the next one is read
        self._readout = Readout.of(some := seen.hits(), findings)
        self._views = find_planes(some.layer, some.z, some.stereo)[0].views if kept else None
        if sampled:
            self.sample = self._readout.apply(drawn.hits())
            if (size := len(self.sample)) < self.count:
                text = f"a sample of {size} of the {self.count} hits was drawn, to learn from"
                findings.add(Finding("sample", text, warns=False))

    @property
    def in_one_part(self) -> bool:
        return self._only is not None

    def telescope(self, layers: Layers | None = None) -> Telescope:
        """That of the sample."""
        # Rows are named by their place, which in a sample is another: the parts will tell of them.
        where = "" if len(self.sample) == self.count else "in the sample, "
        return self._telescope(self.sample, layers, None if self._kept else where)

    def telescopes(self, layers: Layers | None = None) -> Iterator[Telescope]:
        """Those of all the hits, once and in their order. They all have the same views."""
        parts = [[self._only]] if self._only else [self._spool, self._parts(self._again)]
        for some in parts:
            yield from map(lambda part: self._telescope(self._readout.apply(part), layers), some)
        self._spool.close()

    def _parts(self, numbers: Any, shown: Progress | None = None) -> Iterator[Hits]:
        waiting: list[Hits] = []
        for number, columns in self._reader.each(numbers, shown):
            if self._reader.is_set:
                columns["file"] = number
            if self._threshold is not None:
                columns["threshold"] = self._threshold
            with errors_in(self.files[number]):
                waiting.append(Hits(**columns))
            columns.clear()
            if sum(map(len, waiting)) >= PART:
                yield _joined(waiting)
        if waiting:
            yield _joined(waiting)

    def _keep(self, part: Hits) -> None:
        last = len(self.files) - 1
        if not self.count and (part.file is None or part.file[-1] == last):
            self._only = part
        elif self._again or self._spool.size > min(MAX_SPOOLED, _free_space() / 4):
            self._again += np.unique(part.file).tolist()
        else:
            self._spool.append(part)

    def _telescope(self, hits: Hits, layers: Layers | None, where: str | None = "") -> Telescope:
        """Each kind of doubt is told once, and one of rows only if we can say `where` they are."""
        views, found = None if self.in_one_part else self._views, Findings()
        told = {finding.kind for finding in self._findings}
        try:
            telescope = Telescope.of(hits, found, layers, limits=False, views=views)
        except InputError:
            self._findings.add(*(finding for finding in found if finding.kind not in told))
            for _ in self._by_file(hits, layers):  # one of them is refused by its name
                pass
            raise
        for finding in (finding for finding in found if finding.kind not in told):
            if finding.kind not in OF_ROWS:
                self._findings.add(finding)
            elif where is not None:
                alike = (each for each in self._by_file(hits, layers) if each.kind == finding.kind)
                finding = next(alike, finding)
                self._findings.add(replace(finding, text=where + finding.text))
        return telescope

    def _by_file(self, hits: Hits, layers: Layers | None) -> Iterator[Finding]:
        """What each file of a set gives by itself, with its name."""
        for number in () if hits.file is None else np.unique(hits.file):
            file, found = self.files[number], Findings()
            with errors_in(file):
                Telescope.of(hits[hits.file == number], found, layers, limits=False)
            yield from (replace(finding, text=f"{file}: {finding.text}") for finding in found)


def _joined(parts: list[Hits]) -> Hits:
    """The parts as one. The list lets go of them."""
    whole = parts[0] if len(parts) == 1 else concatenate(parts)
    parts.clear()
    return whole


def _free_space() -> int:
    return shutil.disk_usage(tempfile.gettempdir()).free
