"""From a rollout to the few sums that PPO's loss depends on.

Agents with the same step, state and action share a probability ratio, so their terms in the loss differ only
in the advantage. Positive and negative advantages are summed apart, because the clip depends on the sign.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import torch
from ray.rllib.core.columns import Columns
from torch import Tensor

from spgg.envs.rollouts import COUNTS, STATES
from spgg.kernels import advantages as compiled
from spgg.model import codes as nb
from spgg.model.settings import Settings
from spgg.stacks import devices


class Pooled(NamedTuple):
    """Sums over agents and steps, divided by their number."""

    share: Tensor  # [runs, steps, state]: of all agent-steps
    positive: Tensor  # [runs, steps, state, action]: standardised advantages above 0
    negative: Tensor  # and those below
    residual: Tensor  # [runs, steps, state]: the critic's target less its old value
    square: Tensor  # [runs]: the same, squared


def pool(batch: Mapping[str, Tensor], values: Tensor, settings: Settings) -> Pooled:
    """`values` is [runs, steps + 1, state]."""
    sums, moments = (_compiled if devices.compiled(values.device) else _tensor)(batch, values, settings)
    count, positive, negative = sums.view(len(values), 3, -1, nb.STATES, 2).unbind(1)
    mean, deviation, variance = moments.unbind(1)
    share, residual, scale = over_actions(count), over_actions(positive + negative), deviation + compiled.EPSILON
    if settings.critic_target == "standardised":
        return Pooled(share, positive, negative, residual, variance / (scale * scale))
    residual = residual * scale[:, None, None] + share * mean[:, None, None]
    return Pooled(share, positive, negative, residual, variance + mean * mean)


def over_actions(values: Tensor) -> Tensor:
    """`sum(-1)`, which is several times slower on an axis of two."""
    defect, cooperate = values.unbind(-1)
    return defect + cooperate


def _compiled(batch: Mapping[str, Tensor], values: Tensor, settings: Settings) -> tuple[Tensor, Tensor]:
    rewards = batch[Columns.REWARDS].numpy()
    sums, moments = np.zeros((len(values), 3, 2 * nb.STATES * (values.shape[1] - 1))), np.empty((len(values), 3))
    if COUNTS in batch:
        compiled.pool_histograms(batch[COUNTS].numpy(), rewards, values.numpy(), settings.gamma, sums, moments)
    else:
        discounts = settings.gamma, settings.gae_lambda
        compiled.pool_trajectories(batch[STATES].numpy(), rewards, values.numpy(), *discounts, sums, moments)
    return torch.from_numpy(sums), torch.from_numpy(moments)


def _tensor(batch: Mapping[str, Tensor], values: Tensor, settings: Settings) -> tuple[Tensor, Tensor]:
    rewards, runs, steps = batch[Columns.REWARDS], len(values), values.shape[1] - 1
    if COUNTS in batch:  # each bin of the histogram acts as one weighted agent
        bins = torch.arange(nb.STATES * nb.CODES, device=values.device)
        states = torch.stack([bins // nb.CODES, bins % nb.CODES // nb.RINGS]).expand(runs, -1, -1)
        rewards, agents = rewards.repeat(1, nb.STATES)[:, None], batch[COUNTS].flatten(1).double()
    else:
        states, agents = batch[STATES].long(), torch.ones_like(rewards).flatten(1)

    own = values.gather(2, states)
    advantages = rewards + (settings.gamma * own[:, 1:] - own[:, :-1])
    for step in reversed(range(steps - 1)):
        advantages[:, step] += settings.gamma * settings.gae_lambda * advantages[:, step + 1]
    advantages, total = advantages.flatten(1), agents.sum(1, keepdim=True)

    # Measuring from one of the advantages makes equal advantages cancel exactly.
    origin = advantages.gather(1, agents.argmax(1, keepdim=True))
    shift = (agents * (advantages - origin)).sum(1, keepdim=True) / total
    centred = advantages - origin - shift
    square = (agents * centred**2).sum(1, keepdim=True)
    deviation = (square / (total - 1)).sqrt()
    weighted = agents * centred / (deviation + compiled.EPSILON)

    offsets = nb.STATES * torch.arange(steps, device=values.device)[:, None]
    slots = (2 * (offsets + states[:, :-1]) + states[:, 1:] // nb.GROUP).flatten(1)
    parts = torch.stack([agents, weighted.clamp(min=0), weighted.clamp(max=0)], 1) / total[:, None]
    sums = parts.new_zeros(runs, 3, 2 * nb.STATES * steps).scatter_add_(2, slots[:, None].expand_as(parts), parts)
    return sums, torch.cat([origin + shift, deviation, square / total], 1)
