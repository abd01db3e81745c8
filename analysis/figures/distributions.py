"""Violins and error bars, for grids with enough seeds to show a distribution."""

import numpy as np
from matplotlib.figure import Figure

from .. import labels
from ..views import View
from . import style
from .curves import lines

LEAST_RUNS = 20
MOST_VALUES = 45
_LEVELS = np.linspace(0, 1, 101)
# One fixed bandwidth. Rules of thumb fail when all runs agree, and smear runs at 0 and 1 across the middle.
_BANDWIDTH = 0.025


def violins(view: View) -> tuple[Figure, str] | None:
    if not view.axes or view.points["runs"].median() < LEAST_RUNS:
        return None
    x = view.axes[0]
    shown, values = (
        lines(view.points, [name for name in view.varying if name != x], x),
        np.unique(view.points[x].dropna()),
    )
    if len(shown) > 6 or len(values) > MOST_VALUES:
        return None
    figure, axes = style.panels(
        len(shown), 1 if len(shown) < 4 else 2, 4.2 + 2 * (len(shown) < 4), 1.9, sharex=True, sharey=True
    )
    width = 0.45 * np.nanmin(np.diff(values))
    for panel, (key, rows) in zip(axes, shown, strict=True):
        for place, point in zip(rows[x], rows["point"], strict=True):
            outcomes = view.runs_of(point)["final_cooperation"].to_numpy()
            density = np.exp(-0.5 * ((_LEVELS[:, None] - outcomes) / _BANDWIDTH) ** 2).mean(1) * width
            panel.fill_betweenx(
                _LEVELS, place - density, place + density, density > width / 500, color=style.COLOURS[5], lw=0
            )
        errors = [rows["mean"] - rows["ci_low"], rows["ci_high"] - rows["mean"]]
        panel.errorbar(rows[x], rows["mean"], errors, fmt="o", ms=2.5, color="black", lw=0.8, capsize=1.5)
        panel.set(title=style.wrapped(labels.point(key, rows.iloc[0]), 50), ylim=(-0.05, 1.05))
    style.label(axes, labels.axis(x), "final cooperation")
    return figure, "Violins of the runs' final cooperation, on one scale, and error bars for the mean's 95% interval."
