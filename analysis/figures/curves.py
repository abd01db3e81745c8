"""Final cooperation against a setting, with the theory's thresholds above it."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spgg.model.settings import applies

from .. import labels, theory
from ..intervals import EDGE
from ..summary import groups
from ..views import View
from . import style

MOST_LINES = 12
MOST_POINTS = 60


def lines(points: pd.DataFrame, names: list[str], x: str) -> list[tuple[dict[str, Any], pd.DataFrame]]:
    return [(key, rows.sort_values(x)) for key, rows in groups(points, names)]


def spread(items: list[Any], most: int) -> list[Any]:
    """At most `most` of the items, evenly spaced."""
    return [
        items[index] for index in np.unique(np.linspace(0, len(items) - 1, min(most, len(items))).round()).astype(int)
    ]


def _split(view: View, others: list[str]) -> tuple[list[str], list[str]]:
    """The settings that lines stand for, and those that panels stand for."""
    if len(others) < 2 or len(view.points[others].drop_duplicates()) <= 4:
        return others, []
    most = max(others, key=lambda name: view.points[name].nunique())
    return [most], [name for name in others if name != most]


def mark_theory(axes: Axes, predicted: theory.Prediction, height: float, colour: Any) -> None:
    """The bistable band as a bar above the data, and the threshold as a tick on it."""
    axes.plot([predicted.band_low, predicted.band_high], [height] * 2, color=colour, lw=3, alpha=0.4, scalex=False)
    axes.plot([predicted.threshold], [height], color=colour, marker="|", ms=6, mew=1.6, scalex=False)


def against_setting(view: View) -> tuple[Figure, str]:
    x = view.axes[0]
    by_line, by_panel = _split(view, [name for name in view.varying if name != x])
    all_panels = list(groups(view.points, by_panel))
    all_names = list(dict.fromkeys(labels.point(key, rows.iloc[0]) for key, rows in groups(view.points, by_line)))
    shown, names = spread(all_panels, style.MOST_PANELS), spread(all_names, MOST_LINES)
    looks = dict(zip(names, style.looks(len(names)), strict=True))
    width, height = (6.4, 3.6) if len(shown) == 1 else (3.9, 3.1)
    figure, axes = style.panels(len(shown), 2, width, height, sharex=True, sharey=True)
    top = 1.03
    for panel, (key, points) in zip(axes, shown, strict=True):
        panel.set_title(style.wrapped(labels.point(key, points.iloc[0]), 50))
        for line, rows in lines(points, by_line, x):
            if not (look := looks.get(name := labels.point(line, rows.iloc[0]))):
                continue
            if not applies(x, row := rows.iloc[0]) or row[x] != row[x]:  # a baseline that does not have this setting
                look |= {"ls": "--", "marker": ""}
                panel.axhline(row["mean"], **look)
                continue
            panel.plot(rows[x], rows["mean"], **look)
            # Where runs are unanimous, every curve's interval is the same, and together they would hide the data.
            mixed = rows[rows["mean"].between(EDGE, 1 - EDGE)]
            panel.vlines(mixed[x], mixed["ci_low"], mixed["ci_high"], color=look["color"], alpha=0.45, lw=0.9)
            if len(rows) > 1 and (predicted := theory.predict(rows.iloc[0], x)):
                level = 1.06 + 0.032 * names.index(name)
                mark_theory(panel, predicted, level, look["color"])
                top = max(top, level + 0.03)
    low, high = view.points[x].min(), view.points[x].max()
    axes[0].set(
        xlim=(low - (high - low) / 50, high + (high - low) / 50), ylim=(-0.03, top), yticks=np.linspace(0, 1, 5)
    )
    style.label(axes, labels.axis(x), style.COOPERATION)

    key_lines = [Line2D([], [], label=style.wrapped(name, 28), **look) for name, look in looks.items() if name]
    caption = f"Mean final cooperation against {labels.axis(x)}. Upright lines are 95% intervals; "
    caption += "those of means at 0 or 1 are in the table."
    if top > 1.03:
        key_lines.append(Line2D([], [], color=style.GREY, marker="|", ms=7, mew=1.6, lw=0, label="theory: threshold"))
        key_lines.append(Line2D([], [], color=style.GREY, lw=3, alpha=0.4, label="theory: bistable"))
        caption += " The bars above show each curve's predicted threshold and bistable band."
    if key_lines:
        figure.legend(handles=key_lines, loc="outside right center")
    if len(shown) < len(all_panels) or len(names) < len(all_names):
        caption += " Only some of the grid's curves are shown."
    return figure, caption


def by_point(view: View) -> tuple[Figure, str]:
    """For grids with no numeric axis: a row per grid point."""
    points = view.points.head(MOST_POINTS)
    figure, (axes,) = style.panels(1, 1, 6.0, 0.6 + 0.34 * len(points))
    for row, point in enumerate(points["point"]):
        outcomes = view.runs_of(point)["final_cooperation"]
        axes.plot(outcomes, row + np.linspace(-0.25, 0.25, len(outcomes) + 2)[1:-1], ".", color=style.GREY, alpha=0.35)
    errors = [points["mean"] - points["ci_low"], points["ci_high"] - points["mean"]]
    axes.errorbar(points["mean"], range(len(points)), xerr=errors, fmt="o", ms=5, color=style.COOPERATOR, capsize=3)
    names = [style.wrapped(name, 44) for name in labels.points(points, view.varying or [view.main])]
    axes.set_yticks(range(len(points)), names)
    axes.set(xlim=(-0.03, 1.03), ylim=(len(points) - 0.5, -0.5), xlabel="final cooperation")
    caption = "Final cooperation of each run (grey), and the mean with its 95% interval."
    return figure, caption + f" The first {MOST_POINTS} grid points are shown." * (len(view.points) > MOST_POINTS)
