"""The actor-critic network. Each run of the stack has its own row of weights."""

from itertools import pairwise
from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns
from ray.rllib.core.rl_module.torch import TorchRLModule
from torch import Tensor

from spgg.kernels import network
from spgg.model import games, streams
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


def _compiled_forward(weights: Tensor, observations: Tensor, hidden: int, keep: bool) -> tuple[Tensor, np.ndarray]:
    runs, rows, _ = observations.shape
    activations = np.empty((runs if keep else 1, 2, rows, hidden), np.float32)
    out = np.empty((runs, rows, network.OUTPUTS), np.float32)
    network.forward(weights.detach().numpy(), observations.numpy(), activations, out)
    return torch.from_numpy(out), activations


class _CompiledNetwork(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, weights: Tensor, observations: Tensor, hidden: int) -> Tensor:
        out, activations = _compiled_forward(weights, observations, hidden, keep=True)
        ctx.arrays = weights.detach().numpy(), observations.numpy(), activations
        return out

    @staticmethod
    def backward(ctx: Any, *errors: Tensor) -> tuple[Tensor, None, None]:
        gradients = np.empty_like(ctx.arrays[0])
        network.backward(*ctx.arrays, errors[0].contiguous().numpy(), gradients)
        return torch.from_numpy(gradients), None, None


class LMFPPOModule(TorchRLModule):
    """Takes observations [runs, ..., features], or [agents, features] from RLlib's own runner."""

    def setup(self) -> None:
        stack: Stack = self.model_config["stack"]
        self.hidden = stack.common.hidden
        rows = [
            stack.inputs[settings.warm_start].for_seed(seed)
            if settings.warm_start in stack.inputs
            else first_weights(seed, games.features(settings.algorithm), self.hidden)
            for settings, seed in stack.runs
        ]
        self.weights = torch.nn.Parameter(torch.from_numpy(np.stack(rows)))

    def _forward(self, batch: dict[str, Any], **kwargs: Any) -> dict[str, Tensor]:
        observations, weights = batch[Columns.OBS], self.weights
        rows = observations.reshape(len(weights), -1, observations.shape[-1]).contiguous()
        if not devices.compiled(weights.device):
            out = tensor_forward(weights, rows, self.hidden)
        elif torch.is_grad_enabled():
            out = _CompiledNetwork.apply(weights, rows, self.hidden)
        else:
            out, _ = _compiled_forward(weights, rows, self.hidden, keep=False)
        # Double precision from here on: a settled policy's rarer action has a chance far below float32's grain.
        out = out.double().view(*observations.shape[:-1], network.OUTPUTS)
        return {Columns.ACTION_DIST_INPUTS: out[..., :2], Columns.VF_PREDS: out[..., 2]}

    def chances(self, observations: Tensor) -> Tensor:
        """The chance of cooperating."""
        with torch.no_grad():
            return chances_of(self.forward_exploration({Columns.OBS: observations})[Columns.ACTION_DIST_INPUTS])


def chances_of(logits: Tensor) -> Tensor:
    return 1 / (1 + (logits[..., 0] - logits[..., 1]).exp())
