"""Phase diagrams: r against a second setting."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from .. import labels, tables, theory
from ..summary import groups
from ..views import View
from . import style
from .curves import MOST_LINES, lines, spread

_IN_THEORY = ("punishment", "punishment_cost", "own_group_weight")


def _theory(axes: Axes, settings: pd.Series, name: str, values: np.ndarray, labelled: bool) -> None:
    """r runs along the x axis, and the setting `name` up the y axis."""
    if name not in _IN_THEORY:  # a line would also cross the rows for which the theory does not hold
        return
    if theory.predict(settings) is None:
        return
    values = np.linspace(max(values.min(), 0), values.max(), 30)
    low, middle, high = np.array([theory.predict(settings.to_dict() | {name: value}) for value in values]).T
    look = {"color": "black", "lw": 1.1, "path_effects": [withStroke(linewidth=2.6, foreground="white")]}
    axes.plot(middle, values, label="theory: threshold" if labelled else None, **look)  # type: ignore[arg-type]
    for edge, text in ((low, "theory: edges of the bistable band" if labelled else None), (high, None)):
        axes.plot(edge, values, ls=":", label=text, **look)  # type: ignore[arg-type]


def diagram(view: View) -> tuple[Figure, str] | None:
    if len(view.axes) < 2:
        return None
    x, y = view.axes[:2]
    shown = spread(list(groups(view.points, [name for name in view.varying if name not in (x, y)])), 6)
    grids = [(key, rows, rows.pivot_table("mean", y, x)) for key, rows in shown]
    # A threshold search leaves most cells empty.
    grids = [item for item in grids if min(item[2].shape) > 1 and item[2].notna().to_numpy().mean() > 0.6]
    if not grids:
        return None
    figure, axes = style.panels(len(grids), 2, 5.6 if len(grids) == 1 else 3.8, 3.3)
    for panel, (key, rows, means) in zip(axes, grids, strict=True):
        to_scale = y in _IN_THEORY or len(means) > 12  # otherwise one even row for each value
        heights = means.index.to_numpy(float) if to_scale else np.arange(len(means))
        mesh = panel.pcolormesh(means.columns, heights, means, vmin=0, vmax=1, cmap="cividis", shading="nearest")
        if len(means) <= 12:
            panel.set_yticks(heights, [labels.value(value) for value in means.index.tolist()])
        panel.set(title=style.wrapped(labels.point(key), 50), xlim=panel.get_xlim(), ylim=panel.get_ylim())
        if x == "r":
            _theory(panel, rows.iloc[0], y, np.array(panel.get_ylim()), panel is axes[0])
    style.label(axes, labels.axis(x), labels.axis(y))
    figure.colorbar(mesh, ax=axes, label=style.COOPERATION)
    if axes[0].lines:
        figure.legend(loc="outside upper center", ncols=2)
    return figure, f"Mean final cooperation over {labels.axis(x)} and {labels.axis(y)}."


def boundary(thresholds: pd.DataFrame) -> tuple[Figure, str] | None:
    if thresholds["threshold"].isna().all():
        return None
    names = tables.threshold_settings(thresholds)
    numeric = [name for name in names if pd.api.types.is_numeric_dtype(thresholds[name])]
    y = max(numeric, key=lambda name: thresholds[name].nunique(), default="")
    figure, (axes,) = style.panels(1, 1, 5.6, 3.4 if y else 0.8 + 0.35 * min(len(thresholds), 30))
    if y:
        shown = spread(lines(thresholds, [name for name in names if name != y], y), MOST_LINES)
        axes.set_ylabel(labels.axis(y))
    else:
        shown = [({}, thresholds.head(30))]
        rows = shown[0][1][names or ["algorithm", "punishment"]].to_dict("records")
        axes.set_yticks(range(len(rows)), [style.wrapped(labels.point(row)) for row in rows])
    for index, ((key, found), look) in enumerate(zip(shown, style.looks(len(shown)), strict=True)):
        errors = [found["threshold"] - found["ci_low"], found["ci_high"] - found["threshold"]]
        heights = found[y] if y else np.arange(len(found))
        name = style.wrapped(labels.point(key), 28) or "measured"
        axes.errorbar(
            found["threshold"], heights, xerr=errors, ls="--" if y else "", capsize=3, label=name, zorder=3, **look
        )
        if y:
            _theory(axes, found.iloc[0], y, found[y].to_numpy(), index == 0)
        elif found["r_theory"].notna().any():
            axes.plot(found["r_theory"], heights + 0.2, "v", color="black", label="theory")
            axes.set_ylim(-0.6, len(found) - 0.4)
    axes.set_xlabel("threshold of the enhancement factor r")
    figure.legend(loc="outside upper center", ncols=3)
    return figure, "The phase boundary: where mean final cooperation crosses one half, with 95% intervals."
