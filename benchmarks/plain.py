"""The baselines for speed: each algorithm as a script would write it. Each function returns one lattice step."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

R, P = 4.3, 0.5
Step = Callable[[], object]


def around(cells: Tensor) -> list[Tensor]:
    return [cells.roll(shift, axis) for axis in (0, 1) for shift in (1, -1)]


def neighbours(cells: Tensor) -> Tensor:
    up, down, left, right = around(cells)
    return up + down + left + right


def payoffs(lattice: Tensor) -> Tensor:
    shares = R * (lattice + neighbours(lattice)) / 5
    return shares + neighbours(shares) - 5 * lattice


def half(size: int) -> Tensor:
    return (torch.arange(size) >= size // 2).float()[:, None].repeat(1, size)


def per_agent_ppo(size: int) -> Step:
    """Four forward passes over all agents (act, value, next value, loss) and one backward."""
    body = nn.Sequential(nn.Linear(4, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU())
    actor, critic = nn.Linear(64, 2), nn.Linear(64, 1)
    weights = [*body.parameters(), *actor.parameters(), *critic.parameters()]
    adam, lattice = torch.optim.Adam(weights, 1e-3), half(size)

    def forward(seen: Tensor) -> tuple[torch.distributions.Categorical, Tensor]:
        hidden = body(seen)
        return torch.distributions.Categorical(logits=actor(hidden), validate_args=False), critic(hidden)[:, 0]

    def observe() -> Tensor:
        count = neighbours(lattice)
        return torch.stack([lattice, count, lattice.mean().expand_as(count), count / 4], -1).view(-1, 4)

    def step() -> None:
        with torch.no_grad():
            seen = observe()
            policy, _ = forward(seen)
            actions = policy.sample()
            old = policy.log_prob(actions)
            lattice.copy_(actions.view(size, size))
            rewards = (payoffs(lattice) - P * (1 - lattice) * neighbours(lattice)).flatten()
            values = forward(seen)[1]
            advantages = rewards + 0.99 * forward(observe())[1] - values
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        policy, estimates = forward(seen)
        ratio = (policy.log_prob(actions) - old).exp()
        surrogate = torch.minimum(ratio * advantages, ratio.clamp(0.8, 1.2) * advantages).mean()
        loss = -surrogate + 0.5 * ((estimates - advantages - values) ** 2).mean() - 0.01 * policy.entropy().mean()
        adam.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(weights, 0.5)
        adam.step()

    return step


def stock_rllib(size: int) -> Step:
    """RLlib's PPO on the per-agent interface: one update a step, in one epoch and one minibatch."""
    from ray.rllib.algorithms.ppo import PPOConfig

    from spgg import SpatialPublicGoodsEnv, UnbalancedPunishment

    config = (
        PPOConfig()
        .environment(SpatialPublicGoodsEnv, env_config={"size": size}, disable_env_checking=True)
        .multi_agent(policies={"shared"}, policy_mapping_fn=lambda *args, **kwargs: "shared")
        .env_runners(num_env_runners=0)
        .callbacks(UnbalancedPunishment)
        .rl_module(model_config={"fcnet_hiddens": [64, 64], "fcnet_activation": "relu", "vf_share_layers": True})
        .training(train_batch_size_per_learner=1, minibatch_size=None, num_epochs=1)
    )
    return config.build_algo().train


def fermi(size: int) -> Step:
    lattice = half(size)

    def step() -> None:
        paid, way = payoffs(lattice), torch.randint(4, (1, size, size))
        theirs, strategy = (torch.stack(around(cells)).gather(0, way)[0] for cells in (paid, lattice))
        lattice.copy_(torch.where(torch.rand(size, size) < torch.sigmoid((theirs - paid) / 0.1), strategy, lattice))

    return step


def q_learning(size: int) -> Step:
    lattice, tables, agents = half(size), torch.zeros(size * size, 2, 2), torch.arange(size * size)

    def step() -> None:
        last = lattice.flatten().long()
        own = tables[agents, last]
        tosses = (torch.rand(len(agents)) < 0.3) | (own[:, 0] == own[:, 1])
        actions = torch.where(tosses, torch.randint(2, (len(agents),)), (own[:, 1] > own[:, 0]).long())
        lattice.copy_(actions.view(size, size))
        target = payoffs(lattice).flatten() + 0.8 * torch.maximum(*tables[agents, actions].unbind(1))
        tables[agents, last, actions] += 0.8 * (target - own[agents, actions])

    return step


def _rolled(cells: np.ndarray) -> np.ndarray:
    return np.roll(cells, 1, 0) + np.roll(cells, -1, 0) + np.roll(cells, 1, 1) + np.roll(cells, -1, 1)


def numpy_payoffs(size: int) -> Step:
    lattice = np.random.default_rng(0).integers(2, size=(size, size))

    def step() -> np.ndarray:
        shares = R * (lattice + _rolled(lattice)) / 5
        return shares + _rolled(shares) - 5 * lattice

    return step


def conditional_cooperators(size: int) -> Step:
    """The rule of `examples/conditional_cooperators.py`, with its own payoffs."""
    random, agents = np.random.default_rng(0), size * size
    tables, everyone = random.normal(size=(agents, 6, 2)), np.arange(agents)
    strategy = random.integers(2, size=agents)
    count = _rolled(strategy.reshape(size, size)).ravel()

    def step() -> None:
        state = strategy + count
        greedy = tables[everyone, state].argmax(axis=1)
        action = np.where(random.random(agents) < 0.01, random.integers(2, size=agents), greedy)
        strategy[:] = np.where(random.random(agents) < 0.3, count >= 3, action)
        count[:] = _rolled(strategy.reshape(size, size)).ravel()
        target = 1.1 * count / 4 - 0.1 * strategy + 0.9 * tables[everyone, strategy + count].max(axis=1)
        tables[everyone, state, strategy] += 0.1 * (target - tables[everyone, state, strategy])

    return step
