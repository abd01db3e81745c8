"""From values as users give them (one, a list or a range) to checked grid points."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from spgg.errors import SpggError, suggest
from spgg.inputs import choices
from spgg.model import settings as declared
from spgg.model import starts, terms
from spgg.model.functions import Function
from spgg.model.settings import FIELDS, LATER_NAMES, MAX_SEED, OURS, Run, Settings, column
from spgg.model.values import all_meant, finite_number, split, whole_number
from spgg.stacks.stack import Stack
from spgg.stacks.whole_lattice_terms import WholeLatticeTerm

MAX_POINTS = 100_000
MAX_RUNS = 1_000_000
DEFAULT_SEEDS = 10


@dataclass(frozen=True)
class Grid:
    """Every combination of `values`, each run with every seed."""

    values: dict[str, list[Any]]  # by column
    seeds: range
    # The starts, networks, code and policies that the labels in `values` stand for.
    inputs: dict[str, Any]
    keep_every: int = 1

    @classmethod
    def of(cls, given: Mapping[str, Any], base: Path = Path(), places: Mapping[str, str] | None = None) -> "Grid":
        """Check everything that can be checked without running.

        `places` says where a file gave a name its value. Errors name that place, and its paths start from `base`.
        """
        given = choices.with_code(given, base, places := places or {})
        with choices.at(places.get("seeds")):
            count = whole_number("seeds", given.pop("seeds", DEFAULT_SEEDS), 1, MAX_RUNS)
        with choices.at(places.get("first_seed")):
            first = whole_number("first_seed", given.pop("first_seed", 0), 0, MAX_SEED - count + 1)
        with choices.at(places.get("keep_every")):
            keep_every = whole_number("keep_every", choices.take(given, "keep_every", 1), 1, 10**7)

        functions = choices.functions(given)
        parameters = [name for function in functions for name in function.parameters]
        values: dict[str, list[Any]] = {}
        inputs: dict[str, Any] = {}
        for name, own in given.items():
            with choices.at(places.get(name)):
                if name in parameters:
                    values[column(name)] = all_meant([finite_number(name, item) for item in split(name, own)])
                elif (plain := str(name).removeprefix(OURS)) in FIELDS:
                    values[plain] = choices.values(plain, own, base if name in places else Path(), inputs)
                else:
                    known = [*FIELDS, "seeds", "first_seed", *parameters]
                    raise SpggError(f"There is no setting named {name!r}. {suggest(str(name), known)}")
        for function in functions:
            for name, default in function.parameters.items():
                if default is None and column(name) not in values and name not in (*FIELDS, terms.DEGREE):
                    hint = " A term can also take strategy, neighbours, own_degree, lattice, payoff and step."
                    raise function.error(
                        f"needs a value for {name!r}. Give one, or a default." + hint * (not function.is_generator)
                    )
        order = [*filter(values.__contains__, FIELDS), *values]
        grid = cls(
            {name: list(dict.fromkeys(values[name])) for name in order}, range(first, first + count), inputs, keep_every
        )
        grid._check_extent()
        return grid

    def _check_extent(self) -> None:
        points = math.prod(map(len, self.values.values()))
        if points > MAX_POINTS or points * len(self.seeds) > MAX_RUNS:
            raise SpggError(
                f"The grid has {points:,} points and {points * len(self.seeds):,} runs. The limits are "
                f"{MAX_POINTS:,} and {MAX_RUNS:,}: use fewer values or seeds."
            )

    @cached_property
    def parameters(self) -> dict[str, float | None]:
        """Of the user's term and rule, with their defaults."""
        return {n: v for own in self.inputs.values() if isinstance(own, Function) for n, v in own.parameters.items()}

    def point(self, chosen: Mapping[str, Any]) -> Settings:
        """From one value for each of the grid's columns."""
        fields = {name: value for name, value in chosen.items() if name in FIELDS}
        start = self.inputs.get(fields.get("start", ""))
        if start and fields.setdefault("size", len(start.lattice)) != len(start.lattice):
            raise SpggError(
                f"The start {start.name!r} has a side of {len(start.lattice)}, but size is {fields['size']}. "
                f"Set size to {len(start.lattice)}."
            )
        # A parameter that is named after a setting sets that too, unless it is a first release's term's own.
        for name, default in self.parameters.items():
            shared = name in FIELDS and (name not in LATER_NAMES or default is None) and column(name) in chosen
            if shared and not declared.choices(name) and declared.applies(name, declared.defaults_for(fields) | fields):
                fields.setdefault(name, chosen[column(name)])
        parameters: dict[str, float] = {}
        for function in filter(None, (self.inputs.get(fields.get(name, "")) for name in choices.CODE)):
            for name, default in function.parameters.items():
                if (value := chosen.get(column(name), default)) is not None and parameters.setdefault(
                    name, value
                ) != value:
                    raise function.error(
                        f"and the rule have different defaults for {name!r}. Give a value, or rename one."
                    )
        point = Settings(**fields, parameters=tuple(parameters.items()))
        if warm := self.inputs.get(point.warm_start):
            warm.check(point)
        return point

    @cached_property
    def points(self) -> list[Settings]:
        combinations = itertools.product(*self.values.values())
        points = (self.point(dict(zip(self.values, chosen, strict=True))) for chosen in combinations)
        return list(dict.fromkeys(points))

    def runs(self) -> list[Run]:
        return [Run(point, seed) for point in self.points for seed in self.seeds]

    def ends(self, label: str) -> list[Stack]:
        """A run at the first and at the last grid point that use this function."""
        users = [point for point in self.points if label in (point.reward, point.algorithm)]
        return [Stack((Run(point, self.seeds[0]),), self.inputs) for point in dict.fromkeys(users[:1] + users[-1:])]

    def probe(self) -> None:
        """Try the user's terms and warm starts, so that most mistakes show before a sweep starts."""
        for label, content in self.inputs.items():
            if isinstance(content, starts.WarmStart):
                content.only(self.seeds)
            elif isinstance(content, terms.Term) and content.whole_lattice:
                for stack in self.ends(label):
                    first = _first_values(stack)
                    if content.is_generator and not np.array_equal(first, _first_values(stack)):
                        raise content.error(
                            f"({content.place}) gives different values for one seed. Draw from `world.random`."
                        )
            elif isinstance(content, terms.Term):
                users = {tuple(content.values(point).items()): point for point in self.points if point.reward == label}
                for point in users.values():
                    content.probe(point)


