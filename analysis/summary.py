"""From a row per run to a row per grid point."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spgg.store.columns import setting_columns

from . import intervals

COOPERATIVE = 0.5
STATISTICS = ("runs", "mean", "std", "ci_low", "ci_high", "cooperative", "share", "share_low", "share_high")


def summarise(runs: pd.DataFrame) -> pd.DataFrame:
    points = runs.drop_duplicates("point")
    by_point = runs.groupby("point", sort=False)
    outcomes = [own.to_numpy(float) for _, own in by_point["final_cooperation"]]
    counts = np.array([len(own) for own in outcomes], int)
    cooperative = np.array([(own > COOPERATIVE).sum() for own in outcomes], int)
    limits = np.reshape([intervals.bounded_interval(own) for own in outcomes], (-1, 2))
    narrow = np.reshape([intervals.narrow_interval(own) for own in outcomes], (-1, 2))
    values = (
        counts,
        np.array([own.mean() for own in outcomes]),
        np.array([own.std(ddof=1) if len(own) > 1 else 0.0 for own in outcomes]),
        *limits.T,
        cooperative,
        cooperative / counts,
        *intervals.share_interval(cooperative, counts),
    )
    return (
        points[setting_columns(runs)]
        .reset_index(drop=True)
        .assign(**dict(zip(STATISTICS, values, strict=True)))
        .assign(converged_step=by_point["converged_step"].median().to_numpy(), point=points["point"].to_numpy())
        .assign(ci_narrow_low=narrow[:, 0], ci_narrow_high=narrow[:, 1])
        .assign(settled_step=by_point["settled_step"].median().to_numpy())
    )


def settings_of(summary: pd.DataFrame) -> list[str]:
    return list(summary.columns[: summary.columns.get_loc(STATISTICS[0])])


def groups(table: pd.DataFrame, names: Sequence[str]) -> Iterator[tuple[dict[str, Any], pd.DataFrame]]:
    """Like `groupby`, also for no names at all, and for parameters that only some rows have."""
    if not names:
        yield {}, table
        return
    for values, rows in table.groupby(list(names), sort=False, dropna=False):
        yield dict(zip(names, values, strict=True)), rows
