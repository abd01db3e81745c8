"""Settings and numbers as they are shown to readers."""

import math
from collections.abc import Mapping
from typing import Any

from spgg.model import settings as declared
from spgg.model.catalogue import ALGORITHMS

_SYMBOLS = {
    "r": ("enhancement factor", "r"),
    "punishment": ("punishment", "p"),
    "punishment_cost": ("cost of punishing", "c"),
    "entropy": ("entropy coefficient", "ρ"),
    "own_group_weight": ("own-group weight", "w"),
    "noise": ("noise", "K"),
    "size": ("lattice side", "L"),
}


def symbol(name: str) -> str:
    return _SYMBOLS[name][1] if name in _SYMBOLS else name


def axis(name: str) -> str:
    return " ".join(_SYMBOLS.get(name, (name,)))


def value(given: Any) -> str:
    if isinstance(given, float):
        return "–" if math.isnan(given) else f"{given:.10g}"
    return ALGORITHMS[given].title if given in ALGORITHMS else str(given)


def point(values: Mapping[str, Any]) -> str:
    """Such as `LMFPPO, r = 4.3`. Settings that the algorithm does not read are left out."""
    algorithm = values.get("algorithm")
    shown = {n: v for n, v in values.items() if v == v and (not algorithm or declared.applies(n, algorithm))}
    return ", ".join(value(v) if n == "algorithm" else f"{symbol(n)} = {value(v)}" for n, v in shown.items())


def number(given: float, digits: int = 2) -> str:
    return f"{round(given, digits) + 0.0:.{digits}f}" if math.isfinite(given) else "–"


def interval(low: float, high: float, digits: int = 2) -> str:
    if not math.isfinite(low) and not math.isfinite(high):
        return "–"
    if not math.isfinite(low):
        return f"up to {number(high, digits)}"
    return f"{number(low, digits)} to {number(high, digits)}" if math.isfinite(high) else f"from {number(low, digits)}"
