"""Figures that suit whatever grid a view holds."""

from functools import cache

import pandas as pd

from ..views import FEW_POINTS, View
from . import agents, curves, degrees, distributions, dynamics, phase, policy
from .style import Picture, panels, picture, styled

__all__ = ["agents", "draw", "draw_boundary", "prepare"]


def _examples(view: View) -> pd.DataFrame:
    """All the grid points if they are few. Else the two ends of the middle curve, and its most mixed point."""
    points = view.points
    if len(points) <= FEW_POINTS:
        return points
    if view.axes:
        lines = curves.lines(points, [name for name in view.varying if name != view.axes[0]], view.axes[0])
        # Curves with more to show come first: those on irregular networks, and those of code that records.
        late = view.runs[[f"late_{name}" for name in view.results.recorded]].notna().any(axis=1)
        rich = set(view.runs["point"][late | (view.runs["edges"] * 2 % view.runs["nodes"] > 0)])
        lines = [line for line in lines if rich & set(line[1]["point"])] or lines
        points = lines[len(lines) // 2][1]
    mixed = int((points["mean"] - 0.5).abs().argmin())
    return points.iloc[sorted({0, mixed, len(points) - 1})]


@cache
def prepare() -> None:
    """Load the fonts and the writers of PNG and PDF, which the first figure would wait for."""
    with styled():
        picture("", panels(1, 1, 1, 1)[0], "")


def draw(view: View) -> list[Picture]:
    examples = _examples(view)
    few = len(view.points) <= FEW_POINTS
    makers = {
        "cooperation": lambda: curves.against_setting(view) if view.axes else curves.by_point(view),
        "phase-diagram": lambda: phase.diagram(view),
        "distributions": lambda: distributions.violins(view),
        "dynamics": lambda: dynamics.over_time(view, examples),
        "snapshots": lambda: dynamics.snapshots(view, examples, payoffs=False) if few else None,
        "payoffs": lambda: dynamics.snapshots(view, examples, payoffs=True) if few else None,
        "degrees": lambda: degrees.cooperation(view, examples),
        "recorded": lambda: dynamics.recorded(view, examples),
        "policy": lambda: policy.probabilities(view, examples),
    }
    prefix = f"{view.name}-" if view.name else ""
    with styled():
        return [picture(prefix + name, *made) for name, make in makers.items() if (made := make())]


def draw_boundary(thresholds: pd.DataFrame) -> list[Picture]:
    with styled():
        made = phase.boundary(thresholds)
        return [picture("phase-boundary", *made)] if made else []
