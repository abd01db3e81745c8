"""The baselines for speed: each algorithm as a script would write it. Each function returns one lattice step."""

import itertools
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


def _ppo(features: int, strategies: int, observe: Callable[[], Tensor], play: Callable[[Tensor], Tensor]) -> Step:
    """Four forward passes over all agents (act, value, next value, loss) and one backward.

    `play` takes the agents' actions, and returns their rewards.
    """
    body = nn.Sequential(nn.Linear(features, 64), nn.ReLU(), nn.Linear(64, 64), nn.ReLU())
    actor = nn.Linear(64, strategies)
    critic = nn.Linear(64, 1)
    weights = [*body.parameters(), *actor.parameters(), *critic.parameters()]
    adam = torch.optim.Adam(weights, 1e-3)

    def forward(observations: Tensor) -> tuple[torch.distributions.Categorical, Tensor]:
        hidden = body(observations)
        return torch.distributions.Categorical(logits=actor(hidden), validate_args=False), critic(hidden)[:, 0]

    def step() -> None:
        with torch.no_grad():
            observations = observe()
            policy, _ = forward(observations)
            actions = policy.sample()
            old_log_probabilities = policy.log_prob(actions)
            rewards = play(actions)
            _, values = forward(observations)
            _, next_values = forward(observe())
            advantages = rewards + 0.99 * next_values - values
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        policy, estimates = forward(observations)
        ratio = (policy.log_prob(actions) - old_log_probabilities).exp()
        surrogate = torch.minimum(ratio * advantages, ratio.clamp(0.8, 1.2) * advantages).mean()
        loss = -surrogate + 0.5 * ((estimates - advantages - values) ** 2).mean() - 0.01 * policy.entropy().mean()
        adam.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(weights, 0.5)
        adam.step()

    return step


def _four_features(players: Tensor) -> Tensor:
    """[s, n, g, μ] for each agent, from a lattice with a 1 for each player of one strategy."""
    count = neighbours(players)
    return torch.stack([players, count, players.mean().expand_as(count), count / 4], -1).view(-1, 4)


def per_agent_ppo(size: int) -> Step:
    """The paper's learner in the paper's game."""
    lattice = half(size)

    def play(actions: Tensor) -> Tensor:
        lattice.copy_(actions.view(size, size))
        return (payoffs(lattice) - P * (1 - lattice) * neighbours(lattice)).flatten()

    return _ppo(4, 2, lambda: _four_features(lattice), play)


def per_agent_ppo_with_loners(size: int) -> Step:
    """The same learner in the game of `examples/loners.py`."""
    defect, cooperate, abstain = range(3)
    lattice = torch.randint(3, (size, size))

    def observe() -> Tensor:
        return torch.cat([_four_features((lattice == strategy).float()) for strategy in (cooperate, abstain)], dim=1)

    def play(actions: Tensor) -> Tensor:
        lattice.copy_(actions.view(size, size))
        cooperates = (lattice == cooperate).float()
        defects = (lattice == defect).float()
        cooperators = cooperates + neighbours(cooperates)
        players = cooperators + defects + neighbours(defects)
        is_played = (players >= 2).float()
        shares = torch.where(players >= 2, R * cooperators / players, 1.0)
        earned = shares + neighbours(shares) - cooperates * (is_played + neighbours(is_played))
        return torch.where(lattice == abstain, 5.0, earned).flatten()

    return _ppo(8, 3, observe, play)


def independent_dqn(size: int) -> Step:
    """The learner of `examples/independent_dqn.py`, with a module and an optimiser for each agent."""
    agents = size * size
    features, buffer_steps, batch = 20, 500, 16

    def new_network() -> nn.Module:
        return nn.Sequential(nn.Linear(features, 32), nn.ReLU(), nn.Linear(32, 32), nn.ReLU(), nn.Linear(32, 2))

    networks = [new_network() for _ in range(agents)]
    targets = [new_network() for _ in range(agents)]
    optimisers = [torch.optim.Adam(network.parameters(), 1e-3) for network in networks]
    observations = torch.zeros(agents, features)
    stored_observations = torch.zeros(agents, buffer_steps, features)
    stored_next_observations = torch.zeros_like(stored_observations)
    stored_rewards = torch.zeros(agents, buffer_steps)
    steps = itertools.count()

    def step() -> None:
        time = next(steps)
        with torch.no_grad():
            best = torch.stack([networks[agent](observations[agent]).argmax() for agent in range(agents)])
        lattice = torch.where(torch.rand(agents) < 0.05, torch.randint(2, (agents,)), best).view(size, size).float()
        moves = torch.stack([lattice, *around(lattice)], dim=-1).view(agents, 5)
        slot = time % buffer_steps
        stored_observations[:, slot] = observations
        observations.copy_(torch.cat([moves, observations], dim=1)[:, :features])
        stored_next_observations[:, slot] = observations
        stored_rewards[:, slot] = ((1.5 - 0.5 * lattice) * neighbours(lattice) / 4).flatten()

        for agent in range(agents):
            if time % 20 == 0:
                targets[agent].load_state_dict(networks[agent].state_dict())
            slots = torch.randint(min(time + 1, buffer_steps), (batch,))
            next_observations = stored_next_observations[agent, slots]
            with torch.no_grad():
                target_values = stored_rewards[agent, slots] + 0.9 * targets[agent](next_observations).amax(dim=1)
            values = networks[agent](stored_observations[agent, slots]).gather(1, next_observations[:, :1].long())
            loss = (values[:, 0] - target_values).square().mean()
            optimisers[agent].zero_grad()
            loss.backward()
            optimisers[agent].step()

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
        values = tables[agents, last]
        tosses = (torch.rand(len(agents)) < 0.3) | (values[:, 0] == values[:, 1])
        actions = torch.where(tosses, torch.randint(2, (len(agents),)), (values[:, 1] > values[:, 0]).long())
        lattice.copy_(actions.view(size, size))
        target = payoffs(lattice).flatten() + 0.8 * torch.maximum(*tables[agents, actions].unbind(1))
        tables[agents, last, actions] += 0.8 * (target - values[agents, actions])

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
