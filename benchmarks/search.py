"""`python -m benchmarks.search`: the threshold search's coverage and cost on simulated curves."""

from collections.abc import Callable

import numpy as np
from scipy import special

from analysis.search import Found, Search

Curve = Callable[[np.random.Generator, float, int], np.ndarray]
# The logistic scale of LMFPPO-UBP's curve at p = 0.5, fitted to the statistics study.
SCALE = 0.061


def coin(chance: Callable[[float], float]) -> Curve:
    return lambda random, x, count: random.random(count) < chance(x)


# Each crosses one half at x = 0.
CURVES: dict[str, Curve] = {
    "logistic": coin(lambda x: special.expit(x / SCALE)),
    "probit": coin(lambda x: special.ndtr(x / 0.25)),
    "skewed": coin(lambda x: 0.5 ** np.exp(min(-x / 0.12, 50))),
    "steep": coin(lambda x: special.expit(x / 0.01)),
    "falling": coin(lambda x: special.expit(-x / 0.08)),
    "step": coin(lambda x: x > 0),
    "smooth mixture": lambda random, x, count: (0.5 + 0.3 * np.tanh(x) + random.normal(0, 0.03, count)).clip(0, 1),
}


def search(curve: Curve, truth: float, random: np.random.Generator, precision: float = 0.02) -> Found:
    rounds = Search(2, 6, precision).rounds()
    wanted = next(rounds)
    while True:
        try:
            wanted = rounds.send({r: curve(random, r - truth, count).astype(float) for r, count in wanted.items()})
        except StopIteration as end:
            return end.value


def main() -> None:
    random = np.random.default_rng(1)
    for name, curve in CURVES.items():
        found = {truth: search(curve, truth, random) for truth in random.uniform(3, 5, 2000)}
        covered = np.mean([own.ci_low <= truth <= own.ci_high for truth, own in found.items()])
        print(f"{name:16} covered {covered:.1%}, median runs {np.median([own.runs for own in found.values()]):,.0f}")
    # N runs spread evenly over a range of 4 carry the information N / (4·scale) about the crossing.
    print(f"A uniform grid needs {4 * SCALE * (1.96 / 0.02) ** 2:,.0f} runs for the logistic curve.")


if __name__ == "__main__":
    main()
