"""Compiling the learner's kernels before a worker needs them.

The first sweep after an install waits some twenty seconds for Numba. The worker compiles the kernels of a step first,
and those of the update after them. So the sweep's own process, which would only wait, compiles the update's meanwhile,
and the worker finds them in the cache. Nothing depends on this but time.
"""

from pathlib import Path

import numpy as np

from spgg.kernels import advantages, loss, network
from spgg.model.codes import CODES, STATES


def is_cached() -> bool:
    """Whether the last of these kernels has been compiled on this machine."""
    folder = network.clip_and_step.stats.cache_path
    return folder is None or any(Path(folder).glob(f"*{network.clip_and_step.py_func.__qualname__}*"))


def compile_update() -> None:
    """Call each kernel of `compiled_update.py` with arrays of the types that it will get, but for no run at all."""
    weights = np.empty((0, 1), np.float32)
    rows = np.empty((0, STATES, 1), np.float32)
    activations = np.empty((1, 2, STATES, 1), np.float32)
    by_row = np.empty((0, STATES))
    by_action = np.empty((0, STATES, 2))
    moments = np.empty((0, 3))
    value_gradients = np.empty((2, STATES, network.OUTPUTS), np.float32)[..., -1]

    counts = np.empty((0, STATES, CODES), np.int32)
    advantages.pool_histograms(counts, by_row, by_action, 0.0, by_action, moments)
    inputs = (by_action, by_action, by_action, by_row, by_action, moments, np.empty(0))
    loss.gradients(*inputs, 0.0, 0.0, False, by_action, value_gradients, moments)
    network.backward(weights, rows, activations, rows, weights)
    network.clip_and_step(weights, weights, rows, 0.0, 0.0, 0.0)
