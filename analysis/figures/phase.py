"""Phase diagrams: one setting against another."""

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

_TO_SCALE = (*theory.SETTINGS, "own_group_weight")


def _theory(axes: Axes, settings: pd.Series, x: str, y: str, values: np.ndarray, labelled: bool) -> None:
    if y not in _TO_SCALE:
        return
    values = np.linspace(values.min() if y in ("temptation", "sucker") else max(values.min(), 0), values.max(), 60)
    predictions = [theory.predict(settings.to_dict() | {y: value}, x) for value in values]
    if not any(predictions):
        return
    low, middle, high = np.array([own or (np.nan,) * 3 for own in predictions]).T
    look = {"color": "black", "lw": 1.1, "path_effects": [withStroke(linewidth=2.6, foreground="white")]}
    axes.plot(middle, values, label="theory: threshold" if labelled else None, **look)  # type: ignore[arg-type]
    for edge, text in (
        (low, "theory: edges of the bistable band" if labelled and np.isfinite(low).any() else None),
        (high, None),
    ):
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
        to_scale = y in _TO_SCALE or len(means) > 12  # otherwise one even row for each value
        heights = means.index.to_numpy(float) if to_scale else np.arange(len(means))
        mesh = panel.pcolormesh(means.columns, heights, means, vmin=0, vmax=1, cmap="cividis", shading="nearest")
        if len(means) <= 12:
            panel.set_yticks(heights, [labels.value(value) for value in means.index.tolist()])
        panel.set(
            title=style.wrapped(labels.point(key, rows.iloc[0]), 50), xlim=panel.get_xlim(), ylim=panel.get_ylim()
        )
        _theory(panel, rows.iloc[0], x, y, np.array(panel.get_ylim()), panel is axes[0])
    style.label(axes, labels.axis(x), labels.axis(y))
    figure.colorbar(mesh, ax=axes, label=style.COOPERATION)
    if axes[0].get_legend_handles_labels()[0]:
        figure.legend(loc="outside upper center", ncols=2)
    return figure, f"Mean final cooperation over {labels.axis(x)} and {labels.axis(y)}."


def boundary(thresholds: pd.DataFrame) -> tuple[Figure, str] | None:
    x, level = thresholds[["along", "level"]].iloc[-1]  # as in the latest search
    thresholds = thresholds[(thresholds["along"] == x) & (thresholds["level"] == level)]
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
        rows = labels.points(shown[0][1], names or tables.main_settings(thresholds))
        axes.set_yticks(range(len(rows)), [style.wrapped(row) for row in rows])
    for index, ((key, found), look) in enumerate(zip(shown, style.looks(len(shown)), strict=True)):
        errors = [found["threshold"] - found["ci_low"], found["ci_high"] - found["threshold"]]
        heights = found[y] if y else np.arange(len(found))
        name = style.wrapped(labels.point(key, found.iloc[0]), 28) or "measured"
        axes.errorbar(
            found["threshold"], heights, xerr=errors, ls="--" if y else "", capsize=3, label=name, zorder=3, **look
        )
        if y and level == 0.5:
            _theory(axes, found.iloc[0], x, y, found[y].to_numpy(), index == 0)
        elif found["theory"].notna().any():
            axes.plot(found["theory"], heights + 0.2, "v", color="black", label="theory")
            axes.set_ylim(-0.6, len(found) - 0.4)
    axes.set_xlabel(f"threshold of the {labels.axis(x)}")
    figure.legend(loc="outside upper center", ncols=3)
    return figure, f"The phase boundary: where mean final cooperation crosses {level:g}, with 95% intervals."
