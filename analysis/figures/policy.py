"""What the shared policy has learned."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from spgg.model.catalogue import LEARNERS

from ..summary import COOPERATIVE
from ..views import View
from . import style
from .dynamics import MOST_TRACES, titles

_LOOKS: list[dict] = [
    {"color": style.DEFECTOR, "marker": "s", "ls": "--", "label": "as a defector"},
    {"color": style.COOPERATOR, "marker": "o", "ls": "-", "label": "as a cooperator"},
]


def probabilities(view: View, points: pd.DataFrame) -> tuple[Figure, str] | None:
    points = points[points["algorithm"].isin(LEARNERS)]
    if points.empty:
        return None
    figure, axes = style.panels(len(points), 3, 2.7, 2.2, sharey=True)
    for panel, point, title in zip(axes, points["point"], titles(view, points), strict=True):
        stored = view.results.policies(view.runs_of(point))
        usual = 2 * view.runs_of(point)["edges"].sum() / view.runs_of(point)["nodes"].sum()
        degree = stored["degree"].iloc[(stored["degree"] - usual).abs().argmin()]
        stored = stored[stored["degree"] == degree]
        learned, runs = stored["chance"].to_numpy().reshape(-1, 2, degree + 1), view.runs_of(point)
        cooperative = runs["final_cooperation"][runs["run"].isin(stored["run"])].to_numpy() > COOPERATIVE
        for strategy, look in enumerate(_LOOKS):
            panel.plot(learned[:MOST_TRACES, strategy].T, color=look["color"], lw=0.4, alpha=0.3)
            for outcome in np.unique(cooperative):  # a mean over both outcomes would be a policy that no run has
                panel.plot(learned[cooperative == outcome, strategy].mean(0), **look)
        panel.set(title=title, xticks=np.arange(0, degree + 1, degree // 9 + 1), ylim=(-0.03, 1.03))
    style.label(axes, "cooperating neighbours", "chance of cooperating")
    figure.legend(handles=[Line2D([], [], **look) for look in _LOOKS], loc="outside upper center", ncols=2)
    return figure, (
        "The final policy, at each run's last global cooperation. Thin lines are single runs, and thick ones the "
        "means of the cooperative runs and of the others. "
        "On a network it is shown for a typical degree. A settled population rarely visits most of these "
        "states, so the policy extrapolates to them."
    )
