"""Whether a response is that of these clusters. If not, a smear would hide that.

One that is calibrated from them puts each hit somewhere else, and the tracks say which is right.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...detector.calibration import calibrate_telescope
from ...detector.calibration.doubts import is_cut, too_wide
from ...detector.findings import Finding, Findings
from ...detector.layers import Layers
from ...detector.telescope import Telescope
from ...errors import InputError
from .sample import Sample, quantiles
from .trial import Misses, Trial

# Of the hits' own errors. Two calibrations from 3,000 clusters each differ by up to half of this.
TOLERATED = 0.5
CHANCE = 4.0  # standard errors by which the tracks must side against the response
FAR = 3.0  # errors: no one hit counts for more
ADVICE = "Is it from another bias voltage, angle or sensor? Calibrate one from these hits"


def mismatch(sample: Sample, trial: Trial, layers: Layers, given: Misses) -> Finding | None:
    """`given` are the misses of the trial's response under these layers."""
    hits, layer, count = sample.hits, sample.hit_layer, len(sample.layers)
    if is_cut(hits) and (text := too_wide(hits)):
        return Finding("wide", text)
    pooled = replace(hits, layer="") if len(trial.response.layers) == 1 else hits
    try:
        telescope = Telescope.of(pooled, Findings(), limits=False)
        response = calibrate_telescope(telescope, Findings(), trial.model)
    except InputError:
        return None  # These hits are too few to tell.
    trial = replace(trial, response=response)
    fresh = trial.misses(hits, layers)

    some = (layer >= 0) & np.isfinite(given.miss + given.others + fresh.miss + fresh.others)
    layer, (given, fresh) = (
        layer[some],
        (Misses(*np.array(each)[:, some]) for each in (given, fresh)),
    )

    def centred(values: Array) -> Array:
        return values - quantiles(values, layer, count, 0.5)[0][layer]

    square = np.minimum(centred(given.position - fresh.position) ** 2 / fresh.own, FAR**2)
    size = np.sqrt(np.bincount(layer, square, count) / np.bincount(layer, minlength=count).clip(1))
    # How much likelier each hit's miss is by the fresh response.
    gain = (_cost(centred(given.miss), given) - _cost(centred(fresh.miss), fresh))[
        size[layer] > TOLERATED
    ]
    if not gain.sum() > CHANCE * np.linalg.norm(gain):
        return None
    worst = size.argmax()
    text = f"the response does not match the clusters: in {sample.layers.describe(worst)} it "
    text += f"misplaces the hits by {size[worst]:.2g} times their error"
    return Finding("response", text, ADVICE, str(sample.layers.layer[worst]), figure=size[worst])


def _cost(miss: Array, misses: Misses) -> Array:
    """−2·log of a normal density, which is level far out."""
    variance = misses.own + misses.others
    return np.minimum(miss**2 / variance, FAR**2) + np.log(variance)
