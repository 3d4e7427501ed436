"""A fit checks itself: do its residuals match its errors, and if not, what is the likely cause?"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..detector.hits import DEFECTS, Hits
from ..detector.labels import distinct
from .grouping import repeats
from .results import Residuals

CHECKED_HITS = 24_000  # enough to fix the width of the most precise pulls to 2%
FAR = 5.0  # larger pulls are counted as outliers, and have no part in a width
# A flaw shows first in the most precise residuals. These shares of them are each checked.
SHARES = (1.0, 0.25, 0.05)
# Sound pulls are 0.9 to 1.05 wide: a hit has a small part in its own prediction, which narrows it.
WIDEST, NARROWEST = 1.1, 0.83
# A learnt smear is one number for all hits, but real sensors have rare clusters that need more,
# as from δ-rays. In two test beams, the most precise 5% of the pulls were 1.3 wide.
WIDEST_WITH_SMEAR = {1.0: 1.2, 0.25: 1.3, 0.05: 1.5}
CHANCE = 4.0  # standard errors that a finding must have to spare
FEWEST = 10  # findings of fewer hits than this could be chance
MANY_OUTLIERS = 0.05  # of the hits: test beams have 1% to 3%
MEAN_PULL = 0.15  # a group of hits whose pulls are off by this much is misplaced
NEAR = 2.0  # pitches: a mirrored hit lies within one of its track
MANY_WEAK = 0.01  # noise alone gives so many hits a charge below zero only beside dead strips

Width = tuple[float, float, float]  # an RMS pull, the margin that chance needs, and their share


@dataclass(frozen=True)
class Sample:
    """Some of a fit's hits: their `rows`, the number of each one's `track`, and their residuals.

    `skipped` counts the hits that had each of the `DEFECTS`, among all and not just these.
    """

    rows: Any
    track: Any
    residuals: Residuals
    skipped: Any

    @classmethod
    def joined(cls, parts: list["Sample"]) -> "Sample":
        columns = zip(*(vars(part.residuals).values() for part in parts), strict=True)
        return cls(
            np.concatenate([part.rows for part in parts]),
            np.concatenate([part.track for part in parts]),
            Residuals(*map(np.concatenate, columns)),
            sum(part.skipped for part in parts),
        )


def complaints(hits: Hits, sample: Sample, outliers: float, aligned: bool) -> Iterator[str]:
    """What is wrong with a fit that expected this share of outliers, if anything."""
    yield from _skipped(sample.skipped, len(hits))
    hits, residuals = hits[sample.rows], sample.residuals
    widths = list(_widths(residuals))
    if repeated := _repeated(hits, sample):
        yield repeated
    elif exchanged := _exchanged(hits, residuals):
        yield exchanged
    elif symptom := _too_wide(residuals, widths, outliers, hits.smear.any() and aligned):
        cause = _misplaced(hits, residuals, aligned) or _by_parity(hits, residuals)
        yield f"{symptom}, so do not trust these errors. {cause or _other_causes(hits, aligned)}"
    elif symptom := _too_narrow(widths):
        yield (
            f"{symptom}, so the hits' errors are too large. Is scattering, smear or sigma too "
            "large? 'cogtables align' learns the first two, but too large a sigma hides them"
        )


def _skipped(counts: Any, total: int) -> Iterator[str]:
    found = {name: count for name, count in zip(DEFECTS, counts.tolist(), strict=True) if count}
    weak = found.get("nonpositive_charge", 0)
    if weak > MANY_WEAK * total or sum(found.values()) > weak:
        listed = ", ".join(f"{count} {name}" for name, count in found.items())
        hint = ". Are the signals negative? Then change their sign" if weak > total / 2 else ""
        yield f"of {total} hits, some cannot be used, and were left out: {listed}{hint}"


def _repeated(hits: Hits, sample: Sample) -> str:
    """Tracks with two hits in one layer: the same hit twice, or two tracks under one label."""
    usable = np.isfinite(sample.residuals.position)
    second_hits, copied = (rows[usable[rows]] for rows in repeats(hits, sample.track))
    if copies := len(copied):
        return (
            f"{copies / len(hits):.2%} of the rows repeat another row, and a hit that counts twice "
            "makes its track's errors too small. Remove the copies"
        )
    doubled = np.isin(sample.track, sample.track[second_hits])
    aside = sample.residuals.outlier[doubled] > 0.5
    # Overlapping sensors also give two hits, but those agree.
    if aside.sum() >= FEWEST / 2 and aside.mean() > 0.25:
        return (
            f"{doubled.mean():.0%} of the hits are in tracks with two hits in one layer that do "
            "not agree, so do not trust those tracks. Do several runs or events use the same track "
            "labels? The columns run and event tell them apart"
        )
    return ""


def _widths(residuals: Residuals) -> Iterator[Width]:
    """Those of each of the `SHARES` that has enough hits."""
    near = abs(residuals.pull) < FAR
    errors = np.hypot(residuals.position_error, residuals.predicted_error)[near]
    pulls = residuals.pull[near][np.argsort(errors)]
    for share in SHARES:
        if (count := int(share * len(pulls))) >= FEWEST:
            yield np.sqrt(np.mean(pulls[:count] ** 2)), CHANCE / np.sqrt(2 * count), share


def _too_wide(
    residuals: Residuals, widths: list[Width], expected: float, learnt_smear: bool
) -> str:
    aside = residuals.outlier[np.isfinite(residuals.outlier)] > 0.5
    if not expected:  # then no hit is set aside, however far
        aside = abs(residuals.pull[np.isfinite(residuals.pull)]) >= FAR
    allowed = max(MANY_OUTLIERS, 2 * expected) * len(aside)
    if aside.sum() > max(allowed + np.sqrt(CHANCE * allowed), FEWEST):
        return f"{aside.mean():.0%} of the hits are outliers"
    for width, margin, share in widths:
        if width > (WIDEST_WITH_SMEAR[share] if learnt_smear else WIDEST) + margin:
            which = "the" if share == 1 else f"the most precise {share:.0%} of the"
            return f"{which} residuals are {width:.2f} times as wide as their errors"
    return ""


def _too_narrow(widths: list[Width]) -> str:
    if widths and all(width < NARROWEST - margin / 2 for width, margin, _ in widths):
        return f"the residuals are only {widths[0][0]:.2f} times as wide as their errors"
    return ""


def _is_off(pulls: Array) -> bool:
    """Whether the pulls lie to one side. They are clipped, so that outliers do not decide."""
    pulls = pulls[np.isfinite(pulls)].clip(-2, 2)
    return len(pulls) >= FEWEST and abs(pulls.mean()) > MEAN_PULL + CHANCE / np.sqrt(len(pulls))


def _by_layer(hits: Hits) -> Iterator[tuple[str, Any]]:
    """Each layer that has enough hits: its label, or else its z, and which hits those are."""
    labels, layer = distinct(hits.layer)
    form = "{}"
    if len(labels) == 1:
        (labels, layer), form = np.unique(hits.z, return_inverse=True), "at z = {:g}"
    for each in np.flatnonzero(np.bincount(layer) >= FEWEST):
        yield form.format(labels[each]), layer == each


def _exchanged(hits: Hits, residuals: Residuals) -> str:
    """A hit whose neighbours are exchanged is mirrored about its seed, which a smear would hide.

    Its residual then rises by 2 for each step of its own impact point, and a sound one's by 0.
    """
    with np.errstate(all="ignore"):
        impact = (residuals.position - hits.offset) / hits.pitch - hits.strip
        residual = (residuals.position - residuals.predicted) / hits.pitch
    near, names = abs(residual) < NEAR, []
    for name, chosen in _by_layer(hits):
        x, y = impact[chosen & near], residual[chosen & near]
        if len(x) >= FEWEST and np.ptp(x) > 0:
            x = x - x.mean()
            rise, error = x @ y / (x @ x), y.std() / np.sqrt(x @ x)
            names += [name] * bool(rise > 1 + CHANCE * error)
    if not names:
        return ""
    return (
        f"the hits of layer {', '.join(names[:12])} lie on the wrong side of their seeds, so do "
        "not trust these tracks. Are left and right exchanged? right is the strip with the higher "
        "number"
    )


def _misplaced(hits: Hits, residuals: Residuals, aligned: bool) -> str:
    pulls = residuals.pull
    off = [name for name, chosen in _by_layer(hits) if _is_off(pulls[chosen])]
    if not off:
        return ""
    remedy = "Run 'cogtables align' and fit with --layers (in Python, align and layers=)"
    if aligned:
        remedy = "Is the layers file of other data, or in another unit than pitch? Align again"
    return (
        f"The layers seem misaligned: the residuals of layer {off[0]} lie to one side. {remedy}, "
        "or if the tracks are curved use the model parabola"
    )


def _by_parity(hits: Hits, residuals: Residuals) -> str:
    with np.errstate(invalid="ignore"):
        if _is_off(residuals.pull * np.where(hits.strip % 2, 1, -1)):
            return (
                "Odd and even strips share charge differently, as with crosstalk within pairs of "
                "strips: give their hits different layer labels"
            )
    return ""


def _other_causes(hits: Hits, aligned: bool) -> str:
    rest = (
        "tracks at different angles may need different layer labels, the strips' gains may vary, "
        "or the readings are wrong: left and right exchanged, pedestals left in, or sigma too small"
    )
    if aligned:
        return f"The layers file may be of other data, {rest}"
    likely = "too little scattering or smear" if hits.scattering.any() else "multiple scattering"
    return (
        f"The likely cause is {likely}: run 'cogtables align', which learns both scattering and "
        f"smear, and fit with --layers (in Python, align and layers=). Or else {rest}"
    )
