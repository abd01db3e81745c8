"""Where a curve crosses a level, from runs between 0 and 1. It assumes one crossing, and no shape.

Each run is a bet, placed before its outcome is seen, that the mean at its x is above the level, or below it. Every
possible crossing says which side that is, and is charged with the bets against it. Those against the true crossing
cannot gain on average, so by Ville's inequality they ever multiply their stake by 20 with a chance of 5% at most,
however the runs were placed and whenever they stop. Crossings whose opponents get that far are ruled out.
"""

import math
from typing import NamedTuple

import numpy as np

from . import intervals

_BOLDEST = 0.9  # of the bet at which one run could lose everything


class Guess(NamedTuple):
    """What is expected of some runs. A poor guess costs runs, but no coverage."""

    mean: float
    variance: float
    weight: float  # in runs


class Evidence:
    def __init__(self, level: float) -> None:
        self.level = level
        self._points: list[float] = []
        self._gains: list[tuple[float, float]] = []  # log factors won by betting on below, and on above

    def add(self, x: float, outcomes: np.ndarray, guess: Guess | None = None) -> None:
        mean, variance, weight = guess or Guess(self.level, self.level * (1 - self.level), 0.5)
        gaps = outcomes - self.level
        # Kelly's bet, from the guess and the runs before each one.
        first = weight * (mean - self.level) + np.r_[0, gaps.cumsum()[:-1]]
        second = weight * (variance + (mean - self.level) ** 2) + np.r_[0, (gaps**2).cumsum()[:-1]]
        bets = (first / (second + 1e-12)).clip(-_BOLDEST / (1 - self.level), _BOLDEST / self.level)
        gains = np.log1p(bets * gaps)
        self._points.append(x)
        self._gains.append((gains[bets < 0].sum(), gains[bets > 0].sum()))

    def against(self, low: float = -math.inf, high: float = math.inf) -> tuple[np.ndarray, np.ndarray]:
        """The x that have runs, and the log gains against a [rising, falling] crossing before, between and after."""
        points, gains = np.array(self._points), np.array(self._gains)
        inside = (low <= points) & (points <= high)
        edges, places = np.unique(points[inside], return_inverse=True)
        below, above = (np.r_[0, np.bincount(places, own).cumsum()] for own in gains[inside].T)  # from the left
        return edges, np.stack([above + below[-1] - below, below + above[-1] - above])

    def limits(self, low: float, high: float) -> tuple[float, float] | None:
        """Around all crossings that the runs from `low` to `high` allow. Infinite where one may lie outside."""
        edges, gains = self.against(low, high)
        allowed = np.flatnonzero(gains.min(axis=0) < -math.log(1 - intervals.LEVEL))
        ends = np.r_[-math.inf, edges, math.inf]
        return (float(ends[allowed[0]]), float(ends[allowed[-1] + 1])) if len(allowed) else None
