"""Learners with a user's game, observation or network, against per-agent PyTorch."""

import runpy
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import spgg
from benchmarks import plain
from benchmarks.timing import compare

SIZE = 200
DQN_SIZE = 30
EXAMPLES = Path(__file__).parents[1] / "examples"


def paper(world: spgg.World) -> Iterator[np.ndarray]:
    """The paper's [s, n, g, μ], as a user would write it."""
    while True:
        global_share = np.full(world.agents, world.strategy.mean())
        yield np.column_stack([world.strategy, world.neighbours, global_share, world.neighbours / world.degree])


def with_place(world: spgg.World) -> Iterator[np.ndarray]:
    """No two agents see the same, so nothing can be pooled."""
    place = np.linspace(0, 1, world.agents)
    while True:
        global_share = np.full(world.agents, world.strategy.mean())
        yield np.column_stack([world.strategy, world.neighbours, global_share, place])


def main() -> None:
    def example(file: str, name: str) -> object:
        return runpy.run_path(str(EXAMPLES / file))[name]

    loners = {"algorithm": "lmfppo", "game": example("loners.py", "voluntary"), "r": "3:6:0.5"}
    rows = {"a user's game, stack of 7": loners}
    compare("Per-agent PyTorch PPO with three strategies", plain.per_agent_ppo_with_loners(SIZE), 10, rows)

    rows = {
        "the paper's observation, as a user's": {"observe": paper},
        "an observation in which all rows differ": {"observe": with_place, "steps": 30},
        "a policy-gradient rule with `pooled`": {"algorithm": example("policy_gradient.py", "policy_gradient")}
        | {"steps": 300},
    }
    compare("Per-agent PyTorch PPO", plain.per_agent_ppo(SIZE), 10, rows)

    dqn = {"algorithm": example("independent_dqn.py", "independent_dqn"), "game": "pairwise", "payoffs": "average"}
    rows = {"independent DQN, batched": dqn | {"size": DQN_SIZE, "start": "random", "steps": 50}}
    compare("A loop over 900 agents' networks", plain.independent_dqn(DQN_SIZE), 3, rows)
