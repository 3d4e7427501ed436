"""One track's likelihood as a cost function for iminuit."""

import numpy as np

from ..errors import InputError
from ..estimators import Array
from .likelihood import HitLikelihood
from .models import Model, design_matrix, parameter_names


class TrackCost:
    """−2 log L of all the likelihood's hits as one track, less each hit's own minimum.

    That is the `chi2` of `fit_tracks`. Use it as `Minuit(cost, *cost.start)`. Minuit finds the
    nearest minimum, which need not be the global one.
    """

    errordef = 1.0

    def __init__(self, likelihood: HitLikelihood, model: Model = "line") -> None:
        z = likelihood._hits.z
        self._parameters = dict.fromkeys(parameter_names(model, len(z)))
        self._likelihood, self._design = likelihood, design_matrix(model, z)
        if len(z) < len(self._parameters):
            raise InputError(f"{len(z)} hits are too few for {len(self._parameters)} parameters")
        self._peak = likelihood._profiles.peak.sum()
        if not np.isfinite(self._peak + self._design.sum()):
            raise InputError("a hit has a NaN, or a charge or σ that is not positive")

    @property
    def ndata(self) -> int:
        """The number of hits."""
        return len(self._design)

    @property
    def start(self) -> Array:
        """Starting values: least squares on the hits' best positions."""
        position, error = self._likelihood.best()
        design = self._design / error[:, None]
        scale = np.linalg.norm(design, axis=0).clip(1e-300)
        return np.linalg.lstsq(design / scale, position / error, rcond=None)[0] / scale

    def __call__(self, *parameters: float) -> float:
        return 2 * float(self._peak - self._likelihood.log(self._design @ parameters).sum())

    def grad(self, *parameters: float) -> Array:
        """The gradient, which Minuit finds by this name."""
        return -2 * self._likelihood.log_grad(self._design @ parameters)[1] @ self._design
