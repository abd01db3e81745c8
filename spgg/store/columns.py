"""The columns of a table of runs: settings, then `seed`, then what was recorded."""

from collections.abc import Iterable

import pandas as pd

from spgg.model.settings import KINDS, OURS, OWN


def setting_columns(runs: pd.DataFrame) -> list[str]:
    """The built-in settings, then the parameters of users' code."""
    return list(runs.columns[: runs.columns.get_loc("seed")])


def varying(points: pd.DataFrame, names: list[str]) -> list[str]:
    """Those of the settings that tell these rows apart, and do not merely follow from the algorithm, graph or game."""
    names = [name for name in names if points[name].nunique(dropna=False) > 1]
    within = points.groupby(list(KINDS))
    return [name for name in names if name in KINDS or within[name].nunique(dropna=False).max() > 1]


def public_names(names: Iterable[str]) -> dict[str, str]:
    """Inside spgg a name is the built-in column's. Users see their parameter under it, and spgg's as `spgg_NAME`."""
    shadowed = [name.removeprefix(OWN) for name in names if name.startswith(OWN)]
    return {OWN + name: name for name in shadowed} | {name: OURS + name for name in shadowed}


def public(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename(columns=public_names(table.columns))
