"""Expectation propagation along one track: the twin of fit/track.h and propagation.h.

There is no Kalman filter here. The track's parameters and all its kinks are one vector w, the
positions at the layers are design @ w, and each prediction is a least-squares fit of its own.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...arrays import Array
from .profile import Profile, outlier_density

PLAIN_PASSES, MAX_PASSES, MAX_OUTVOTED = 6, 80, 16
SETTLED, UNSETTLED = 0.1**2, 1.0
OPEN = 1e5  # a variance beyond this comes from the vague prior, and counts as infinite


@dataclass
class Track:
    """`prior` is the precision of each element of w. `profiles` has the hits that take part.

    Hit i stands as a normal measurement with `precision[i]`, and `weighted[i]` is that precision
    times its position. `smear` is a variance.
    """

    design: Array
    prior: Array
    origin: Array
    smear: Array
    profiles: dict[int, Profile]
    outliers: float
    precision: Array = field(init=False)
    weighted: Array = field(init=False)
    outlier: Array = field(init=False)

    def information(self, without: Any = ()) -> tuple[Array, Array]:
        """The precision matrix of w, and that times its mean."""
        design = self.design.copy()
        design[list(without)] = 0
        return np.diag(self.prior) + design.T * self.precision @ design, self.weighted @ design

    def predict(self, i: int) -> tuple[float, float]:
        """The mean and variance of the position at layer i, from the other hits."""
        matrix, vector = self.information(without=[i])
        gain = np.linalg.solve(matrix, self.design[i])
        variance = gain @ self.design[i]
        return float(gain @ vector), variance if 0 <= variance < OPEN else math.inf

    def propagate(self) -> bool:
        """Refine the hits, forward and backward, until none moves. Says whether they settled."""
        self._start()
        for passes in range(MAX_PASSES):
            share = 1.0 if passes < PLAIN_PASSES else 4 / (passes + 2)
            order = sorted(self.profiles, reverse=passes % 2 == 1)
            change = max([self._refine(i, share) for i in order], default=0.0)
            if passes and change <= SETTLED:
                break
        return change < UNSETTLED

    def _refine(self, i: int, share: float) -> float:
        c, s = self.predict(i)
        old = np.array([self.precision[i], self.weighted[i]])
        m, v, outlier = self.profiles[i].measure(
            c - self.origin[i], s + self.smear[i], self.outliers
        )
        self.outlier[i] = outlier if s < math.inf else 0
        new = (1 - self.outlier[i]) / (v + self.smear[i]) * np.array([1, self.origin[i] + m])
        self.precision[i], self.weighted[i] = old + share * (new - old)

        # How far the whole change would move the track here, and its error.
        before, after = old + [1 / s, c / s], new + [1 / s, c / s]  # noqa: RUF005
        move = after[1] / after[0] - before[1] / before[0]
        return max(move**2 * after[0], (1 - before[0] / after[0]) ** 2 / 4)

    def start_with_own(self, aside: set[int]) -> None:
        """Give each hit that is not set aside its own mean and variance."""
        self.precision, self.weighted, self.outlier = np.zeros((3, len(self.origin)))
        for i in self.profiles.keys() - aside:
            self.precision[i] = 1 / (self.profiles[i].variance + self.smear[i])
            self.weighted[i] = self.precision[i] * (self.origin[i] + self.profiles[i].mean)

    def _start(self) -> None:
        """Leave out the hits for which the evidence is highest."""
        best, aside = self._set_aside(set())
        if len(aside) > 1 and len(self.origin) <= MAX_OUTVOTED:
            for lead, odds in self._odds(set()).items():
                growth, others = self._set_aside({lead})
                if odds + growth > best + 1e-6:
                    best, aside = odds + growth, others
        self.start_with_own(aside)

    def _set_aside(self, aside: set[int]) -> tuple[float, set[int]]:
        """Add the likeliest outlier for as long as the evidence grows. Gives that growth too."""
        growth = 0.0
        while (odds := self._odds(aside)) and max(odds.values()) > 0:
            worst = max(odds, key=odds.__getitem__)
            growth, aside = growth + odds[worst], aside | {worst}
        return growth, aside

    def _odds(self, aside: set[int]) -> dict[int, float]:
        """For each hit that the others predict, the log odds that it is an outlier."""
        self.start_with_own(aside)
        odds = {}
        for i, own in self.profiles.items():
            c, s = self.predict(i)
            if self.outliers and i not in aside and s < math.inf:
                variance = s + self.smear[i] + own.variance
                signal = own.height * own.area / math.sqrt(2 * math.pi * variance) + 1e-300
                background = outlier_density(self.outliers, s + self.smear[i])
                misfit = (self.origin[i] + own.mean - c) ** 2 / (2 * variance)
                odds[i] = math.log(background / signal) + misfit
        return odds
