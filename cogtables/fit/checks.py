"""A fit checks itself: do its residuals match its errors, and if not, what is the likely cause?"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..arrays import Array
from ..detector.findings import Finding
from ..detector.hits import DEFECTS
from ..detector.strips.labels import distinct, label_name
from .kinks import significance
from .sample import Sample

FAR = 5.0  # larger pulls are counted as outliers, and have no part in a width
# A flaw shows first in the most precise residuals. These shares of them are each checked.
SHARES = (1.0, 0.25, 0.05)
# Sound pulls are 0.9 to 1.05 wide: a hit has a small part in its own prediction, which narrows it.
WIDEST, NARROWEST = 1.1, 0.83
# A learnt smear is right on average, but real sensors have rare clusters that need more. In two
# test beams, the most precise 5% of the pulls are up to 1.3 wide.
WIDEST_WITH_SMEAR = {1.0: 1.2, 0.25: 1.3, 0.05: 1.5}
CHANCE = 4.0  # standard errors that a finding must have to spare
FEWEST = 10  # findings of fewer hits than this could be chance
MANY_OUTLIERS = 0.05  # of the hits: test beams have 1% to 3%
MEAN_PULL = 0.15  # a group of hits whose pulls are off by this much is misplaced
NEAR = 2.0  # pitches: a mirrored hit lies within one of its track
MANY_WEAK = 0.01  # noise alone gives so many hits a charge below zero only beside dead strips
OTHER_GAIN = 1.2  # times the typical charge: this doubles the variance that straggling adds

FITTED = ("ok", "ambiguous", "not_converged")
CAUSES = {
    "too_few_hits": "A track needs as many hits as parameters: do the columns track, run and event "
    "group the hits rightly?",
    "degenerate": "Their hits do not fix the parameters: each view needs two values of z for a "
    "line, and three for a parabola. Check the columns z and stereo",
    "nonpositive_charge": "Are the signals negative? Then change their sign",
    "nonpositive_sigma": "Check the column sigma",
    "not_finite": "Their hits have a NaN or an infinity",
    "too_many_strips": "Does each row of strips belong to one cluster?",
    "strip_gap": "Does each track have one cluster in a plane?",
    "repeated_strip": "Do the columns track, run and event tell the tracks apart?",
    "out_of_range": "Check the columns pitch, stereo, scattering and smear, and the size of sigma",
}
ALIGN = "'cogtables align' and fit with --layers (in Python, align and layers=)"

Width = tuple[float, float, float]  # an RMS pull, the margin that chance needs, and their share


def none_fitted(status: Any) -> Finding | None:
    """The cause, if no track with these statuses, which may be counted, was fitted."""
    if not len(status) or any(each in FITTED for each in status):
        return None
    counts = Counter(status).most_common()
    listed = ", ".join(f"{count} {name}" for name, count in counts)
    return Finding("no_track", f"no track could be fitted: {listed}", CAUSES.get(counts[0][0], ""))


def complaints(samples: list[Sample], outliers: float) -> Iterator[Finding]:
    """What is wrong with a fit that expected this share of outliers, if anything."""
    if not samples:
        return
    sample = Sample.joined(samples)
    yield from _skipped(sample.skipped.sum(0), sample.total.sum())
    yield from _other_charges(sample.excess)
    widths, layers = list(_widths(sample)), list(_by_layer(sample))
    if mistake := _repeated(sample) or _exchanged(sample, layers) or _moved(sample, layers):
        yield mistake
    elif symptom := _too_wide(sample, widths, outliers):
        cause = _misplaced(sample, layers) or _by_parity(sample) or _other_causes(sample)
        yield Finding("too_wide", f"{symptom}, so do not trust these errors", cause)
    elif sigmas := significance(sample.kinks):
        cause = _misplaced(sample, layers) or f"To learn it, run {ALIGN}, or give its column"
        text = f"the tracks show multiple scattering, by {sigmas:.0f} standard errors. It is weak, "
        text += "but it can make the slopes' errors far too small"
        yield Finding("scattering", text, cause, figure=sigmas)
    elif widths and all(width < NARROWEST - margin / 2 for width, margin, _ in widths):
        yield Finding(
            "too_narrow",
            f"the residuals are only {widths[0][0]:.2f} times as wide as their errors, so the "
            "hits' errors are too large",
            "Is scattering, smear or sigma too large? 'cogtables align' learns the first two, but "
            "too large a sigma hides them. Or is the layers file of other data?",
        )


def _skipped(counts: Any, total: int) -> Iterator[Finding]:
    found = {name: count for name, count in zip(DEFECTS, counts.tolist(), strict=True) if count}
    weak = found.get("nonpositive_charge", 0)
    if weak > MANY_WEAK * total or sum(found.values()) > weak:
        listed = ", ".join(f"{count} {name}" for name, count in found.items())
        text = f"of {total} hits, some cannot be used, and were left out: {listed}"
        yield Finding("skipped", text, CAUSES["nonpositive_charge"] if weak > total / 2 else "")


def _other_charges(excess: Array) -> Iterator[Finding]:
    """Such hits all pass for δ-rays, or none does. Their pulls need not show it."""
    if len(excess) >= FEWEST:
        ratio = float(np.median(excess))
        if abs(np.log(ratio)) > np.log(OTHER_GAIN) + 1 / np.sqrt(len(excess)):
            text = f"the clusters have {ratio:.3g} times the charge of those from which the "
            text += "response or the layers were learnt, so do not trust these tracks"
            advice = "Are the readings in another unit? Calibrate and align on these hits"
            yield Finding("charge", text, advice, figure=ratio)


def _repeated(sample: Sample) -> Finding | None:
    """Tracks with two hits in one layer: the same hit twice, or two tracks under one label."""
    if sample.copy.any():
        text = f"{sample.copy.mean():.2%} of the rows repeat another row, and a hit that counts "
        return Finding("copies", f"{text}twice makes its track's errors too small", "Remove them")
    aside = sample.outlier[sample.doubled] > 0.5
    # Overlapping sensors also give two hits, but those agree.
    if aside.sum() < FEWEST / 2 or aside.mean() <= 0.25:
        return None
    return Finding(
        "doubled",
        f"{sample.doubled.mean():.0%} of the hits are in tracks with two hits in one layer that do "
        "not agree, so do not trust those tracks",
        "Do several runs or events use the same track labels? The columns run and event tell them "
        "apart",
    )


def _widths(sample: Sample) -> Iterator[Width]:
    """Those of each of the `SHARES` that has enough hits."""
    near = abs(sample.pull) < FAR
    errors, pulls = sample.error[near], sample.pull[near]
    for share in SHARES:
        if (count := int(share * near.sum())) >= FEWEST:
            best = np.argpartition(errors, count - 1)[:count] if share < 1 else slice(None)
            errors, pulls = errors[best], pulls[best]
            yield np.sqrt(np.mean(pulls**2)), CHANCE / np.sqrt(2 * count), share


def _too_wide(sample: Sample, widths: list[Width], expected: float) -> str:
    aside = sample.outlier[np.isfinite(sample.outlier)] > 0.5
    if not expected:  # then no hit is set aside, however far
        aside = abs(sample.pull[np.isfinite(sample.pull)]) >= FAR
    allowed = max(MANY_OUTLIERS, 2 * expected) * len(aside)
    if aside.sum() > max(allowed + np.sqrt(CHANCE * allowed), FEWEST):
        return f"{aside.mean():.0%} of the hits are outliers"
    learnt_smear = sample.smeared.any() and sample.aligned.any()
    for width, margin, share in widths:
        if width > (WIDEST_WITH_SMEAR[share] if learnt_smear else WIDEST) + margin:
            which = "the" if share == 1 else f"the most precise {share:.0%} of the"
            return f"{which} residuals are {width:.2f} times as wide as their errors"
    return ""


def _is_off(pulls: Array) -> bool:
    """Whether the pulls lie to one side. They are clipped, so that outliers do not decide."""
    pulls = pulls[np.isfinite(pulls)].clip(-2, 2)
    return len(pulls) >= FEWEST and abs(pulls.mean()) > MEAN_PULL + CHANCE / np.sqrt(len(pulls))


def _by_layer(sample: Sample) -> Iterator[tuple[str, Any]]:
    """Each layer that has enough hits: its label, or else its z, and the rows of those hits."""
    (labels, layer), form = distinct(sample.layer), "{}"
    if len(labels) == 1:
        (labels, layer), form = distinct(sample.z), "at z = {:g}"
    for each in np.flatnonzero(np.bincount(layer) >= FEWEST):
        yield form.format(labels[each]), np.flatnonzero(layer == each)


def _exchanged(sample: Sample, layers: list[tuple[str, Any]]) -> Finding | None:
    """A hit whose neighbours are exchanged is mirrored about its seed, which a smear would hide.

    Its residual then rises by 2 for each step of its own impact point, and a sound one's by 0.
    """
    names = []
    for name, rows in layers:
        near = rows[abs(sample.residual[rows]) < NEAR]
        x, y = sample.impact[near], sample.residual[near]
        if len(x) >= FEWEST and np.ptp(x) > 0:
            x = x - x.mean()
            rise, error = x @ y / (x @ x), y.std() / np.sqrt(x @ x)
            names += [name] * bool(rise > 1 + CHANCE * error)
    if not names:
        return None
    return Finding(
        "exchanged",
        f"the hits of layer {', '.join(names[:12])} lie on the wrong side of their seeds, so do "
        "not trust these tracks",
        "Are left and right exchanged? right is the strip with the higher number",
        layer=names[0],
    )


def _moved(sample: Sample, layers: list[tuple[str, Any]]) -> Finding | None:
    """The layer and run whose pulls lie furthest from those of the layer's other runs, if far."""
    runs, run = distinct(sample.run)
    worst, finding = MEAN_PULL, None
    for name, rows in layers if len(runs) > 1 else ():
        rows = rows[np.isfinite(sample.pull[rows])]
        count = np.bincount(run[rows], minlength=len(runs))
        sums = np.bincount(run[rows], sample.pull[rows].clip(-FAR, FAR), len(runs))
        enough = np.flatnonzero((count >= FEWEST) & (count <= len(rows) - FEWEST))
        own, others = count[enough], len(rows) - count[enough]
        step = abs(sums[enough] / own - (sums.sum() - sums[enough]) / others)
        spread = max(sample.pull[rows].clip(-FAR, FAR).std(), 1) if len(enough) else 1
        excess = step - CHANCE * spread * np.sqrt(1 / own + 1 / others)
        if excess.max(initial=0) > worst:
            # Of two runs, each is as far from the other. The later one has moved.
            worst, at = excess.max(), enough[excess > excess.max() - 1e-9][-1]
            which = label_name(runs[at])
            text = f"layer {name} seems to have moved: in run {which} its residuals lie apart from "
            text += "those of the other runs, so do not trust these tracks"
            advice = "Run 'cogtables align --by-run' (in Python, by_run=True)"
            finding = Finding("moved", text, advice, name, which, step.max())
    return finding


