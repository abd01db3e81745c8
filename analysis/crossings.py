"""Where each curve of a grid turns between defection and cooperation."""

import numpy as np
import pandas as pd

from spgg.model.settings import OWN

from . import theory
from .summary import groups, settings_of

FULL = 0.95
# In the table each begins with the name of the setting, as in r_half.
ENDINGS = ("_half", "_half_low", "_half_high", "_full", "_theory")
TOO_FEW = "too few seeds to tell"
# Five runs that all agree still happen by chance more than once in forty.
LEAST_RUNS = 6


def from_which(r: np.ndarray, holds: np.ndarray) -> float:
    """The lowest r from which `holds` is true to the end, or NaN."""
    streak = np.logical_and.accumulate(holds[::-1]).sum()
    return float(r[-streak]) if streak else np.nan


def half(x: np.ndarray, curve: pd.DataFrame) -> tuple[float, float, float, str]:
    """The estimate, its limits and a note, for a curve that is sorted by x and does not fall.

    The limits need no independence between grid points, which share their seeds.
    Each limit walks in from its end of the range for as long as an exact test puts the share on that side of ½.
    """
    from scipy.optimize import isotonic_regression  # late: most small sweeps have no curve

    runs = curve["runs"].to_numpy()
    share = isotonic_regression(curve["share"].to_numpy(), weights=runs).x
    low = -from_which(-x[::-1], curve["share_high"].to_numpy()[::-1] < 0.5)
    high = from_which(x, curve["share_low"].to_numpy() > 0.5)
    estimate, note = np.nan, ""
    if share[0] < 0.5 < share[-1]:
        below, above = np.flatnonzero(share < 0.5)[-1], np.flatnonzero(share > 0.5)[0]
        estimate = float(np.interp(0.5, share[[below, above]], x[[below, above]]))
        if above > below + 1:  # exactly a half at the points between
            estimate = float(x[below + 1 : above].mean())
        if np.isnan([low, high]).any():
            note = TOO_FEW if runs.min() < LEAST_RUNS else "not bounded: add seeds or widen the range"
    elif curve["share"].min() < 0.5 < curve["share"].max():
        note = "no steady passage through one half"
    else:
        note = "no crossing in this range"
    return estimate, low, high, note


def crossings(summary: pd.DataFrame, along: str = "r") -> pd.DataFrame:
    """A row for each combination of the other settings that has several values of `along`."""
    others, rows = [name for name in settings_of(summary) if name != along], []
    for settings, curve in groups(summary.sort_values([*others, along]), others):
        if len(curve) > 1:
            sign = -1 if curve["share"].iloc[-1] < curve["share"].iloc[0] else 1  # a falling curve is read backwards
            x, curve = sign * curve[along].to_numpy(float)[::sign], curve.iloc[::sign]
            *limits, note = half(x, curve)
            estimate, *ends = (sign * own for own in limits)
            full, predicted = sign * from_which(x, curve["mean"].to_numpy() >= FULL), theory.predict(settings, along)
            rows.append(
                [*settings.values(), estimate, *ends[::sign], full, predicted.threshold if predicted else np.nan, note]
            )
    return pd.DataFrame(rows, columns=[*others, *(along.removeprefix(OWN) + ending for ending in ENDINGS), "note"])
