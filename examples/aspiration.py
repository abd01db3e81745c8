"""Aspiration learning (Ezaki et al., 2016): an action that pays more than the aspiration becomes likelier.

    python examples/aspiration.py

We have no published level to compare with, and the game and parameters here are our own choice. Mean final cooperation
is 0.04 at an aspiration of 0, and rises to 0.44 at 0.5 and 0.49 at 1.25.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tune_jobs import Study


def aspire(world: Any, aspiration: float = 0.5, beta: float = 0.4, error: float = 0.02) -> Iterator[np.ndarray]:
    chance = np.full(world.agents, 0.5)
    while True:
        world.record(chance=chance.mean())
        yield (world.random.random(world.agents) < chance) ^ (world.random.random(world.agents) < error)
        stimulus = np.tanh(beta * (world.reward - aspiration))
        goal = np.where(stimulus >= 0, world.strategy, 1 - world.strategy)
        chance += np.abs(stimulus) * (goal - chance)


STUDY = Study(
    name="aspiration",
    title="Aspiration learning",
    grid={"algorithm": aspire, "aspiration": "-0.25:1.25:0.25", "game": "donation", "payoffs": "average"}
    | {"start": "random", "size": 50, "steps": 1000, "seeds": 10},
)

if __name__ == "__main__":
    STUDY.main()
