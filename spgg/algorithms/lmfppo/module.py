"""The actor-critic network. Each run of the stack has its own row of weights."""

from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.torch import TorchRLModule
from torch import Tensor

from spgg.kernels import network
from spgg.model import streams
from spgg.stacks import devices
from spgg.stacks.stack import Stack

POLICY = "shared"


def first_weights(seed: int, features: int, hidden: int) -> np.ndarray:
    """Uniform within ±1/√inputs, like `torch.nn.Linear`. Per layer: a row per input, then the bias."""
    random, layers = streams.generator(seed, streams.WEIGHTS), []
    # PPO draws the row of μ too and drops it, so that one seed gives PPO and LMFPPO the same other draws.
    for drawn, used, outputs in ((4, features, hidden), (hidden,) * 3, (hidden, hidden, network.OUTPUTS)):
        layers.append(random.uniform(-1, 1, (drawn + 1, outputs))[[*range(used), drawn]].ravel() / used**0.5)
    return np.concatenate(layers).astype(np.float32)


def tensor_forward(weights: Tensor, observations: Tensor, hidden: int) -> Tensor:
    values, start = observations, 0
    for inputs, outputs in pairwise((observations.shape[2], hidden, hidden, network.OUTPUTS)):
        layer = weights[:, start : start + (inputs + 1) * outputs].unflatten(1, (inputs + 1, outputs))
        values = torch.baddbmm(layer[:, -1:], values.relu() if start else values, layer[:, :-1])
        start += (inputs + 1) * outputs
    return values


class LMFPPOModule(TorchRLModule):
    """Takes observations [runs, ..., features], or [agents, features] from RLlib's own runner."""

    def setup(self) -> None:
        stack: Stack = self.model_config["stack"]
        self.hidden, self.padded = stack.common.hidden, not stack.is_square
        self.stack = stack
        rows = [
            stack.inputs[settings.warm_start].for_seed(seed)
            if settings.warm_start in stack.inputs
            else first_weights(seed, settings.algorithm_info.features, self.hidden)
            for settings, seed in stack.runs
        ]
        self.weights = torch.nn.Parameter(torch.from_numpy(np.stack(rows)))

    def _forward(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Tensor]:
        observations, weights = batch[Columns.OBS], self.weights
        rows = observations.reshape(len(weights), -1, observations.shape[-1]).contiguous()
        if torch.is_grad_enabled() or not (devices.compiled(weights.device) or self.fused):
            out = tensor_forward(weights, rows, self.hidden)
        elif self.fused:
            out = devices.gpu_kernels().forward(weights, rows, self.hidden)
        else:
            out = torch.from_numpy(self.compiled_forward(rows.numpy(), keep=False)[0])
        # Double precision from here on: a settled policy's rarer action has a chance far below float32's grain.
        out = out.double().view(*observations.shape[:-1], network.OUTPUTS)
        return {Columns.ACTION_DIST_INPUTS: out[..., :2], Columns.VF_PREDS: out[..., 2]}

    @property
    def fused(self) -> bool:
        return devices.fused(self.weights.device, self.stack)

    @cached_property
    def _array(self) -> np.ndarray:
        return self.weights.data.numpy()

    def compiled_forward(self, rows: np.ndarray, keep: bool) -> tuple[np.ndarray, np.ndarray]:
        """The twin of `tensor_forward`. With `keep`, also the activations that `compiled_backward` needs."""
        runs, count, _ = rows.shape
        activations = np.empty((runs if keep else 1, 2, count, self.hidden), np.float32)
        out = np.empty((runs, count, network.OUTPUTS), np.float32)
        (network.forward_padded if self.padded else network.forward)(self._array, rows, activations, out)
        return out, activations

    def compiled_backward(self, rows: np.ndarray, activations: np.ndarray, errors: np.ndarray) -> np.ndarray:
        gradients = np.empty_like(self._array)
        (network.backward_padded if self.padded else network.backward)(
            self._array, rows, activations, errors, gradients
        )
        return gradients

    def probabilities(self, observations: Tensor) -> Tensor:
        """The chance of cooperating, from [runs, rows, features]."""
        if devices.compiled(self.weights.device):
            out = self.compiled_forward(observations.numpy(), keep=False)[0].astype(float)
            return torch.from_numpy(1 / (1 + torch.from_numpy(out[..., 0] - out[..., 1]).exp().numpy()))
        with torch.no_grad():
            return probabilities_of(self.forward_exploration({Columns.OBS: observations})[Columns.ACTION_DIST_INPUTS])


def probabilities_of(logits: Tensor) -> Tensor:
    return 1 / (1 + (logits[..., 0] - logits[..., 1]).exp())
