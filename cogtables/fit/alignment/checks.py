"""What an alignment refuses, warns of and notes: see "Refusals and warnings" in its page."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array
from ...detector.findings import Finding
from ...errors import InputError
from .equations import Equations, Estimate, sum_equations
from .sample import SMALL_ANGLE, Sample, quantiles
from .variance_step import USUAL_SMEAR, free_variances, scattering_alone

MIN_HITS = 25  # so few fix a shift to a fifth of their error, which adds 2% to it
MIN_USED = 0.5  # sound layers of real telescopes lose up to a tenth of their hits to the cut
ODD_SMEAR = 1.0  # pitches: that is no working sensor
ODD_WIDTH = 1.5  # of the pulls
CHANCE = 4.0  # standard errors, which chance does not reach in a thousand layers or runs
LEAST_MOVE = 0.3  # of the residuals' width; between two equal runs it widens them by 1%
LIKELY_CAUSES = (
    "Check the signs of pitch, the values of z and stereo (without which all layers are one view), "
    "whether the tracks are curved, and whether each track's hits come from one particle"
)
MEASURED = 2.0  # standard errors by which a scattering must stand out


def require_hits(sample: Sample) -> None:
    if (few := sample.active & (sample.counts() < MIN_HITS)).any():
        raise InputError(
            f"cannot align {sample.layers.describe(few.argmax())}: it has "
            f"{sample.counts()[few.argmax()]} good hits on tracks with a hit to spare, and needs "
            f"{MIN_HITS}. Give more tracks, or leave the layer out"
        )


def require_small_rotations(sample: Sample, estimate: Estimate) -> None:
    if np.degrees(abs(estimate.rotation)).max() > SMALL_ANGLE:
        raise InputError(
            f"cannot align {sample.layers.describe(abs(estimate.rotation).argmax())}: it seems to "
            f"be turned by more than {SMALL_ANGLE:g} degrees. {LIKELY_CAUSES}"
        )


def moved(sample: Sample, estimate: Estimate, runs: list[str]) -> Finding | None:
    """The layer whose residuals lie furthest apart in two runs, if that is far."""
    if len(runs) < 2:
        return None
    hits, shape = sum_equations(sample, estimate, np.inf).hits, (len(sample.layers), len(runs))
    group, size = sample.layer * len(runs) + sample.gather("run"), np.prod(shape)
    count = np.bincount(group, np.isfinite(hits.pull), size).reshape(shape)
    # Unlike a median, the middle of this interval is steady for residuals with two peaks.
    low, high = quantiles(hits.pull, group, int(size), 0.16, 0.84).reshape(2, *shape)
    centre, doubt = (low + high) / 2, CHANCE * (high - low) / 2 / np.sqrt(count.clip(1))
    least = np.where(count >= MIN_HITS, centre - doubt, -np.inf)
    most = np.where(count >= MIN_HITS, centre + doubt, np.inf)
    if (gap := least.max(1) - most.min(1)).max() < LEAST_MOVE:
        return None
    layer = gap.argmax()
    run, other = sorted([least[layer].argmax(), most[layer].argmin()], reverse=True)
    place = quantiles(hits.residual, group, int(size), 0.5).reshape(shape)[layer]
    if np.sum(abs(place - place[run]) < abs(place - place[other])) > len(runs) / 2:
        run, other = other, run  # most runs are like it, so the other one has moved
    step = abs(place[run] - place[other])
    text = f"{sample.layers.describe(layer)} has moved: in run {runs[run]} it lies {step:.2g} from "
    text += f"its place in run {runs[other]}"
    advice = "Align each run by itself, with --by-run (in Python, by_run=True)"
    return Finding("moved", text, advice, str(sample.layers.layer[layer]), runs[run], step)


def misfit(sample: Sample, estimate: Estimate, equations: Equations) -> Finding | None:
    """Refuse layers that do not see the same tracks, and warn of those that fit badly."""
    describe = sample.layers.describe
    kept = np.where(sample.active, sample.counts(equations.hits.used) / sample.counts().clip(1), 1)
    if kept.min() < MIN_USED:
        raise InputError(
            f"cannot align {describe(kept.argmin())}: only {kept.min():.0%} of its hits lie on the "
            f"tracks through the others. {LIKELY_CAUSES}"
        )
    smear = np.nan_to_num(np.sqrt(estimate.smear2) / sample.pitch)
    if (odd := smear > ODD_SMEAR).any():
        which = describe(smear.argmax()) if odd.sum() == 1 else "several layers"
        text = f"the hits of {which} miss their tracks by {smear.max():.2g} pitches"
        # Unrelated hits miss by the width of the beam, and one such layer of 25 gives a fifth.
        beam = np.ptp(sample.quantiles(sample.gather("y"), 0.16, 0.84), axis=0) / 2
        if (odd & (smear * sample.pitch > beam / 5)).any():
            raise InputError(f"cannot align: {text}. {LIKELY_CAUSES}")
        return Finding("smear", text, LIKELY_CAUSES, figure=smear.max())
    if (width := pull_widths(sample, equations)).max() < ODD_WIDTH:
        return None
    text = (
        f"after the alignment, the pulls of {describe(width.argmax())} are {width.max():.2g} wide"
    )
    advice = "Is it tilted, or its z or pitch wrong? If it is thicker than the other layers, give "
    advice += "the hits a scattering that says so"
    return Finding(
        "pulls", text, advice, str(sample.layers.layer[width.argmax()]), figure=width.max()
    )


def pull_widths(sample: Sample, equations: Equations) -> Array:
    return np.nan_to_num(sample.quantiles(abs(equations.hits.pull), 0.6827)[0])


def notes(sample: Sample, estimate: Estimate, equations: Equations) -> Iterator[str]:
    """What the result rests on, and which parts are set by a rule."""
    tracks, lost = sum(len(batch.z) for batch in sample.batches), 1 - equations.hits.used.mean()
    yield f"aligned on {tracks} tracks, of whose hits {lost:.1%} were left out"
    modes = ["shift", "shear", "curvature"][: sample.terms]
    *modes, last = modes + ["rotation"] * (sample.views.count - 1)
    yield f"rule: the corrections have no common {', '.join(modes)} or {last}"
    for name in ("scattering", "smear"):
        if np.isnan(getattr(sample.layers, name)).any():
            yield f"the hits' {name} varies within a layer, and stays as it is"
    for layer in estimate.apart:
        yield f"{sample.layers.describe(layer)} fits worse, and has a smear of its own"

    basis = free_variances(sample, estimate, equations)
    if basis[-1].any() and sample.scattering_given:
        yield f"the scattering is {np.sqrt(estimate.theta2):.3g} times that of the hits"
    elif basis[-1].any():
        if (error := scattering_alone(sample, estimate, equations, estimate.smear2)[1]) == np.inf:
            yield (
                "these layers cannot tell scattering from smear: unless the tracks show otherwise, "
                f"the smear is taken as at most {USUAL_SMEAR} pitch"
            )
        elif estimate.theta2 < MEASURED * error:
            yield (
                "the scattering is too small to measure: anything from 0 to "
                f"{np.sqrt(estimate.theta2 + 2 * error):.2g} fits. It adds to the slopes' errors, "
                "so if you know it, put it in the layers"
            )
