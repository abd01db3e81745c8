"""Gradient clipping, Adam and StepLR for a stack. Each run keeps its own norm and moments."""

import torch
from torch import Tensor

from spgg.kernels.network import BETAS, EPSILON, clip_and_step
from spgg.model.settings import Settings
from spgg.stacks import devices


class StackedAdam:
    def __init__(self, weights: Tensor, settings: Settings) -> None:
        self.weights, self.settings = weights.detach(), settings
        self.moments = torch.zeros(2, *weights.shape, device=weights.device)
        self.steps = 0
        self._arrays = (self.weights.numpy(), self.moments.numpy()) if devices.compiled(weights.device) else None

    def next_rates(self) -> tuple[float, float]:
        """Count a step. Returns its size, and the root that corrects the second moment."""
        settings = self.settings
        rate = settings.learning_rate * settings.lr_decay ** (self.steps // settings.lr_step)
        self.steps += 1
        return rate / (1 - BETAS[0] ** self.steps), (1 - BETAS[1] ** self.steps) ** 0.5

    def step(self, gradients: Tensor) -> None:
        settings, (rate, root) = self.settings, self.next_rates()
        if self._arrays:
            clip_and_step(self._arrays[0], gradients.numpy(), self._arrays[1], settings.max_grad_norm, rate, root)
            return
        clipped = gradients * (settings.max_grad_norm / (gradients.norm(dim=1, keepdim=True) + 1e-6)).clamp(max=1)
        mean, square = self.moments
        mean.lerp_(clipped, 1 - BETAS[0])
        square.lerp_(clipped * clipped, 1 - BETAS[1])
        self.weights -= rate * mean / (square.sqrt() / root + EPSILON)
