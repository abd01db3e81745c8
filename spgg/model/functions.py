"""A function of the user's: which of its arguments spgg supplies, and which become flags and columns."""

import inspect
import traceback
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar

from spgg.errors import TermError
from spgg.model.catalogue import ALGORITHMS
from spgg.model.settings import FIELDS, LATER_NAMES, Settings

# Parameters become flags and table columns, beside these.
_TAKEN = frozenset(
    "address ci_high ci_low config converged_step cooperative cpus device final_cooperation final_payoff "
    "first_seed gpus_per_trial grids help late_cooperation mean node out parameters peak_cooperation "
    "peak_step point precision quick run runs seed seeds share share_high share_low std threshold against "
    "against_point difference dominance losses note p_holm p_value r_full r_half r_half_high r_half_low "
    "r_theory wins".split()
)


@dataclass
class Function:
    function: Any
    name: str
    label: str = ""
    # The user's files that define it, by relative name. The first holds the function.
    files: dict[str, bytes] = field(default_factory=dict)
    NOUN: ClassVar[str]
    # Settings whose names its parameters may have all the same.
    SHADOWS: ClassVar[frozenset[str]] = LATER_NAMES

    def __post_init__(self) -> None:
        self.arguments = dict(inspect.signature(self.function).parameters)
        self.is_generator = inspect.isgeneratorfunction(self.function)
        # Each parameter's default, or None where it has none.
        self.parameters: dict[str, float | None] = {}
        for name, argument in self.arguments.items():
            default = None if argument.default is argument.empty else argument.default
            if argument.kind not in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY):
                raise self.error(f"takes {argument}. Give each argument a plain name.")
            is_setting = name in FIELDS and name not in self.SHADOWS
            if name in _TAKEN or (is_setting and default is not None):
                raise self.error(f"has a parameter {name!r}, a name that spgg uses itself. Rename it.")
            if not is_setting and name not in self.supplied():
                if default is not None and not isinstance(default, Real):
                    raise self.error(f"has the parameter {name}={default!r}. Parameters must be numbers.")
                self.parameters[name] = None if default is None else float(default)

    def supplied(self) -> tuple[str, ...]:
        """The arguments that a run supplies as it goes. A generator's first is the world."""
        return tuple(self.arguments)[:1]

    def values(self, settings: Settings) -> dict[str, Any]:
        """Its parameters, and the settings that it names."""
        own = {name: value for name, value in settings.parameters if name in self.parameters}
        whole = {n: int(v) for n, v in own.items() if type(self.arguments[n].default) is int and v.is_integer()}
        return {name: getattr(settings, name) for name in self.arguments if name in FIELDS} | own | whole

    @property
    def place(self) -> str:
        code = self.function.__code__
        return f"{code.co_filename}, line {code.co_firstlineno}"

    def error(self, problem: str) -> TermError:
        return TermError(f"The {self.NOUN} {self.name!r} {problem}")


def describe(error: BaseException) -> str:
    """An exception from a user's code, with the last line of their file that led to it."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f"{type(error).__name__}: {error}" + (f" ({own[-1].filename}, line {own[-1].lineno})" if own else "")


@dataclass
class Rule(Function):
    """A generator that yields every agent's next action."""

    NOUN = "rule"
    SHADOWS = LATER_NAMES | {name for algorithm in ALGORITHMS.values() for name in algorithm.reads}

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.is_generator or not self.arguments:
            raise self.error(f"({self.place}) must take `world`, and be a generator: `while True: yield actions`.")
