"""Where each curve of a grid turns from defection to cooperation as r grows."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from . import theory
from .summary import groups, settings_of

FULL = 0.95
COLUMNS = ("r_half", "r_half_low", "r_half_high", "r_full", "r_theory", "note")
TOO_FEW = "too few seeds to tell"
# Five runs that all agree still happen by chance more than once in forty.
LEAST_RUNS = 6


def from_which(r: np.ndarray, holds: np.ndarray) -> float:
    """The lowest r from which `holds` is true to the end, or NaN."""
    streak = np.logical_and.accumulate(holds[::-1]).sum()
    return float(r[-streak]) if streak else np.nan


def half(curve: pd.DataFrame) -> dict[str, Any]:
    """`curve` is sorted by r. The limits need no independence between grid points, which share their seeds.

    Each limit walks in from its end of the range for as long as an exact test puts the share on that side of ½.
    """
    r, runs = curve["r"].to_numpy(), curve["runs"].to_numpy()
    share = isotonic_regression(curve["share"].to_numpy(), weights=runs).x
    low = -from_which(-r[::-1], curve["share_high"].to_numpy()[::-1] < 0.5)
    high = from_which(r, curve["share_low"].to_numpy() > 0.5)
    estimate, note = np.nan, ""
    if share[0] < 0.5 < share[-1]:
        below, above = np.flatnonzero(share < 0.5)[-1], np.flatnonzero(share > 0.5)[0]
        estimate = float(np.interp(0.5, share[[below, above]], r[[below, above]]))
        if above > below + 1:  # exactly a half at the points between
            estimate = float(r[below + 1 : above].mean())
        if np.isnan([low, high]).any():
            note = TOO_FEW if runs.min() < LEAST_RUNS else "not bounded: add seeds or widen r"
    elif curve["share"].min() < 0.5 < curve["share"].max():
        note = "no steady rise through one half"
    else:
        note = "no crossing in this range"
    return {"r_half": estimate, "r_half_low": low, "r_half_high": high, "note": note}


def crossings(summary: pd.DataFrame) -> pd.DataFrame:
    """A row for each combination of the other settings that has several values of r."""
    others = [name for name in settings_of(summary) if name != "r"]
    rows = []
    for settings, curve in groups(summary.sort_values([*others, "r"]), others):
        if len(curve) > 1:
            predicted = theory.predict(settings)
            full = from_which(curve["r"].to_numpy(), curve["mean"].to_numpy() >= FULL)
            rows.append(
                settings | half(curve) | {"r_full": full, "r_theory": predicted.threshold if predicted else np.nan}
            )
    return pd.DataFrame(rows, columns=[*others, *COLUMNS])
