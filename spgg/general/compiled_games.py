"""A group game as machine code, for the groups of hubs.

A hub's group seldom has the same make-up twice, so a table saves few calls. If the game compiles, it is called
afresh for each large group instead. Python is still asked if it does not compile, or fails on some make-up. Which of
the two serves a group depends on the game and the make-up alone, so results do not depend on what ran before.
"""

import warnings
from functools import lru_cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic

from spgg.general.checked_compiler import CannotCompileError, forget_fault
from spgg.general.frozen_functions import FrozenFunction, freeze
from spgg.model.many_strategies import StrategyGame

# The own strategy, the make-up, and the values of the parameters.
_ARGUMENT_TYPES = (types.int64, types.CPointer(types.int32), types.CPointer(types.float64))
_LARGEST_EXACT_INTEGER = 2**53


class CompiledGame(NamedTuple):
    address: int  # of a function that takes `_ARGUMENT_TYPES`
    parameter_values: np.ndarray
    owner: Any  # keeps that function in memory


@lru_cache(maxsize=64)
def compile_game(game: StrategyGame) -> CompiledGame | None:
    """Return a group game's machine code, or None if it has none. All values of its parameters share the code."""
    names = tuple(name for name, _ in game.parameters)
    values = [value for _, value in game.parameters]
    if not all(isinstance(value, int | float) and abs(value) <= _LARGEST_EXACT_INTEGER for value in values):
        return None
    try:
        function = freeze(game.function)  # type: ignore[arg-type]
    except CannotCompileError:
        return None
    are_whole = tuple(isinstance(value, int) for value in values)
    compilation = _compile(function, game.strategy_count, names, are_whole)
    if compilation is None:
        return None
    address = compilation.library.get_pointer_to_function(compilation.fndesc.llvm_func_name)
    return CompiledGame(address, np.array(values, float), compilation)


@lru_cache(maxsize=64)
def _compile(function: FrozenFunction, strategy_count: int, names: tuple[str, ...], are_whole: tuple[bool, ...]) -> Any:
    """Compile a function that calls the game with a tuple and its keywords, which Numba needs written out."""
    group = ", ".join(f"int64(make_up[{strategy}])" for strategy in range(strategy_count))
    keywords = [
        f"{name}=int64(values[{place}])" if is_whole else f"{name}=values[{place}]"
        for place, (name, is_whole) in enumerate(zip(names, are_whole, strict=True))
    ]
    source = f"def call(own, make_up, values): return game(own, ({group}), {', '.join(keywords)})"
    namespace = {"game": function.thawed(), "int64": np.int64, "__name__": __name__}
    try:
        exec(source, namespace)
        with warnings.catch_warnings(action="ignore"):
            signature = types.float64(*_ARGUMENT_TYPES)
            caller = numba.njit(signature, no_cpython_wrapper=True, no_cfunc_wrapper=True)(namespace["call"])
    except Exception:  # Numba has many ways to refuse, and Python serves in each case
        forget_fault()
        return None
    return caller.overloads[_ARGUMENT_TYPES]


@intrinsic
def call_compiled_game(typing_context: Any, address: Any, own: Any, make_up: Any, values: Any) -> Any:
    """From compiled code, call the game at this address. Returns NaN if it raises, unless Ctrl-C was the cause."""

    def generate_code(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        convention = context.call_conv
        function_type = convention.get_function_type(types.float64, _ARGUMENT_TYPES)
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        status, value = convention.call_function(builder, function, types.float64, _ARGUMENT_TYPES, arguments[1:])
        with cgutils.if_unlikely(builder, status.is_python_exc):
            convention.return_exc(builder)
        return builder.select(status.is_error, value.type(np.nan), value)

    return types.float64(types.uint64, *_ARGUMENT_TYPES), generate_code
