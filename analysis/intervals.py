"""Intervals for outcomes between 0 and 1, most of which sit at one end or the other."""

import numpy as np
from scipy import special

LEVEL = 0.95
# A run within this distance of 0 or 1 has ended in a pure state.
EDGE = 0.01
_LEAST_FOR_RESAMPLING = 5


def is_mixed(values: np.ndarray) -> bool:
    """Whether the runs' own spread can be trusted: there are enough, they differ, and none is in a pure state."""
    return len(values) >= _LEAST_FOR_RESAMPLING and EDGE < values.min() < values.max() < 1 - EDGE


def _dirichlet_quantile(values: np.ndarray, quantile: float) -> float:
    """Of the mean under random weights, from the Beta distribution with the same range and two moments."""
    least, extent = values.min(), np.ptp(values)
    if not extent:
        return float(least)
    scaled = (values - least) / extent
    mean, variance = scaled.mean(), scaled.var() / (len(values) + 1)
    size = mean * (1 - mean) / variance - 1
    return float(least + extent * special.betaincinv(mean * size, (1 - mean) * size, quantile))


def bounded_interval(values: np.ndarray, level: float = LEVEL) -> tuple[float, float]:
    """Rubin's bootstrap, with one more run at 0 for the lower limit and one at 1 for the upper (Gaffke, 2005).

    The plain bootstrap has no width when all runs agree. This equals Clopper and Pearson's interval on 0s and 1s.
    """
    tail = (1 - level) / 2
    low, high = _dirichlet_quantile(np.r_[values, 0], tail), _dirichlet_quantile(np.r_[values, 1], 1 - tail)
    return min(low, float(values.mean())), max(high, float(values.mean()))


def narrow_interval(values: np.ndarray) -> tuple[float, float]:
    """The bootstrap-t, or NaN. It holds only if no rare outcome, such as dying out, is missing from the runs."""
    if not is_mixed(values):
        return np.nan, np.nan
    mean, spread = values.mean(), values.std()
    samples = np.sort(values)[np.random.default_rng(0).integers(len(values), size=(1999, min(len(values), 1000)))]
    pivots = (samples.mean(1) - mean) / np.maximum(samples.std(1), 1e-9 * spread)
    low, high = np.quantile(pivots, [(1 - LEVEL) / 2, (1 + LEVEL) / 2]) * (samples.shape[1] / len(values)) ** 0.5
    return max(float(mean - high * spread), 0.0), min(float(mean - low * spread), 1.0)


def difference_interval(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """For the mean of `first - second`, paired by position."""
    low, high = bounded_interval((first - second + 1) / 2)
    return 2 * low - 1, 2 * high - 1


def share_interval(successes: np.ndarray, runs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Clopper and Pearson's exact interval."""
    tail, failures = (1 - LEVEL) / 2, runs - successes
    low = np.where(successes > 0, special.betaincinv(np.maximum(successes, 1), failures + 1, tail), 0.0)
    high = np.where(failures > 0, special.betaincinv(successes + 1, np.maximum(failures, 1), 1 - tail), 1.0)
    return low, high


def median_interval(values: np.ndarray) -> tuple[float, float]:
    """From order statistics. Unbounded with fewer than six values."""
    padded = np.r_[-np.inf, np.sort(values), np.inf]
    rank = int(special.bdtr(np.arange(len(values) + 1), len(values), 0.5).searchsorted((1 - LEVEL) / 2))
    return float(padded[rank]), float(padded[-1 - rank])
