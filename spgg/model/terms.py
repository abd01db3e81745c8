"""Reward terms: functions whose value is added to an agent's payoff.

A *local* term sees one agent's strategy and neighbour count. It is tabulated once, so it costs nothing per
agent. A term that asks for `lattice`, `payoff` or `step` is called on whole lattices at every step.
"""

import inspect
import math
import traceback
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from spgg.errors import TermError
from spgg.model import codes as nb
from spgg.model import games
from spgg.model.settings import FIELDS, Settings

LOCAL_ARGUMENTS = ("strategy", "neighbours", "neighbors")
LATTICE_ARGUMENTS = ("lattice", "payoff", "step")
# Parameters become flags and table columns, beside these.
_TAKEN = frozenset(
    "address ci_high ci_low config converged_step cooperative cpus device final_cooperation final_payoff "
    "first_seed gpus_per_trial grids help late_cooperation mean node out parameters peak_cooperation "
    "peak_step point precision quick run runs seed seeds share share_high share_low std threshold against "
    "against_point difference dominance losses note p_holm p_value r_full r_half r_half_high r_half_low "
    "r_theory wins".split()
)


def unbalanced_punishment(strategy: int, neighbours: int, punishment: float) -> float:
    return -punishment * (1 - strategy) * neighbours


def cost_of_punishing(strategy: int, neighbours: int, punishment_cost: float) -> float:
    return -punishment_cost * strategy * (nb.DEGREE - neighbours)


@dataclass
class Term:
    function: Callable[..., Any]
    name: str
    label: str = ""
    # The user's files that define it, by relative name. The first holds the function.
    files: dict[str, bytes] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.arguments = dict(inspect.signature(self.function).parameters)
        self.whole_lattice = any(name in self.arguments for name in LATTICE_ARGUMENTS)
        # Each parameter's default, or None where it has none.
        self.parameters: dict[str, float | None] = {}
        for name, argument in self.arguments.items():
            default = None if argument.default is argument.empty else argument.default
            if argument.kind not in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
                raise self._error(f"takes {argument}. Give each argument a plain name.")
            if name in _TAKEN or (name in FIELDS and default is not None):
                raise self._error(f"has a parameter {name!r}, a name that spgg uses itself. Rename it.")
            if name not in (*LOCAL_ARGUMENTS, *LATTICE_ARGUMENTS, *FIELDS):
                if default is not None and not isinstance(default, Real):
                    raise self._error(f"has the parameter {name}={default!r}. Parameters must be numbers.")
                self.parameters[name] = None if default is None else float(default)

    def _error(self, problem: str) -> TermError:
        return TermError(f"The reward term {self.name!r} {problem}")

    def _call(self, settings: Settings, seen: dict[str, Any], shape: tuple[int, ...]) -> np.ndarray:
        known = settings.columns() | seen | {"neighbors": seen["neighbours"]}
        for name in self.parameters:
            if type(self.arguments[name].default) is int and known[name].is_integer():
                known[name] = int(known[name])
        try:
            with np.errstate(all="ignore"):
                returned = self.function(**{name: known[name] for name in self.arguments})
        except (Exception, SystemExit) as error:
            hint = "" if shape else " It gets one agent's numbers; name an argument `lattice` to get arrays."
            hint = hint if isinstance(error, AttributeError | TypeError | IndexError) else ""
            raise self._error(f"raised {describe(error)}.{hint}") from error
        value = np.asarray(returned) if isinstance(returned, Real | np.ndarray | np.generic) else None
        if value is None or value.dtype.kind not in "biuf":
            raise self._error(f"returned {type(returned).__name__}. Return real numbers.")
        if value.shape not in (shape, ()):
            wanted = f"an array of shape {shape}" if shape else "one number"
            raise self._error(f"returned shape {value.shape}. Return {wanted}.")
        if not math.isfinite(value.sum()):
            where = ", ".join(f"{name}={known[name]}" for name in self.arguments if np.isscalar(known[name]))
            raise self._error(f"returned NaN or infinity ({where}). Return finite numbers.")
        return np.broadcast_to(value, shape)

    def table(self, settings: Settings) -> np.ndarray:
        """A local term's value for each state."""
        pairs = zip(nb.STATE_STRATEGY.tolist(), nb.STATE_NEIGHBOURS.tolist(), strict=True)
        return np.array([self._call(settings, {"strategy": s, "neighbours": n}, ()) for s, n in pairs], float)

    def per_agent(self, settings: Settings, states: np.ndarray, payoffs: np.ndarray, step: int) -> np.ndarray:
        """The term's value for each agent of an L×L lattice. The function gets its own copy of each array."""
        seen: dict[str, Any] = {"step": step, "neighbours": None}
        strategies = states // np.uint8(nb.GROUP)
        for name in self.arguments:
            if name in ("strategy", "lattice"):
                seen[name] = strategies.astype(np.int32)
            elif name in ("neighbours", "neighbors"):
                seen["neighbours"] = (states - nb.GROUP * strategies).astype(np.int32)
            elif name == "payoff":
                seen[name] = payoffs.copy()
        return self._call(settings, seen, states.shape)

    def probe(self, settings: Settings) -> None:
        """Call the term as a run would, so that most mistakes show before a sweep starts."""
        lattice = games.start_lattice("random", settings.size if self.whole_lattice else 8, seed=0)
        states, payoffs = games.states(lattice), games.payoffs(lattice, settings.r, settings.own_group_weight)
        if self.whole_lattice:
            self.per_agent(settings, states, payoffs, 1)
            return
        table = self.table(settings)
        if not np.array_equal(table, self.table(settings)):
            raise self._error("gives different values for the same agent. Make it deterministic.")
        try:
            together = self.per_agent(settings, states, payoffs, 1)
        except TermError:
            return  # written for numbers alone, say with `if strategy:`
        if not np.allclose(together, table[states]):
            raise self._error("depends on other agents. Take the argument `lattice` in place of `strategy`.")


def describe(error: BaseException) -> str:
    """An exception from a user's code, with the line of theirs that led to it."""
    frames = traceback.extract_tb(error.__traceback__)
    place = f" ({frames[1].filename}, line {frames[1].lineno})" if len(frames) > 1 else ""
    return f"{type(error).__name__}: {error}{place}"


PUNISHMENT = Term(unbalanced_punishment, "punishment")
PUNISHMENT_COST = Term(cost_of_punishing, "punishment_cost")
BUILT_IN = (PUNISHMENT, PUNISHMENT_COST)
