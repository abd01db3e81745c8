"""The numbers that sum up a run. docs/results.md defines them."""

import numpy as np

from spgg.stacks.record import late_steps

OUTCOMES = tuple(
    "final_cooperation late_cooperation peak_cooperation peak_step final_payoff converged_step settled_step".split()
)
SETTLED = 0.02


def _late(series: np.ndarray) -> np.ndarray:
    return series[:, -late_steps(series.shape[1] - 1) :].mean(axis=1)


def _settling(curve: np.ndarray, late: np.ndarray) -> np.ndarray:
    """The first step from which the curve stays near its late mean."""
    return ((np.abs(curve - late[:, None]) > SETTLED) * np.arange(1, curve.shape[1] + 1)).max(axis=1)


def settled_step(cooperation: np.ndarray) -> np.ndarray:
    """Judges the mean from each step t to 1.5·t, so noise fades as a run goes on. steps + 1 if it is still moving."""
    length = cooperation.shape[1]
    first = np.arange(max(int(0.8 * length), 1))
    last = np.minimum(first * 3 // 2 + 1, length)
    sums = np.pad(cooperation.cumsum(axis=1), ((0, 0), (1, 0)))
    steps = _settling((sums[:, last] - sums[:, first]) / (last - first), _late(cooperation))
    return np.where(steps < len(first), steps, length)


def of(cooperation: np.ndarray, payoff: np.ndarray) -> dict[str, np.ndarray]:
    late, peak = _late(cooperation), cooperation[:, 1:].argmax(axis=1) + 1
    values = cooperation[:, -1], late, cooperation[:, 1:].max(axis=1), peak, payoff[:, -1].astype(float)
    return dict(zip(OUTCOMES, (*values, _settling(cooperation, late), settled_step(cooperation)), strict=True))
