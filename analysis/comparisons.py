"""Paired tests between algorithms. Grid points share seeds, so runs are compared seed by seed."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from spgg.model import catalogue
from spgg.store.columns import setting_columns

from . import intervals
from .crossings import TOO_FEW

COLUMNS = "runs difference ci_low ci_high wins losses dominance p_value p_holm note".split()
# Their defaults depend on the algorithm, so two points match on them when equal or when both are at the default.
_OWN_DEFAULTS = ("punishment", "steps")


def paired(first: pd.Series, second: pd.Series) -> dict[str, Any]:
    """Outcomes by seed. The test is the exact sign test, which is McNemar's on 0s and 1s."""
    first, second = first.align(second, join="inner")
    if first.empty:
        return {}
    a, b = first.to_numpy(), second.to_numpy()
    wins, losses = int((a - b > intervals.EDGE).sum()), int((b - a > intervals.EDGE).sum())
    p_value = min(2 * float(special.bdtr(min(wins, losses), wins + losses, 0.5)), 1.0)
    low, high = intervals.difference_interval(a, b)
    return {
        "runs": len(a),
        "difference": float((a - b).mean()),
        "ci_low": low,
        "ci_high": high,
        "wins": wins,
        "losses": losses,
        "dominance": (wins - losses) / len(a),
        "p_value": p_value,
    }


def holm(p_values: np.ndarray) -> np.ndarray:
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return adjusted.clip(max=1)


def _matches(points: pd.DataFrame, names: list[str], first: str, second: str) -> pd.DataFrame:
    sides = [points[points["algorithm"] == algorithm] for algorithm in (first, second)]
    own_settings = set(catalogue.of(first).reads) ^ set(catalogue.of(second).reads)
    shared = [
        n for n in names if n not in {*_OWN_DEFAULTS, *own_settings} and all(side[n].notna().any() for side in sides)
    ]
    pairs = pd.merge(*sides, on=shared, suffixes=("", " second"))
    for name in _OWN_DEFAULTS:
        own, other = pairs[name], pairs[f"{name} second"]
        usual = (own == getattr(catalogue.of(first), name)) & (other == getattr(catalogue.of(second), name))
        pairs = pairs[(own == other) | usual]
    return pairs


def comparisons(runs: pd.DataFrame, along: str = "r") -> pd.DataFrame:
    """A row per pair of grid points that differ in the algorithm. The settings shown are the first one's."""
    names = [name for name in setting_columns(runs) if name != "algorithm"]
    columns = ["algorithm", "against", *names, *COLUMNS, "point", "against_point"]
    present = sorted(runs["algorithm"].unique(), key=catalogue.rank)
    if len(present) < 2:
        return pd.DataFrame(columns=columns)
    points = runs.drop_duplicates("point")[["algorithm", *names, "point"]]
    outcomes = dict(iter(runs.set_index("seed").groupby("point")["final_cooperation"]))
    rows = [
        pair | test | {"against": second, "against_point": pair["point second"]}
        for first, second in combinations(present, 2)
        for pair in _matches(points, names, first, second).to_dict("records")
        if (test := paired(outcomes[pair["point"]], outcomes[pair["point second"]]))
    ]
    table = pd.DataFrame(rows, columns=columns)
    # A family is one question: two algorithms along a curve, with all else equal.
    families = table.groupby(["algorithm", "against", *(name for name in names if name != along)], dropna=False)[
        "p_value"
    ]
    table["p_holm"] = families.transform(lambda own: holm(own.to_numpy(float)))
    least = families.transform("size") * 2.0 ** (1 - table["runs"].astype(float))  # if every seed agreed
    table["note"] = np.where(least > 1 - intervals.LEVEL, TOO_FEW, "")
    return table