def _first_values(stack: Stack) -> list[np.ndarray]:
    whole_lattice_term, (graph,) = WholeLatticeTerm(stack), stack.graphs
    strategies = starts.named("random", graph, seed=0)
    payoffs = partial(stack.common.make_game().payoffs, graph, strategies)
    return [
        whole_lattice_term.at(0, step, graph.states_of(strategies), payoffs)
        for step in (1, 2)[: 1 + whole_lattice_term.term.is_generator]
    ]


def unused(grids: Sequence[Grid]) -> list[str]:
    """Settings that were given, and that no run reads. A later one is refused: its graph or game was forgotten."""
    kinds = {(p.algorithm, p.graph, p.game, p.start): p for grid in grids for p in grid.points}.values()
    given = dict.fromkeys(name for grid in grids for name in grid.values)
    names = [name for name in given if not any(declared.applies(name, point.built_in()) for point in kinds)]
    for name in LATER_NAMES.intersection(names):
        readers = declared.readers(name)
        kind = next(kind for kind in ("graph", "game", "start") if readers[0] in declared.choices(kind))
        raise SpggError(
            f"{name} is read by the {kind} {' or '.join(readers)}, which is not chosen. Add --{kind} {readers[0]}."
        )
    return names


def stack_from(config: Mapping[str, Any], probe: bool = True) -> Stack:
    """From an `env_config`: settings by name, and `seed` or `seeds`."""
    if "stack" in config:
        return config["stack"]
    grid = Grid.of({"seeds": 1} | {"first_seed" if k == "seed" else k: v for k, v in config.items()})
    unused([grid])
    if probe:
        grid.probe()
    return Stack.of(grid.runs(), grid.inputs)
