"""From values as users give them (one, a list or a range) to checked grid points."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from spgg.errors import SpggError, suggest
from spgg.inputs import start_files, user_code, warm_starts
from spgg.model import settings as declared
from spgg.model.settings import FIELDS, MAX_SEED, NONE, STARTS, Run, Settings
from spgg.model.starts import WarmStart
from spgg.model.values import all_meant, finite_number, items, split, whole_number
from spgg.stacks.stack import Stack

MAX_POINTS = 100_000
MAX_RUNS = 1_000_000
DEFAULT_SEEDS = 10
FILE_SETTINGS = ("start", "reward", "warm_start")


def _files(name: str, given: Any, base: Path) -> list[Any]:
    """The values of a setting that may name files. A comma separates them, unless it is part of a path."""
    if isinstance(given, str):
        paths = [given, *(given.split(mark)[0] for mark in ":@")]
        if any("," in path and os.path.exists(base / path) for path in paths):
            return [given]
    return [given] if name == "start" and start_files.is_array(given) else items(name, given)


def _read_input(name: str, item: Any, base: Path) -> Any:
    """The content behind a value that names a file or is a function. None for a plain word."""
    if name == "reward" and callable(item):
        return user_code.from_function(item)
    if name == "start" and start_files.is_array(item):
        return start_files.from_array(item)
    word = str(item)
    if name == "start":
        path = base / Path(word).expanduser()
        is_word = word.lower().replace("_", "-") in STARTS or not (os.path.exists(path) or set("./:") & set(word))
        return None if is_word else start_files.read(path)
    if word.lower() == NONE:
        return None
    return user_code.from_file(word, base) if name == "reward" else warm_starts.read(word, base)


def _values(name: str, given: Any, base: Path, inputs: dict[str, Any]) -> list[Any]:
    """A setting's checked values. A file or function is added to `inputs`, and its label stands for it."""
    values = []
    for item in _files(name, given, base) if name in FILE_SETTINGS else split(name, given):
        if name in FILE_SETTINGS and (content := _read_input(name, item, base)) is not None:
            inputs[content.label] = content
            item = content.label
        elif name in ("reward", "warm_start"):
            item = NONE
        values.append(declared.check(name, item))
    return all_meant(values)


@contextmanager
def _at(place: str | None) -> Iterator[None]:
    try:
        yield
    except SpggError as error:
        if place:
            raise type(error)(f"{place}: {error}") from None
        raise


@dataclass(frozen=True)
class Grid:
    """Every combination of `values`, each run with every seed."""

    values: dict[str, list[Any]]
    seeds: range
    # The lattices, terms and policies that the labels in `values` stand for.
    inputs: dict[str, Any]

    @classmethod
    def of(cls, given: Mapping[str, Any], base: Path = Path(), places: Mapping[str, str] | None = None) -> "Grid":
        """Check everything that can be checked without running.

        `places` says where a file gave a name its value. Errors name that place, and its paths start from `base`.
        """
        given, places = dict(given), places or {}
        with _at(places.get("seeds")):
            count = whole_number("seeds", given.pop("seeds", DEFAULT_SEEDS), 1, MAX_RUNS)
        with _at(places.get("first_seed")):
            first = whole_number("first_seed", given.pop("first_seed", 0), 0, MAX_SEED - count + 1)
        values: dict[str, list[Any]] = {}
        inputs: dict[str, Any] = {}
        for name in filter(given.__contains__, FIELDS):
            with _at(places.get(name)):
                values[name] = _values(name, given[name], base if name in places else Path(), inputs)

        terms = [inputs[label] for label in values.get("reward", []) if label in inputs]
        parameters = [name for term in terms for name in term.parameters]
        for name in itertools.filterfalse(FIELDS.__contains__, given):
            with _at(places.get(name)):
                if name not in parameters:
                    known = [*FIELDS, "seeds", "first_seed", *parameters]
                    raise SpggError(f"There is no setting named {name!r}. {suggest(str(name), known)}")
                values[name] = all_meant([finite_number(name, item) for item in split(name, given[name])])
        for term in terms:
            if absent := [n for n, default in term.parameters.items() if default is None and n not in values]:
                raise SpggError(
                    f"The reward term {term.name!r} needs a value for {absent[0]!r}. Give one, or a default. "
                    "A term can also take strategy, neighbours, lattice, payoff and step."
                )
        grid = cls({n: list(dict.fromkeys(v)) for n, v in values.items()}, range(first, first + count), inputs)
        grid._check_extent()
        return grid

    def _check_extent(self) -> None:
        points = math.prod(map(len, self.values.values()))
        if points > MAX_POINTS or points * len(self.seeds) > MAX_RUNS:
            raise SpggError(
                f"The grid has {points:,} points and {points * len(self.seeds):,} runs. The limits are "
                f"{MAX_POINTS:,} and {MAX_RUNS:,}: use fewer values or seeds."
            )

    def _point(self, chosen: dict[str, Any]) -> Settings:
        fields = {name: value for name, value in chosen.items() if name in FIELDS}
        start = self.inputs.get(fields.get("start", ""))
        if start and fields.setdefault("size", len(start.lattice)) != len(start.lattice):
            raise SpggError(
                f"The start {start.name!r} has a side of {len(start.lattice)}, but size is {fields['size']}. "
                f"Set size to {len(start.lattice)}."
            )
        term = self.inputs.get(fields.get("reward", ""))
        parameters = {name: chosen.get(name, default) for name, default in (term.parameters if term else {}).items()}
        point = Settings(**fields, parameters=tuple(parameters.items()))
        if warm := self.inputs.get(point.warm_start):
            warm.check(point)
        return point

    @cached_property
    def points(self) -> list[Settings]:
        combinations = itertools.product(*self.values.values())
        points = (self._point(dict(zip(self.values, chosen, strict=True))) for chosen in combinations)
        return list(dict.fromkeys(points))

    def runs(self) -> list[Run]:
        return [Run(point, seed) for point in self.points for seed in self.seeds]

    def probe(self) -> None:
        """Try the user's terms and warm starts. A whole-lattice term is tried at the grid's two ends."""
        for label, content in self.inputs.items():
            if isinstance(content, WarmStart):
                content.only(self.seeds)
            elif users := [point for point in self.points if point.reward == label]:
                reads = {tuple(p.columns().get(name) for name in content.arguments): p for p in users}
                distinct = list(reads.values())
                for point in dict.fromkeys([distinct[0], distinct[-1]] if content.whole_lattice else distinct):
                    content.probe(point)

    def unused(self) -> list[str]:
        """Settings that were given, and that none of the grid's algorithms reads."""
        algorithms = self.values.get("algorithm", [declared.DEFAULTS["algorithm"]])
        return [name for name in self.values if not any(declared.applies(name, a) for a in algorithms)]


def stack_from(config: Mapping[str, Any]) -> Stack:
    """From an `env_config`: settings by name, and `seed` or `seeds`."""
    if "stack" in config:
        return config["stack"]
    grid = Grid.of({"seeds": 1} | {"first_seed" if k == "seed" else k: v for k, v in config.items()})
    grid.probe()
    return Stack.of(grid.runs(), grid.inputs)
