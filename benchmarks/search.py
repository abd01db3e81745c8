"""`python -m benchmarks.search`: the threshold search's coverage and cost on simulated curves."""

from collections.abc import Callable

import numpy as np
from scipy import special

from analysis.search import Found, Search

Curve = Callable[[np.random.Generator, float, int], np.ndarray]
# The logistic scale of LMFPPO-UBP's curve at p = 0.5, fitted to the statistics study.
SCALE = 0.061
SEARCHES = 1000


def coin(chance: Callable[[float], float]) -> Curve:
    return lambda random, x, count: random.random(count) < chance(x)


def plateau(height: float) -> Curve:
    return coin(lambda x: height * special.expit(x / 0.1 + special.logit(0.5 / height)))


def partial(random: np.random.Generator, x: float, count: int) -> np.ndarray:
    """Runs die out, or end near 0.6."""
    return plateau(1)(random, x + 0.1 * special.logit(5 / 6), count) * random.normal(0.6, 0.02, count)


# Each crosses one half at x = 0.
CURVES: dict[str, Curve] = {
    "logistic": coin(lambda x: special.expit(x / SCALE)),
    "probit": coin(lambda x: special.ndtr(x / 0.25)),
    "skewed": coin(lambda x: 0.5 ** np.exp(min(-x / 0.12, 50))),
    "steep": coin(lambda x: special.expit(x / 0.01)),
    "falling": coin(lambda x: special.expit(-x / 0.08)),
    "step": coin(lambda x: x > 0),
    "smooth mixture": lambda random, x, count: (0.5 + 0.3 * np.tanh(x) + random.normal(0, 0.03, count)).clip(0, 1),
    **{f"plateau at {height}": plateau(height) for height in (1, 0.9, 0.8, 0.7)},
    "0 or near 0.6": partial,
    "jump, then a slope": coin(lambda x: 0.1 if x < 0 else min(0.5 + 2 * x, 0.8)),
    "a tenth die out": lambda random, x, count: (random.random(count) < 0.9) * (0.5 + 0.3 * np.tanh(3 * x)) / 0.9,
}


def search(
    curve: Curve, truth: float, random: np.random.Generator, precision: float = 0.02, level: float = 0.5
) -> Found:
    rounds = Search(2, 6, precision, level).rounds()
    wanted = next(rounds)
    while True:
        try:
            wanted = rounds.send({r: curve(random, r - truth, count).astype(float) for r, count in wanted.items()})
        except StopIteration as end:
            return end.value


def main() -> None:
    random = np.random.default_rng(1)
    for name, curve in CURVES.items():
        found = {truth: search(curve, truth, random) for truth in random.uniform(3, 5, SEARCHES)}
        covered = np.mean([own.ci_low <= truth <= own.ci_high for truth, own in found.items()])
        narrow = np.mean([own.ci_high - own.ci_low <= 0.040001 for own in found.values()])
        median, most = np.quantile([own.runs for own in found.values()], [0.5, 0.95])
        print(f"{name:20} covered {covered:6.1%}, precise {narrow:6.1%}, runs {median:6,.0f} (95% below {most:,.0f})")


if __name__ == "__main__":
    main()
