"""One track's likelihood as a cost function for iminuit."""

import numpy as np

from ..arrays import Array
from ..detector.geometry import Model, design_matrix, parameter_names, screen
from ..detector.likelihood import HitLikelihood
from ..errors import InputError
from .search import Search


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
        status = screen(likelihood._hits, self._design[None])[0] if len(z) else "too_few_hits"
        if status != "ok":
            raise InputError(f"these {len(z)} hits cannot be fitted as a track: {status}")
        self._peak = likelihood._profiles.peak.sum()

    @property
    def ndata(self) -> int:
        """The number of hits."""
        return len(self._design)

    @property
    def start(self) -> Array:
        """Starting values near the minimum, which an outlier does not lead astray."""
        basis, triangle = np.linalg.qr(self._design)
        seeds, heights = Search(self._likelihood, basis[None]).seeds()
        return np.linalg.solve(triangle, seeds[0, :, heights.argmax()])

    def __call__(self, *parameters: float) -> float:
        return 2 * float(self._peak - self._likelihood.log(self._design @ parameters).sum())

    def grad(self, *parameters: float) -> Array:
        """The gradient, which Minuit finds by this name."""
        return -2 * self._likelihood.log_grad(self._design @ parameters)[1] @ self._design
