"""From a rollout to the few sums that PPO's loss depends on: the paper's equations 9 and 10, in plain tensor code.

Agents with the same step, state and action share a probability ratio, so their terms in the loss differ only
in the advantage. Positive and negative advantages are summed apart, because the clip depends on the sign.
"""

from collections.abc import Mapping
from typing import NamedTuple

import torch
from ray.rllib.core.columns import Columns
from torch import Tensor

from spgg.envs.rollouts import COUNTS, ROWS
from spgg.kernels import advantages as compiled
from spgg.model import codes as nb
from spgg.model.settings import Settings


class Pooled(NamedTuple):
    """Sums over agents and steps, divided by their number."""

    share: Tensor  # [runs, steps, state]: of all agent-steps
    positive: Tensor  # [runs, steps, state, action]: standardised advantages above 0
    negative: Tensor  # and those below
    residual: Tensor  # [runs, steps, state]: the critic's target less its old value
    square: Tensor  # [runs]: the same, squared


def pool(batch: Mapping[str, Tensor], values: Tensor, settings: Settings) -> Pooled:
    """`values` is [runs, steps + 1, state]."""
    sums, moments = _sums(batch, values, settings)
    count, positive, negative = sums.view(len(values), 3, -1, values.shape[2], 2).unbind(1)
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


def _sums(batch: Mapping[str, Tensor], values: Tensor, settings: Settings) -> tuple[Tensor, Tensor]:
    rewards, runs, steps = batch[Columns.REWARDS], len(values), values.shape[1] - 1
    if COUNTS in batch:  # each bin of the histogram acts as one weighted agent
        bins = torch.arange(nb.STATES * nb.CODES, device=values.device)
        states = torch.stack([bins // nb.CODES, bins % nb.CODES // nb.RINGS]).expand(runs, -1, -1)
        rewards, agents = rewards.repeat(1, nb.STATES)[:, None], batch[COUNTS].flatten(1).double()
    else:
        states, agents = batch[ROWS].long(), torch.ones_like(rewards).flatten(1)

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

    slots = 2 * states[:, :-1] + states[:, 1:] // nb.GROUP
    parts = (torch.stack([agents, weighted.clamp(min=0), weighted.clamp(max=0)], 1) / total[:, None]).view(
        runs, 3, steps, -1
    )
    # One masked sum per slot: on a GPU, `scatter_add` takes its terms in another order every time.
    sums = torch.stack([(parts * (slots == slot)[:, None]).sum(3) for slot in range(2 * nb.STATES)], 3)
    return sums, torch.cat([origin + shift, deviation, square / total], 1)
