"""Settings and numbers as they are shown to readers."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from spgg.model import catalogue, graphs
from spgg.model import settings as declared

_SYMBOLS = {
    "r": ("enhancement factor", "r"),
    "punishment": ("punishment", "p"),
    "punishment_cost": ("cost of punishing", "c"),
    "entropy": ("entropy coefficient", "ρ"),
    "own_group_weight": ("own-group weight", "w"),
    "noise": ("noise", "K"),
    "size": ("lattice side", "L"),
    "temptation": ("temptation", "T"),
    "sucker": ("sucker's payoff", "S"),
    "cost_ratio": ("cost ratio", "x"),
}


def symbol(name: str) -> str:
    return _SYMBOLS[name][1] if name in _SYMBOLS else name.removeprefix(declared.OWN)


def axis(name: str) -> str:
    return " ".join(_SYMBOLS.get(name, (symbol(name),)))


def value(given: Any) -> str:
    if isinstance(given, float):
        return "–" if math.isnan(given) else f"{given:.10g}"
    if str(given).startswith((catalogue.USERS, graphs.USERS)):
        return given.partition(":")[2][:-6]  # with enough of its digest to tell two versions apart
    return catalogue.of(given).title if given in catalogue.ALGORITHMS else str(given)


def point(values: Mapping[str, Any], row: Mapping[str, Any] | None = None) -> str:
    """Such as `LMFPPO, r = 4.3`. Settings that the runs of `row` do not read are left out."""
    shown = {n: v for n, v in values.items() if v == v and (row is None or declared.applies(n, row))}
    return ", ".join(value(v) if n in declared.KINDS else f"{symbol(n)} = {value(v)}" for n, v in shown.items())


def points(rows: pd.DataFrame, names: list[str]) -> list[str]:
    return [point({name: row[name] for name in names}, row) for row in rows.to_dict("records")]


def number(given: float, digits: int = 2) -> str:
    return f"{round(given, digits) + 0.0:.{digits}f}" if math.isfinite(given) else "–"


def interval(low: float, high: float, digits: int = 2) -> str:
    if not math.isfinite(low) and not math.isfinite(high):
        return "–"
    if not math.isfinite(low):
        return f"up to {number(high, digits)}"
    return f"{number(low, digits)} to {number(high, digits)}" if math.isfinite(high) else f"from {number(low, digits)}"
