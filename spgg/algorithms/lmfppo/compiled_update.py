"""`LMFPPOLearner`'s update on a CPU, without autograd. Its plain version is in `learner.py`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns

from spgg.algorithms.lmfppo.module import POLICY
from spgg.envs.rollouts import CELLS, COUNTS, LENGTHS, ROWS, WEIGHTS
from spgg.kernels import advantages, loss, square_cells
from spgg.model.settings import Settings


def _pool(batch: Mapping[str, Any], seen: np.ndarray, values: np.ndarray, settings: Settings) -> tuple[np.ndarray, ...]:
    runs, times, rows = values.shape
    if times > 2:  # see `LMFPPOLearner._remember`
        values = np.where((seen == seen[:, :1]).all(3), values[:, :1], values)
    rewards, out = batch[Columns.REWARDS].numpy(), (np.zeros((runs, 3, 2 * rows * (times - 1))), np.empty((runs, 3)))
    if COUNTS in batch:
        advantages.pool_histograms(batch[COUNTS].numpy(), rewards, values, settings.gamma, *out)
    elif CELLS in batch:
        before, codes, extra = batch[CELLS]
        square_cells.pool(before, codes, rewards, extra, values, settings.gamma, *out)
    else:
        moves = batch[ROWS].numpy(), rewards, batch[WEIGHTS].numpy(), batch[LENGTHS].numpy(), seen[..., 0] > 0
        advantages.pool_trajectories(*moves, values, settings.gamma, settings.gae_lambda, *out)
    return out


def update(learner: Any, batch: Mapping[str, Any]) -> None:
    module, settings, seen = learner.module[POLICY], learner.settings, batch[Columns.OBS].numpy()
    runs, times, rows, features = seen.shape
    before, last = np.ascontiguousarray(seen[:, :-1].reshape(runs, -1, features)), np.ascontiguousarray(seen[:, -1])
    weights = (
        learner.entropy_weights.numpy(),
        settings.clip,
        settings.value_weight,
        settings.critic_target == "textbook",
    )
    for epoch in range(settings.epochs):
        out, activations = module.compiled_forward(before, keep=True)
        # Logarithms and exponentials are PyTorch's, whose last digit the first release's runs depend on.
        values, log_probabilities = (
            out[..., 2].astype(float),
            torch.from_numpy(out[..., :2].astype(float)).log_softmax(-1),
        )
        if epoch == 0:
            old_values, old_log_probabilities, ratios = values, log_probabilities, np.ones(log_probabilities.shape)
            both = np.concatenate([values, module.compiled_forward(last, keep=False)[0][..., 2]], axis=1)
            pooled = _pool(batch, seen, both.reshape(runs, times, rows), settings)
        else:
            ratios = (log_probabilities - old_log_probabilities).exp().numpy()
        by_log_probability, errors, losses = np.empty_like(ratios), np.empty_like(out), np.empty((3, runs))
        found = log_probabilities.numpy(), log_probabilities.exp().numpy(), ratios, values - old_values
        loss.gradients(*found, *pooled, *weights, by_log_probability, errors[..., 2], losses)
        errors[..., :2] = torch._log_softmax_backward_data(
            torch.from_numpy(by_log_probability), log_probabilities, -1, torch.float64
        ).numpy()
        learner.losses = torch.from_numpy(losses)
        learner.apply_gradients({POLICY: torch.from_numpy(module.compiled_backward(before, activations, errors))})
