"""A search for the r at which the mean outcome crosses one half. It says what to run, and runs nothing itself.

First it narrows a bracket whose ends are certainly on opposite sides. Where noise stops that, it fits a
logistic curve inside the bracket, and adds runs beside the crossing until the fit's interval is narrow enough.
Every run must have a seed of its own: the intervals take them to be independent.
"""

import math
from collections.abc import Generator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from . import intervals

BATCH = 12  # the fewest runs that can settle a side at the level below, with one to spare
# Many sides are judged on the way, and one wrong judgement would lose the crossing.
SIDE_LEVEL = 0.998
# Stopping when the interval looks narrow, and a curve that is not quite logistic, both cost coverage.
# On simulated curves this level leaves 95%.
_FIT_LEVEL = 0.98
MOST_AT_AN_END = 16 * BATCH
MOST_RUNS = 20_000
DECIMALS = 6
# How far from the crossing to run, in units of the logistic scale: nearer says little of the slope.
_OFFSET = 0.7

# Runs wanted at each r; their outcomes at each r.
Wanted = dict[float, int]
Outcomes = dict[float, np.ndarray]


class Found(NamedTuple):
    threshold: float
    ci_low: float
    ci_high: float
    runs: int
    note: str = ""


def side(values: np.ndarray) -> int:
    """-1 if the mean is certainly below one half, 1 if certainly above, else 0."""
    if intervals.is_mixed(values):
        low, high = stats.t.interval(SIDE_LEVEL, len(values) - 1, values.mean(), stats.sem(values))
    else:
        low, high = intervals.bounded_interval(values, SIDE_LEVEL)
    return int(low > 0.5) - int(high < 0.5)


def fit(outcomes: Outcomes, low: float, high: float) -> tuple[float, float, float, float]:
    """The crossing of a logistic curve, its scale, and Fieller's limits from a sandwich estimate of the variance."""
    inside = {r: values for r, values in outcomes.items() if low <= r <= high}
    middle, reach = (low + high) / 2, (high - low) / 2
    y = np.concatenate(list(inside.values()))
    x = np.stack([np.ones(len(y)), (np.repeat(list(inside), [len(v) for v in inside.values()]) - middle) / reach], 1)
    weights, ridge = np.zeros(2), np.eye(2) * 1e-3  # keeps the slope finite when 0s and 1s do not overlap
    for _ in range(40):
        mean = special.expit(x @ weights)
        inverse = np.linalg.inv((x.T * mean * (1 - mean)) @ x + ridge)
        change = inverse @ (x.T @ (y - mean) - ridge @ weights)
        weights += change
        if np.abs(change).max() < 1e-8:
            break
    (aa, ab), (_, bb) = inverse @ ((x.T * (y - mean) ** 2) @ x) @ inverse * len(y) / (len(y) - 2)
    (a, b), z = weights, special.stdtrit(len(y) - 2, (1 + _FIT_LEVEL) / 2)
    # The limits solve (a + b·u)² = z²·var(a + b·u).
    square, linear, constant = b * b - z * z * bb, a * b - z * z * ab, a * a - z * z * aa
    limits = np.array([-1.0, 1.0])
    if square > 0:
        limits = (-linear + limits * math.sqrt(max(linear * linear - square * constant, 0))) / square
    crossing, first, last = middle + reach * np.clip([-a / b, *limits], -1, 1)
    return float(crossing), float(reach / abs(b)), float(first), float(last)


class Search:
    """Send each round's outcomes to `rounds()`, which yields the next round's runs and returns what it found."""

    def __init__(self, low: float, high: float, precision: float) -> None:
        self.low, self.high, self.precision = low, high, precision
        self.outcomes: Outcomes = {}

    @property
    def runs(self) -> int:
        return sum(map(len, self.outcomes.values()))

    def _run(self, wanted: Wanted) -> Generator[Wanted, Outcomes, None]:
        for r, values in (yield {round(float(r), DECIMALS): count for r, count in wanted.items()}).items():
            self.outcomes[r] = np.r_[self.outcomes.get(r, []), values]

    def _brackets(self) -> list[tuple[float, float]]:
        sides = [(r, found) for r in sorted(self.outcomes) if (found := side(self.outcomes[r]))]
        return [(a, b) for (a, first), (b, second) in pairwise(sides) if first != second]

    def rounds(self) -> Generator[Wanted, Outcomes, Found]:
        yield from self._run(dict.fromkeys(np.linspace(self.low, self.high, 5), BATCH))
        ends = min(self.outcomes), max(self.outcomes)
        while not (brackets := self._brackets()):
            unsure = {r: len(self.outcomes[r]) for r in ends if not side(self.outcomes[r])}
            if not unsure or max(unsure.values()) >= MOST_AT_AN_END:
                return Found(math.nan, math.nan, math.nan, self.runs, self._why_none(list(unsure)))
            yield from self._run(unsure)

        (low, high), width = brackets[0], math.inf
        while 2 * self.precision < high - low < 0.6 * width:
            width = high - low
            yield from self._run(dict.fromkeys(np.linspace(low, high, 5)[1:-1], BATCH))
            brackets = self._brackets() or brackets
            low, high = brackets[0]
        found = yield from self._refine(low, high)
        notes = [found.note, "the first of several crossings" * (len(brackets) > 1)]
        notes.append("cooperation falls as r grows" * bool(self.outcomes[low].mean() > self.outcomes[high].mean()))
        return found._replace(note="; ".join(filter(None, notes)))

    def _refine(self, low: float, high: float) -> Generator[Wanted, Outcomes, Found]:
        crossing, scale, first, last = fit(self.outcomes, low, high)
        if high - low <= 2 * self.precision:
            return Found(crossing, low, high, self.runs)
        count, spent = 3 * BATCH, 0
        while True:
            offset = min(max(_OFFSET * scale, self.precision / 2), (high - low) / 4)
            yield from self._run({max(crossing - offset, low): count, min(crossing + offset, high): count})
            spent += count
            crossing, scale, first, last = fit(self.outcomes, low, high)
            excess = (last - first) / (2 * self.precision)
            if excess <= 1 or self.runs >= MOST_RUNS:
                return Found(crossing, first, last, self.runs, "" if excess <= 1 else "precision not reached")
            # An interval narrows with the root of the runs. Growing in steps lets the points follow the crossing.
            count = int(np.clip((spent + BATCH) * (excess**2 - 1), 2 * BATCH, 2 * spent))
            count = min(count, math.ceil((MOST_RUNS - self.runs) / 2))

    def _why_none(self, unsure: list[float]) -> str:
        if unsure:
            return f"no clear crossing: the mean is near one half at r = {unsure[0]:g}; widen --r"
        where = "above" if self.outcomes[min(self.outcomes)].mean() > 0.5 else "below"
        return f"no crossing from r = {self.low:g} to {self.high:g}: the mean stays {where} one half"
