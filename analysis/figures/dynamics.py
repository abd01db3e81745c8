"""How runs unfold: shares over time, and pictures of the lattice."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spgg.model import games, terms
from spgg.model.settings import Settings

from .. import labels
from ..views import View
from . import style

MOST_TRACES = 20
_MOST_PIXELS = 500


def titles(view: View, points: pd.DataFrame) -> list[str]:
    return [
        style.wrapped(labels.point(row), 28) for row in points[view.varying or ["algorithm", "r"]].to_dict("records")
    ]


def over_time(view: View, points: pd.DataFrame) -> tuple[Figure, str]:
    count = len(points)
    figure, axes = style.panels(count, 2 if count == 4 else 3, 2.7 if count > 1 else 5, 2.3, sharey=True, sharex=True)
    for panel, point, last, title in zip(axes, points["point"], points["steps"], titles(view, points), strict=True):
        steps = np.unique(np.r_[0, np.geomspace(1, last, 400).round()]).astype(int)
        runs = view.runs_of(point)["run"]
        series = {run: own["cooperation"][steps] for run, own in view.results.each_series(runs, ["cooperation"])}
        shares = np.array([series[run] for run in runs])
        panel.plot(steps, shares[:MOST_TRACES].T, color=style.COOPERATOR, lw=0.4, alpha=0.3)
        panel.plot(steps, shares.mean(0), color=style.COOPERATOR, lw=1.7)
        panel.plot(steps, 1 - shares.mean(0), color=style.DEFECTOR, ls="--")
        panel.set(title=title, ylim=(-0.03, 1.03))
    style.log_time(axes[0], int(points["steps"].max()))
    style.label(axes, "step", "share of agents")
    key = [
        Line2D([], [], color=style.COOPERATOR, label="cooperators"),
        Line2D([], [], color=style.DEFECTOR, ls="--", label="defectors"),
    ]
    figure.legend(handles=key, loc="outside upper center", ncols=2)
    which = "" if count == len(view.points) else f", at {count} of the grid's points"
    return figure, f"Mean shares over time{which}. Thin lines are the cooperators of up to {MOST_TRACES} single runs."


def rewards(lattice: np.ndarray, settings: Settings) -> np.ndarray:
    """Payoffs after punishment and its cost. A user's own term is left out: reading a folder runs no code."""
    built_in = np.sum([term.table(settings) for term in terms.BUILT_IN], axis=0)
    return games.payoffs(lattice, settings.r, settings.own_group_weight) + built_in[games.states(lattice)]


def thinned(cells: np.ndarray) -> np.ndarray:
    """Every n-th cell of a large lattice. An odd n keeps a checkerboard a checkerboard."""
    stride = (len(cells) - 1) // _MOST_PIXELS + 1 | 1
    return cells[::stride, ::stride].copy()


def lattices(view: View, points: pd.DataFrame, payoffs: bool) -> tuple[Figure, str]:
    rows = []
    for point in points["point"]:
        run = view.runs_of(point)["run"].iloc[0]
        settings, kept = view.results.settings(run), view.results.snapshots(run)
        steps = [0, *sorted(kept)[1:][-4:]]
        rows.append({step: thinned(rewards(kept[step], settings) if payoffs else kept[step]) for step in steps})
    low, high = 0.0, 1.0
    if payoffs:
        low, high = (float(pick([pick(cells) for row in rows for cells in row.values()])) for pick in (np.min, np.max))
    columns = max(map(len, rows))
    figure = Figure(figsize=(1.4 * columns + 1.0 + 0.6 * payoffs, 1.55 * len(rows) + 0.35))
    grid = figure.subplots(len(rows), columns, squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    for axes, row, title in zip(grid, rows, titles(view, points), strict=True):
        for panel, (step, cells) in zip(axes, row.items(), strict=False):
            colours = "viridis" if payoffs else style.STRATEGIES
            image = panel.imshow(cells, cmap=colours, vmin=low, vmax=high, interpolation="none")
            panel.set_title(f"t = {step:,}")
            panel.spines[:].set_visible(True)
        for panel in axes[len(row) :]:
            panel.set_axis_off()
        axes[0].set_ylabel(style.wrapped(title.replace("\n", " "), 17))
    if payoffs:
        figure.colorbar(image, ax=grid, label="payoff after punishment", aspect=12 * len(rows) ** 0.7, shrink=0.9)
        own = " Your reward term is not included." * bool((points["reward"] != "none").any())
        return figure, f"Each agent's payoff in the same runs, on one scale.{own}"
    figure.legend(handles=style.strategy_key(), loc="outside upper center", ncols=2)
    return figure, "The lattice in the run with the lowest seed of each grid point."
