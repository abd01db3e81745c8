"""One run in the user's own process, step by step."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from spgg.algorithms import training
from spgg.errors import SpggError
from spgg.inputs.grid import stack_from
from spgg.model import streams
from spgg.model.world import World
from spgg.stacks.stack import Stack
from spgg.stacks.whole_lattice_terms import PaidAgents

_TRIAL_STEPS = 5


def play(**settings: Any) -> Iterator[World]:
    """The world at the start and after each step, with no Ray and no folder. It is the run that a sweep gives."""
    stack = stack_from(settings, probe=False)
    if len(stack) != 1:
        raise SpggError(f"play steps one run, not {len(stack)}. Give single values, and `seed` in place of `seeds`.")
    return worlds(stack)


def worlds(stack: Stack) -> Iterator[World]:
    (run,), (graph,), trainer = stack.runs, stack.graphs, training.build(stack, steps_per_iteration=1)
    while True:
        states, extra = graph.states_of(strategies := trainer.strategies()[0]), np.zeros(1)
        payoffs = partial(run.settings.make_game().payoffs, graph, strategies)
        if trainer.whole_lattice_term:
            extra = trainer.whole_lattice_term.at(0, trainer.time, states, payoffs)
        world = World(graph, streams.generator(run.seed, streams.RULE))
        world._show(trainer.time, PaidAgents(states, payoffs, stack.added(0), extra))
        yield world
        if trainer.time >= run.settings.steps:
            return
        trainer.train()
        if trainer.history.failures:
            raise SpggError(trainer.history.failures[0])


def rehearse(stack: Stack) -> None:
    """Take a few steps of a user's rule, twice, so that most mistakes show before a sweep starts."""
    point = stack.common
    first, second = ([world.strategy for world in islice(worlds(stack), _TRIAL_STEPS + 1)] for _ in range(2))
    if not np.array_equal(first, second):
        raise stack.inputs[point.algorithm].error(
            f"({stack.inputs[point.algorithm].place}) gives different runs for one seed. Draw from `world.random`: "
            "a generator of your own or Numba's needs a seed from it, and global variables outlive a run."
        )
