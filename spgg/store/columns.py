"""The columns of a table of runs: settings, then the parameters of users' functions, `seed`, and what was recorded.

Inside spgg a parameter's column is `own NAME`. `public` gives a table the names that users see (`model/names.py`).
"""

from collections.abc import Iterable

import pandas as pd

from spgg.model.names import OURS, OWN
from spgg.model.settings import KINDS


def setting_columns(runs: pd.DataFrame) -> list[str]:
    """The built-in settings, then the parameters of users' functions."""
    return list(runs.columns[: runs.columns.get_loc("seed")])


def varying(points: pd.DataFrame, names: list[str]) -> list[str]:
    """Those of the settings that tell these rows apart, and do not merely follow from the algorithm, graph or game."""
    differing = [name for name in names if points[name].nunique(dropna=False) > 1]
    by_kind = points.groupby(list(KINDS))
    return [name for name in differing if name in KINDS or by_kind[name].nunique(dropna=False).max() > 1]


def public_names(names: Iterable[str]) -> dict[str, str]:
    """What to rename for users. A parameter gets its plain name, and spgg's column of that name is `spgg_NAME`."""
    parameters = [name.removeprefix(OWN) for name in names if name.startswith(OWN)]
    return {OWN + name: name for name in parameters} | {name: OURS + name for name in parameters}


def public(table: pd.DataFrame) -> pd.DataFrame:
    """The table under the names that users see."""
    names = public_names(table.columns)
    if "along" in table:  # a table of searches, whose cells name columns too
        table = table.assign(along=[names.get(name, name.removeprefix(OWN)) for name in table["along"]])
    return table.rename(columns=names)


def ours(table: pd.DataFrame, name: str) -> pd.Series:
    """One of spgg's own columns, from a table under either set of names."""
    return table[OURS + name] if OURS + name in table else table[name]