def _misplaced(sample: Sample, layers: list[tuple[str, Any]]) -> str:
    off = [name for name, rows in layers if _is_off(sample.pull[rows])]
    if not off:
        return ""
    remedy = f"Run {ALIGN}"
    if sample.aligned.any():
        remedy = "Is the layers file of other data, or in another unit than pitch? Align again"
    return (
        f"The layers seem misaligned: the residuals of layer {off[0]} lie to one side. {remedy}, "
        "or if the tracks are curved use the model parabola"
    )


def _by_parity(sample: Sample) -> str:
    with np.errstate(invalid="ignore"):
        if _is_off(sample.pull * np.where(sample.strip % 2, 1, -1)):
            return (
                "Odd and even strips share charge differently, as with crosstalk within pairs of "
                "strips: give their hits different layer labels"
            )
    return ""


def _other_causes(sample: Sample) -> str:
    rest = (
        "hits that share charge in several ways may need a layer label each, the strips' gains may "
        "vary, or the readings are wrong: left and right exchanged, pedestals left in, or sigma "
        "too small"
    )
    if sample.aligned.any():
        return f"The layers file or the response may be of other data, {rest}"
    likely = "too little scattering or smear" if sample.scattered.any() else "multiple scattering"
    other = "the response or the thickness may be of other hits or units"
    cure = f"to learn them, run {ALIGN}"
    return f"The likely cause is {likely}, or δ-rays: {cure}. Or else {other}, {rest}"
