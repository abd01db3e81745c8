"""How runs unfold: shares over time, and pictures of the agents."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spgg.model.rewards import punishment_terms

from .. import labels
from ..views import View
from . import agents, style

MOST_TRACES = 20
MOST_RECORDED = 6
MOST_REDRAWN = 200_000  # agents. A picture needs its generated network drawn again, at a kilobyte each


def titles(view: View, points: pd.DataFrame) -> list[str]:
    return [style.wrapped(title, 28) for title in labels.points(points, view.varying or ["algorithm", view.main])]


def _traces(view: View, point: str, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Steps that are evenly spread on a log scale, and each run's values at them."""
    runs = view.runs_of(point)
    steps, found = np.unique(np.r_[0, np.geomspace(1, runs["steps"].iloc[0], 400).round()]), {}
    for run, own in view.results.each_series(runs, [name]):
        known = ~np.isnan(own[name])
        found[run] = (
            np.interp(steps, own["step"][known], own[name][known], np.nan, np.nan) if known.any() else steps * np.nan
        )
    return steps, np.array([found[run] for run in runs["run"]])


def recorded(view: View, points: pd.DataFrame) -> tuple[Figure, str] | None:
    names = [name for name in view.results.recorded if view.runs[f"late_{name}"].notna().any()][:MOST_RECORDED]
    if not names:
        return None
    figure, axes = style.panels(len(names), 2, 3.4 if len(names) > 1 else 5, 2.4, sharex=True)
    for point, title, look in zip(points["point"], titles(view, points), style.looks(len(points)), strict=True):
        for panel, name in zip(axes, names, strict=True):
            steps, values = _traces(view, point, name)
            if not np.isnan(values).all():
                panel.plot(steps, pd.DataFrame(values).mean(), color=look["color"], label=title)
            panel.set(ylabel=name, xlabel="step")
    style.log_time(axes[0], int(points["steps"].max()))
    key = {line.get_label(): line for panel in axes for line in panel.lines}
    figure.legend(handles=list(key.values()), loc="outside right center")
    return figure, "What your code recorded: the mean over the runs."


def over_time(view: View, points: pd.DataFrame) -> tuple[Figure, str]:
    count = len(points)
    figure, axes = style.panels(count, 2 if count == 4 else 3, 2.7 if count > 1 else 5, 2.3, sharey=True, sharex=True)
    for panel, point, title in zip(axes, points["point"], titles(view, points), strict=True):
        steps, shares = _traces(view, point, "cooperation")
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


def snapshots(view: View, points: pd.DataFrame, payoffs: bool) -> tuple[Figure, str] | None:
    """Payoffs leave out a user's own term: reading a folder runs no code."""
    points = points[~points["point"].isin(view.runs["point"][view.runs["agents"] > MOST_REDRAWN])]
    if points.empty:
        return None
    rows, canvases = [], []
    for point in points["point"]:
        run = view.runs_of(point)["run"].iloc[0]
        settings, kept, graph = view.results.settings(run), view.results.snapshots(run), view.results.graph(run)
        canvases.append(canvas := agents.canvas(graph))
        added, row = np.sum(list(punishment_terms(settings, graph.states).values()), axis=0), {}
        for step in [0, *sorted(kept)[1:][-4:]]:
            cells = kept[step]
            row[step] = canvas.shown(
                settings.make_game().payoffs(graph, cells) + added[graph.states_of(cells)] if payoffs else cells
            )
        rows.append(row)
    notes = "".join(dict.fromkeys(canvas.note for canvas in canvases))
    low, high = 0.0, 1.0
    if payoffs:
        low, high = (float(pick([pick(cells) for row in rows for cells in row.values()])) for pick in (np.min, np.max))
    columns = max(map(len, rows))
    figure = Figure(figsize=(1.4 * columns + 1.0 + 0.6 * payoffs, 1.55 * len(rows) + 0.35))
    grid = figure.subplots(len(rows), columns, squeeze=False, subplot_kw={"xticks": [], "yticks": []})
    for axes, row, canvas, title in zip(grid, rows, canvases, titles(view, points), strict=True):
        for panel, (step, cells) in zip(axes, row.items(), strict=False):
            colours = "viridis" if payoffs else style.STRATEGIES
            image = canvas.draw(panel, cells, cmap=colours, vmin=low, vmax=high)
            panel.set_title(f"t = {step:,}")
        for panel in axes[len(row) :]:
            panel.set_axis_off()
        axes[0].set_ylabel(style.wrapped(title.replace("\n", " "), 17))
    if payoffs:
        figure.colorbar(image, ax=grid, label="payoff after punishment", aspect=12 * len(rows) ** 0.7, shrink=0.9)
        own = " Your reward term is not included." * bool((points["reward"] != "none").any())
        return figure, f"Each agent's payoff in the same runs, on one scale.{own}"
    figure.legend(handles=style.strategy_key(), loc="outside upper center", ncols=2)
    return figure, "The agents in the run with the lowest seed of each grid point." + notes
