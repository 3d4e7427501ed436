"""What a fit gives: a row for each track, and on request a row for each hit."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..detector.strips.labels import is_given
from ..detector.telescope import Telescope


@dataclass(frozen=True, eq=False)
class Residuals:
    """A row for each of the hits, in their order and their coordinates. What is unknown is NaN.

    `predicted` comes from the track's other hits alone, and `position` from the hit alone.
    `outlier` is the probability that the hit does not belong to its track. `slope` is the track's
    across the strips, toward the higher ones, and `charge` the sum of the cluster's readings.
    """

    predicted: Array
    predicted_error: Array
    position: Array
    position_error: Array
    outlier: Array
    slope: Array | None = None
    charge: Array | None = None

    @property
    def pull(self) -> Array:
        """position − predicted, over its error."""
        errors = np.hypot(self.position_error, self.predicted_error)
        return (self.position - self.predicted) / errors

    def columns(self) -> dict[str, Array]:
        """The columns that `cogtables fit --residuals` adds to the hits' labels."""
        names = "predicted", "predicted_error", "position", "position_error", "pull", "outlier"
        columns = {name: getattr(self, name) for name in (*names, "slope", "charge")}
        return {name: column for name, column in columns.items() if column is not None}


@dataclass(frozen=True, eq=False)
class Tracks:
    """A row for each track, in the order of their first hits. What was not fitted is NaN.

    `chi2` is the goodness of fit, with `ndf` = usable hits − parameters. `outliers` counts the hits
    that the fit set aside, and `outside` those whose fitted point is outside the table's domain.
    `status` is "ok" or names what went wrong: see docs/fitting.md. `file`, `run` and `event` are
    None if the hits have none, and `residuals` unless they were asked for.
    """

    names: tuple[str, ...]
    track: Any
    parameters: Array
    covariance: Array
    chi2: Array
    ndf: Any
    outliers: Any
    outside: Any
    status: Any
    run: Any = None
    event: Any = None
    residuals: Residuals | None = None
    file: Any = None

    @property
    def errors(self) -> Array:
        """The 1σ errors of the parameters."""
        return np.sqrt(np.einsum("tpp->tp", self.covariance))

    def columns(self) -> dict[str, Any]:
        """The columns of the file that `cogtables fit` writes; also fit for a DataFrame."""
        names, errors = self.names, self.errors
        pairs = zip(*np.triu_indices(len(names), 1), strict=True)
        labels = {"file": self.file, "run": self.run, "event": self.event, "track": self.track}
        return {
            **{name: label for name, label in labels.items() if label is not None},
            **{name: self.parameters[:, i] for i, name in enumerate(names)},
            **{f"{name}_error": errors[:, i] for i, name in enumerate(names)},
            **{f"cov_{names[i]}_{names[j]}": self.covariance[:, i, j] for i, j in pairs},
            **{key: getattr(self, key) for key in ("chi2", "ndf", "outliers", "outside", "status")},
        }


def blank_tracks(telescope: Telescope, names: tuple[str, ...], residuals: bool = False) -> Tracks:
    """The telescope's tracks, for a fit to fill in."""
    hits, groups = telescope.hits, telescope.tracks
    count, terms, first = len(groups), len(names), groups.first_rows
    return Tracks(
        names,
        hits.track[first],
        parameters=np.full((count, terms), np.nan),
        covariance=np.full((count, terms, terms), np.nan),
        chi2=np.full(count, np.nan),
        ndf=np.zeros(count, int),
        outliers=np.zeros(count, int),
        outside=np.zeros(count, int),
        status=np.empty(count, object),
        file=None if hits.file is None else hits.file[first],
        run=hits.run[first] if is_given(hits.run) else None,
        event=hits.event[first] if is_given(hits.event) else None,
        residuals=Residuals(*np.full((7, len(hits)), np.nan)) if residuals else None,
    )
