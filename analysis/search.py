"""A search for where the mean outcome crosses a level. It says what to run, and runs nothing itself.

A local logistic fit guesses the crossing, and runs are added on either side of it. The interval owes nothing to that
fit: it comes from `evidence.py`. Every run must have a seed of its own, since it takes them to be independent.
"""

import math
from collections.abc import Generator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from . import intervals
from .evidence import Evidence, Guess

BATCH = 12
MOST_RUNS = 20_000
DECIMALS = 6
_SUREST = 2000  # the most runs that a fit's guess is worth

# Runs wanted at each x; their outcomes at each x.
Wanted = dict[float, int]
Outcomes = dict[float, np.ndarray]


class Found(NamedTuple):
    threshold: float
    ci_low: float
    ci_high: float
    runs: int
    note: str = ""


class _Fit:
    """A logistic curve through the runs near a place. Those far from it count less, so any smooth curve will do."""

    def __init__(self, outcomes: Outcomes, centre: float, reach: float) -> None:
        self.centre, self.reach = centre, reach
        self._x = np.stack([np.ones(len(outcomes)), (np.array(list(outcomes)) - centre) / reach], 1)
        runs = np.array([len(own) for own in outcomes.values()]) / (1 + self._x[:, 1] ** 4) ** 2
        means = np.array([own.mean() for own in outcomes.values()])
        self.weights, ridge = np.zeros(2), np.eye(2) * 1e-2  # keeps the slope finite when 0s and 1s do not overlap
        for _ in range(30):
            fitted = special.expit(self._x @ self.weights)
            self._inverse = np.linalg.inv((self._x.T * runs * fitted * (1 - fitted)) @ self._x + ridge)
            change = self._inverse @ (self._x.T @ (runs * (means - fitted)) - ridge @ self.weights)
            self.weights += change / max(np.abs(change).max() / 2, 1)
            if np.abs(change).max() < 1e-6:
                break
        squares = np.array([own.var() for own in outcomes.values()]) + (means - fitted) ** 2
        self._dispersion = min((runs @ squares + 1e-6) / (runs @ (fitted * (1 - fitted)) + 1e-6), 1)

    def crossing(self, level: float) -> float:
        return float(self.centre + self.reach * (special.logit(level) - self.weights[0]) / (self.weights[1] or 1e-9))

    def error(self, x: float) -> float:
        """The standard error of a crossing at x."""
        row = np.array([1, (x - self.centre) / self.reach])
        return float(self.reach * math.sqrt(self._dispersion * (row @ self._inverse @ row)) / abs(self.weights[1]))

    def guess(self, x: float) -> Guess:
        row = np.array([1, (x - self.centre) / self.reach])
        mean = float(special.expit(row @ self.weights))
        spread = max(mean * (1 - mean), 1e-6)
        return Guess(mean, self._dispersion * spread, min(1 / (spread * (row @ self._inverse @ row)), _SUREST))


