"""How kernels are compiled and cached."""

from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic

from spgg.model.settings import digest

_HERE = Path(__file__).parent
_INLINED = ("codes", "streams", "imitation", "catalogue", "observations", "rewards")
_SOURCES = [
    *(path for path in sorted(_HERE.glob("*.py")) if not path.name.startswith("gpu")),
    *(_HERE.parent / f"model/{name}.py" for name in _INLINED),
]
# Numba notices an edit to a kernel's own file, but not to a kernel or constant that it inlines.
_VERSION = digest(b"".join(path.read_bytes() for path in _SOURCES))


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    def compile_(function: Callable[..., Any]) -> Any:
        # The name is part of the cache's file name, whichever folder Numba finds writable.
        name = f"{function.__name__}_{_VERSION}_{'fast' if options['fastmath'] else 'exact'}"
        function = FunctionType(function.__code__, function.__globals__, function.__name__)
        function.__qualname__ = name
        try:
            return numba.njit(cache=True, error_model="numpy", **options)(function)
        except RuntimeError:  # no folder is writable
            return numba.njit(error_model="numpy", **options)(function)

    return compile_


# Both compile on first use, and share the result between workers through the disk.
# Here sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
kernel = _compiler(fastmath={"reassoc", "contract", "nsz"})
# Here each operation rounds as it does in NumPy.
exact = _compiler(fastmath=False)
# The same for the innermost functions, which make no array. Counting references would cost more than their work.
inner = _compiler(fastmath=False, _nrt=False)
# For their parts. A call would copy each array's description.
inlined = _compiler(fastmath=False, _nrt=False, forceinline=True)


@intrinsic
def multiply_add(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a·b + c, rounded once where the processor can. The compiler is left no choice of order."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = values[0].type
        return builder.call(
            builder.module.declare_intrinsic("llvm.fmuladd", [kind], ir.FunctionType(kind, [kind] * 3)), values
        )

    return numba.float64(*[numba.float64] * 3), build
