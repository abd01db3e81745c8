"""PPO's loss and its gradient at the network's outputs. The plain version is `LMFPPOLearner.compute_loss_for_module`.

Products and sums come in the order in which autograd takes them, so the two round alike.
"""

import numpy as np

from spgg.kernels.advantages import EPSILON
from spgg.kernels.jit import exact


@exact
def gradients(
    log_probabilities: np.ndarray,
    probabilities: np.ndarray,
    ratios: np.ndarray,
    drifts: np.ndarray,
    sums: np.ndarray,
    moments: np.ndarray,
    entropy_weights: np.ndarray,
    clip: float,
    value_weight: float,
    textbook: bool,
    by_log_probability: np.ndarray,
    by_value: np.ndarray,
    losses: np.ndarray,
) -> None:
    """The first three are [runs, rows, action]. `sums` and `moments` are from `advantages`. `losses` is [3, runs]."""
    for run in range(len(sums)):
        count, positive, negative = sums[run, 0], sums[run, 1], sums[run, 2]
        mean, scale, variance = moments[run, 0], moments[run, 1] + EPSILON, moments[run, 2]
        surrogate = squares = entropy = 0.0
        for row in range(drifts.shape[1]):
            share, residual = count[2 * row] + count[2 * row + 1], 0.0
            for action in range(2):
                gain, loss = positive[2 * row + action], negative[2 * row + action]
                ratio, chance, logarithm = (
                    ratios[run, row, action],
                    probabilities[run, row, action],
                    log_probabilities[run, row, action],
                )
                residual += gain + loss
                surrogate += gain * min(ratio, 1 + clip) + loss * max(ratio, 1 - clip)
                entropy -= share * chance * logarithm
                by_ratio = (-gain if ratio <= 1 + clip else 0.0) + (-loss if ratio >= 1 - clip else 0.0)
                weight = entropy_weights[run] * share
                by_log_probability[run, row, action] = (
                    weight * chance + weight * logarithm * chance
                ) + by_ratio * ratio
            if textbook:
                residual = residual * scale + share * mean
            drift = drifts[run, row]
            squares += drift * (share * drift - 2 * residual)
            by_value[run, row] = value_weight * (share * drift - 2 * residual) + value_weight * drift * share
        losses[0, run], losses[2, run] = -surrogate, entropy
        losses[1, run] = squares + (variance + mean * mean if textbook else variance / (scale * scale))
