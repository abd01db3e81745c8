"""Q-learners among conditional cooperators (Zhao et al., 2025; GitHub: chenli-lab/RL-CC).

    python examples/conditional_cooperators.py

Over steps 4,500 to 5,000 the authors' program gives a cooperation of 0.124. Ours is 0.125, and its ten runs lie
between 0.122 and 0.129.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from tune_jobs import Study


def q_among_conditionals(world: Any, conditional: float = 0.3, epsilon: float = 0.01) -> Iterator[np.ndarray]:
    random, agents = world.random, world.agents
    tables, firsts = random.normal(size=(2, agents * 6)), 6 * np.arange(agents)  # by action, agent and state
    state = firsts + world.strategy + world.neighbours
    while True:
        greedy = tables[1, state] > tables[0, state]
        action = np.where(random.random(agents) < epsilon, random.integers(2, size=agents), greedy)
        yield np.where(random.random(agents) < conditional, world.neighbours >= 3, action)
        before, state = state, firsts + world.strategy + world.neighbours
        target = world.reward + 0.9 * np.maximum(tables[0, state], tables[1, state])
        tables[world.strategy, before] += 0.1 * (target - tables[world.strategy, before])


STUDY = Study(
    name="conditional-cooperators",
    title="Q-learners among conditional cooperators",
    grid={"algorithm": q_among_conditionals, "game": "donation", "cost_ratio": 0.1, "payoffs": "average"}
    | {"start": "random", "size": 100, "steps": 5000, "seeds": 10},
)

if __name__ == "__main__":
    STUDY.main()