class Search:
    """Send each round's outcomes to `rounds()`, which yields the next round's runs and returns what it found."""

    def __init__(self, low: float, high: float, precision: float, level: float = 0.5, name: str = "r") -> None:
        self.low, self.high, self.precision, self.level, self.name = low, high, precision, level, name
        self.outcomes: Outcomes = {}
        self._evidence = Evidence(level)
        # Runs in a row at 0 or 1 say less of a level that is close to them.
        self._most_at_an_end = 8 * BATCH / min(level, 1 - level)

    @property
    def runs(self) -> int:
        return sum(map(len, self.outcomes.values()))

    def _run(self, wanted: Wanted, fit: _Fit | None = None) -> Generator[Wanted, Outcomes, None]:
        for x, values in (yield {round(float(x), DECIMALS): count for x, count in wanted.items()}).items():
            self._evidence.add(x, values, fit.guess(x) if fit else self._own_guess(x))
            self.outcomes[x] = np.r_[self.outcomes.get(x, []), values]

    def _own_guess(self, x: float) -> Guess | None:
        own = self.outcomes.get(x)
        return None if own is None else Guess(own.mean(), own.var(), len(own))

    def _side(self, x: float, confidence: float = 0.998) -> int:
        """-1 if the mean at x is certainly below the level, 1 if certainly above, else 0."""
        low, high = intervals.bounded_interval(self.outcomes[x], confidence)
        return int(low > self.level) - int(high < self.level)

    def _straddles(self, points: list[float]) -> list[tuple[float, float]]:
        above = [self.outcomes[x].mean() > self.level for x in points]
        return [(a, b) for (a, first), (b, second) in pairwise(zip(points, above, strict=True)) if first != second]

    def rounds(self) -> Generator[Wanted, Outcomes, Found]:
        yield from self._run(dict.fromkeys(np.linspace(self.low, self.high, 5), BATCH))
        first = sorted(self.outcomes)
        while not self._straddles(first) or not any(map(self._side, first)):
            unsure = {x: len(self.outcomes[x]) for x in (first[0], first[-1]) if not self._side(x)}
            if not unsure or max(unsure.values()) >= self._most_at_an_end:
                return self._none(list(unsure))
            yield from self._run(unsure)

        certain = self._straddles([x for x in first if self._side(x)])
        span = certain[0] if len(certain) > 1 else (first[0], first[-1])
        low, high = (certain or self._straddles(first))[0]
        rising = self.outcomes[low].mean() < self.outcomes[high].mean()
        found = yield from self._narrow(span, (low + high) / 2, (high - low) / 2, 1 if rising else -1)
        if not math.isfinite(found.ci_high - found.ci_low):
            return self._none([span[0] if math.isinf(found.ci_low) else span[1]])
        notes = [found.note, "the first of several crossings" * (len(certain) > 1)]
        notes.append(f"cooperation falls as {self.name} grows" * bool(not rising))
        return found._replace(note="; ".join(filter(None, notes)))

    def _narrow(
        self, span: tuple[float, float], centre: float, reach: float, sign: int
    ) -> Generator[Wanted, Outcomes, Found]:
        """Run at both ends of a window, which shrinks to the precision as the guess becomes sure of its place."""
        limits, window = (-math.inf, math.inf), (math.inf, math.inf)
        while True:
            allowed = self._evidence.limits(*span) or (math.inf, -math.inf)
            if agrees := allowed[0] < limits[1] and limits[0] < allowed[1]:  # what was once ruled out stays so
                limits = max(limits[0], allowed[0]), min(limits[1], allowed[1])
            low, high = max(limits[0], span[0]), min(limits[1], span[1])
            fit, error = _Fit(self.outcomes, centre, 3 * reach), math.inf
            if sign * fit.weights[1] > 0:  # or noise has turned the slope round
                centre = float(np.clip(fit.crossing(self.level), centre - 2 * reach, centre + 2 * reach))
                error = fit.error(centre)
            centre = min(max(centre, low), high)
            narrow = limits[1] - limits[0] <= 2 * self.precision + 1e-9
            if narrow or not agrees or self.runs >= MOST_RUNS:
                note = "" if narrow else "precision not reached" if agrees else "the runs fit no single crossing"
                return Found(centre, *limits, self.runs, note)

            quick = high - low < 2.5 * reach and reach > self.precision  # the last round settled both its sides
            reach = max(min(max(1.5 * error, reach / 3), 2 * reach, (high - low) / 5), self.precision)
            fits = low <= window[0] and window[1] <= high and math.isclose(window[1] - window[0], 2 * reach)
            if not fits or abs(centre - sum(window) / 2) > 0.3 * reach:  # moving it forfeits runs
                window = self._window(centre, reach, low, high)
            ends = [x for x in window if limits[0] < x < limits[1]] or [(low + high) / 2]
            count = BATCH if quick else min(self.runs // 4, math.ceil((MOST_RUNS - self.runs) / len(ends)))
            yield from self._run(dict.fromkeys(ends, count), fit)

    def _window(self, centre: float, reach: float, low: float, high: float) -> tuple[float, float]:
        """From a limit that is proven already, where one is near."""
        near = min((low, high - 2 * reach), key=lambda first: abs(first + reach - centre))
        first = round(near if abs(near + reach - centre) < 0.4 * reach else centre - reach, DECIMALS)
        return max(first, low), min(round(first + 2 * reach, DECIMALS), high)

    def _none(self, unsure: list[float]) -> Found:
        level = "one half" if self.level == 0.5 else f"{self.level:g}"
        where = "above" if self.outcomes[min(self.outcomes)].mean() > self.level else "below"
        note = f"no crossing from {self.name} = {self.low:g} to {self.high:g}: the mean stays {where} {level}"
        if unsure:
            note = f"no clear crossing: the mean is near {level} at {self.name} = {unsure[0]:g}; widen the range"
        return Found(math.nan, math.nan, math.nan, self.runs, note)
