"""How kernels are compiled and cached."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from spgg.model.settings import digest

_HERE = Path(__file__).parent
_SOURCES = [*sorted(_HERE.glob("*.py")), _HERE.parent / "model/codes.py", _HERE.parent / "model/streams.py"]
# Numba notices an edit to a kernel's own file, but not to a kernel or constant that it inlines.
_VERSION = digest(b"".join(path.read_bytes() for path in _SOURCES))


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, and share the result between workers through the disk."""
    # The name is part of the cache's file name, whichever folder Numba finds writable.
    function.__qualname__ += f"_{_VERSION}"
    # Sums may be reordered so that they vectorise. NaN and infinity keep their meaning.
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**options)(function)
