"""The actor-critic network and Adam, one run at a time while its weights are in the cache."""

import math

import numpy as np

from spgg.kernels.jit import kernel

OUTPUTS = 3  # two logits and the value
BETAS = (0.9, 0.999)
EPSILON = 1e-8
_ZERO = np.float32(0)


@kernel
def _layer(flat: np.ndarray, start: int, inputs: int, outputs: int) -> tuple[np.ndarray, np.ndarray, int]:
    """A layer's matrix and bias within the flat weights, and where the next layer starts."""
    middle = start + inputs * outputs
    return flat[start:middle].reshape(inputs, outputs), flat[middle : middle + outputs], middle + outputs


@kernel
def _affine(inputs: np.ndarray, matrix: np.ndarray, bias: np.ndarray, relu: bool, out: np.ndarray) -> None:
    np.dot(inputs, matrix, out)
    for row in range(out.shape[0]):
        for unit in range(out.shape[1]):
            total = out[row, unit] + bias[unit]
            out[row, unit] = _ZERO if relu and total < 0 else total


@kernel
def forward(weights: np.ndarray, observations: np.ndarray, hidden: np.ndarray, out: np.ndarray) -> None:
    """`hidden` [runs or 1, 2, rows, width] keeps the activations, which only `backward` needs."""
    width = hidden.shape[3]
    for run in range(len(weights)):
        first, second = hidden[run % len(hidden), 0], hidden[run % len(hidden), 1]
        matrix, bias, start = _layer(weights[run], 0, observations.shape[2], width)
        _affine(observations[run], matrix, bias, True, first)
        matrix, bias, start = _layer(weights[run], start, width, width)
        _affine(first, matrix, bias, True, second)
        matrix, bias, start = _layer(weights[run], start, width, OUTPUTS)
        _affine(second, matrix, bias, False, out[run])


@kernel
def _layer_gradient(inputs: np.ndarray, errors: np.ndarray, flat: np.ndarray, start: int) -> None:
    matrix, bias, _ = _layer(flat, start, inputs.shape[1], errors.shape[1])
    np.dot(inputs.T, errors, matrix)
    bias[:] = 0
    for row in range(errors.shape[0]):
        for unit in range(errors.shape[1]):
            bias[unit] += errors[row, unit]


@kernel
def _through(errors: np.ndarray, matrix: np.ndarray, activations: np.ndarray, out: np.ndarray) -> None:
    np.dot(errors, matrix.T, out)
    for row in range(out.shape[0]):
        for unit in range(out.shape[1]):
            out[row, unit] = out[row, unit] if activations[row, unit] > 0 else _ZERO


@kernel
def backward(
    weights: np.ndarray, observations: np.ndarray, hidden: np.ndarray, errors: np.ndarray, out: np.ndarray
) -> None:
    width = hidden.shape[3]
    upper, lower = np.empty_like(hidden[0, 0]), np.empty_like(hidden[0, 0])
    middle = (observations.shape[2] + 1) * width
    top = middle + (width + 1) * width
    for run in range(len(weights)):
        first, second = hidden[run, 0], hidden[run, 1]
        _layer_gradient(second, errors[run], out[run], top)
        _through(errors[run], _layer(weights[run], top, width, OUTPUTS)[0], second, upper)
        _layer_gradient(first, upper, out[run], middle)
        _through(upper, _layer(weights[run], middle, width, width)[0], first, lower)
        _layer_gradient(observations[run], lower, out[run], 0)


@kernel
def clip_and_step(
    weights: np.ndarray, gradients: np.ndarray, moments: np.ndarray, max_norm: float, rate: float, root: float
) -> None:
    """Clip each run's gradient, then take Adam's step. `rate` and `root` hold the bias corrections."""
    keep, keep_square = np.float32(BETAS[0]), np.float32(BETAS[1])
    take, take_square = np.float32(1 - BETAS[0]), np.float32(1 - BETAS[1])
    size, epsilon = np.float32(rate * root), np.float32(EPSILON * root)
    for run in range(len(weights)):
        own, gradient, mean, square = weights[run], gradients[run], moments[0, run], moments[1, run]
        total = _ZERO
        for index in range(own.size):
            total += gradient[index] * gradient[index]
        scale = np.float32(min(max_norm / (math.sqrt(total) + 1e-6), 1.0))
        for index in range(own.size):
            clipped = scale * gradient[index]
            first = keep * mean[index] + take * clipped
            second = keep_square * square[index] + take_square * clipped * clipped
            # The moments of a dead unit decay into subnormal numbers, which many processors handle slowly.
            mean[index] = _ZERO if abs(first) < np.float32(1e-30) else first
            square[index] = _ZERO if second < np.float32(1e-35) else second
            own[index] -= size * first / (np.sqrt(second) + epsilon)


# On a network, runs have different numbers of rows, and fill the rest with a strategy of -1. Leaving those out keeps
# the rounding of a run's products the same in any stack.


@kernel
def forward_padded(weights: np.ndarray, observations: np.ndarray, hidden: np.ndarray, out: np.ndarray) -> None:
    out[:] = 0
    for run in range(len(weights)):
        live = np.flatnonzero(observations[run, :, 0] >= 0)
        own, kept = np.empty((1, live.size, OUTPUTS), np.float32), _shortened(hidden[run % len(hidden)], live.size)
        forward(weights[run : run + 1], observations[run][live].reshape(1, live.size, -1), kept, own)
        out[run][live] = own[0]


@kernel
def backward_padded(
    weights: np.ndarray, observations: np.ndarray, hidden: np.ndarray, errors: np.ndarray, out: np.ndarray
) -> None:
    for run in range(len(weights)):
        live = np.flatnonzero(observations[run, :, 0] >= 0)
        seen, own = observations[run][live].reshape(1, live.size, -1), errors[run][live].reshape(1, live.size, -1)
        backward(weights[run : run + 1], seen, _shortened(hidden[run], live.size), own, out[run : run + 1])


@kernel
def _shortened(hidden: np.ndarray, rows: int) -> np.ndarray:
    return hidden.reshape(-1)[: 2 * rows * hidden.shape[2]].reshape(1, 2, rows, hidden.shape[2])
