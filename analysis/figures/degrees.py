"""Who cooperates on a network."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from .. import intervals
from ..views import View
from . import style
from .dynamics import titles

MOST_RUNS = 200


def cooperation(view: View, points: pd.DataFrame) -> tuple[Figure, str] | None:
    tables = {}
    for point, title in zip(points["point"], titles(view, points), strict=True):
        runs = view.runs_of(point).head(MOST_RUNS)
        stored = {name: view.results.lists(runs, "degrees", name) for name in ("degree", "agents", "cooperators")}
        rows = [
            pd.DataFrame({name: own[run] for name, own in stored.items()} | {"run": run}) for run in stored["degree"]
        ]
        if rows and (table := pd.concat(rows))["degree"].nunique() > 1:
            tables[title] = table
    if not tables:
        return None
    figure, axes = style.panels(len(tables), 3, 2.7 if len(tables) > 1 else 5, 2.3, sharex=True, sharey=True)
    for panel, (title, table) in zip(axes, tables.items(), strict=True):
        table = table.assign(band=np.floor(2 * np.log2(table["degree"])), ends=table["degree"] * table["agents"])
        for _, band in table.groupby("band"):
            by_run = band.groupby("run")[["cooperators", "agents"]].sum()
            shares = (by_run["cooperators"] / by_run["agents"]).to_numpy()
            x = band["ends"].sum() / band["agents"].sum()
            panel.plot([x, x], intervals.bounded_interval(shares), color=style.COOPERATOR, alpha=0.45, lw=0.9)
            panel.plot(x, shares.mean(), "o", color=style.COOPERATOR)
        panel.set(title=title, xscale="log", ylim=(-0.03, 1.03))
        panel.xaxis.set_major_formatter("{x:g}")
        panel.xaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:g}"[0] in "25" else "")
    style.label(axes, "degree", "final cooperation")
    return (
        figure,
        "Final cooperation among agents of about the same degree: the mean over the runs, with its 95% interval.",
    )
