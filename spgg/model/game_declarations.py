"""The decorators that mark a function as a game, and name its strategies.

Use `group_game` if a payoff depends on a whole group, and `pair_game` if it comes from a game with each neighbour.
"""

import inspect
import re
from collections.abc import Callable, Iterable, Set
from dataclasses import dataclass
from types import FunctionType
from typing import Any, Literal

from spgg.errors import TermError, suggest

FEWEST_STRATEGIES = 2
MOST_STRATEGIES = 16
DEFAULT_STRATEGIES = ("defect", "cooperate")

# A name becomes a column, such as `final_NAME`, and a start, `all-NAME`.
_NAME = re.compile(r"[^\W\d_]\w{0,39}")

GameKind = Literal["group", "pair"]


@dataclass(frozen=True)
class Declaration:
    """What a decorator says about a game. The function carries it as its attribute `spgg_game`."""

    kind: GameKind
    strategies: tuple[str, ...]  # a strategy's number is its place here
    cooperative: tuple[str, ...]  # the strategies that count as cooperation

    @property
    def cooperative_flags(self) -> tuple[bool, ...]:
        """For each strategy, whether it counts as cooperation."""
        return tuple(name in self.cooperative for name in self.strategies)


def group_game(
    function: Callable[..., Any] | None = None,
    /,
    *,
    strategies: Iterable[str] = DEFAULT_STRATEGIES,
    cooperative: Iterable[str] | str | None = None,
) -> Any:
    """Mark a function as a game that each agent hosts for itself and its neighbours.

    The function takes `(own, group, ...)`, and returns what one group pays a member whose strategy has the number
    `own`. `group` is a tuple that counts the group's members by strategy, this member included. Further arguments
    are the game's parameters. A game with memory is a generator instead: it takes `(world, ...)`, and yields every
    agent's payoff.

    Args:
        function: The game, when the decorator is used without parentheses.
        strategies: Two to sixteen names, which are numbered from 0.
        cooperative: The names that count as cooperation. The default is the second strategy.

    Returns:
        The same function, which can still be called as before.

    Raises:
        SpggError: If a name is repeated or cannot be a column's, or the function has too few arguments.
    """
    return _decorator("group", function, strategies, cooperative)


def pair_game(
    function: Callable[..., Any] | None = None,
    /,
    *,
    strategies: Iterable[str] = DEFAULT_STRATEGIES,
    cooperative: Iterable[str] | str | None = None,
) -> Any:
    """Mark a function as a game that each agent plays with each of its neighbours.

    The function takes `(own, other, ...)`, and returns what the strategy with the number `own` earns against the
    one with the number `other`. The arguments, the result and the errors are those of `group_game`.
    """
    return _decorator("pair", function, strategies, cooperative)


def _decorator(kind: GameKind, function: Any, strategies: Any, cooperative: Any) -> Any:
    """Return the marked function, or, if there is none yet, the decorator that will mark it."""

    def mark(game: Any) -> Any:
        if not isinstance(game, FunctionType):
            raise TermError(
                f"@{kind}_game needs a function, and got {game!r}. "
                f'Name the strategies by keyword: @{kind}_game(strategies=("defect", "cooperate")).'
            )
        _check_arguments(game, kind)
        names = _strategy_names(game, strategies)
        vars(game)["spgg_game"] = Declaration(kind, names, _cooperative_names(game, cooperative, names))
        return game

    return mark if function is None else mark(function)


def _refusal(game: FunctionType, problem: str) -> TermError:
    code = game.__code__
    return TermError(f"The game {game.__name__!r} ({code.co_filename}, line {code.co_firstlineno}) {problem}")


def _check_arguments(game: FunctionType, kind: GameKind) -> None:
    if inspect.isgeneratorfunction(game):
        needed = ["world"]
    elif kind == "group":
        needed = ["own", "group"]
    else:
        needed = ["own", "other"]
    try:
        inspect.signature(game).bind_partial(*needed)
    except TypeError:
        raise _refusal(game, f"has too few arguments. Write `def {game.__name__}({', '.join(needed)}, ...)`.") from None


def _strategy_names(game: FunctionType, strategies: Any) -> tuple[str, ...]:
    # A set is refused because its order, and so the strategies' numbers, would differ between processes.
    if isinstance(strategies, str | Set) or not isinstance(strategies, Iterable):
        raise _refusal(game, f'has strategies={strategies!r}. Give names in order, such as ("defect", "cooperate").')
    names = tuple(strategies)
    if not FEWEST_STRATEGIES <= len(names) <= MOST_STRATEGIES:
        raise _refusal(game, f"names {len(names)} strategies. Name from {FEWEST_STRATEGIES} to {MOST_STRATEGIES}.")
    seen = set()
    for name in names:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            remedy = "Use up to 40 letters, digits and underscores, and begin with a letter."
            raise _refusal(game, f"has a strategy named {name!r}. {remedy}")
        if name.casefold() in seen:
            raise _refusal(game, f"repeats the strategy {name!r}. Give names that differ in more than their case.")
        seen.add(name.casefold())
    return tuple(str(name) for name in names)


def _cooperative_names(game: FunctionType, cooperative: Any, strategies: tuple[str, ...]) -> tuple[str, ...]:
    if cooperative is None:
        others = [name.casefold() for name in (strategies[0], *strategies[2:])]
        if strategies[1].casefold().startswith("defect") or any(name.startswith("cooperat") for name in others):
            problem = f"would count its second strategy, {strategies[1]!r}, as cooperation."
            raise _refusal(game, f"{problem} Say which strategies do, as in cooperative=[{strategies[0]!r}].")
        return (strategies[1],)
    is_one_name = isinstance(cooperative, str) or not isinstance(cooperative, Iterable)
    chosen = [cooperative] if is_one_name else list(cooperative)
    for name in chosen:
        if name not in strategies:
            remedy = suggest(str(name), strategies)
            raise _refusal(game, f"calls {name!r} cooperative, but has no strategy of that name. {remedy}")
    return tuple(name for name in strategies if name in chosen)
