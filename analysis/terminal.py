"""A report's gist, for the terminal."""

import shlex

import pandas as pd

from . import claims, tables
from .report import Report
from .views import View, sections

MOST_ROWS = 20


def table(shown: tables.Table) -> str:
    lines = [shown.header, *shown.rows[:MOST_ROWS]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = ["  " + "  ".join(map(str.ljust, cells, widths)).rstrip() for cells in lines]
    if len(shown.rows) > MOST_ROWS:
        text.append(f"  and {len(shown.rows) - MOST_ROWS:,} more rows in {shown.file}")
    return "\n".join([f"{shown.caption}:", *text])


def _gist(report: Report, view: View) -> str:
    if report.verdicts:
        return claims.tally(report.verdicts)
    if len(views := sections(view)) > 1:
        return "Studies: " + "; ".join(own.title for own in views) + "."
    if not report.thresholds.empty:
        return table(tables.thresholds(report.thresholds))
    if view.runs.empty:
        return "There are no finished runs."
    return table(tables.crossings(view) if "r" in view.axes and len(view.summary) > 8 else tables.points(view))


def describe(report: Report, runs: pd.DataFrame | None = None, gist: str | None = None) -> str:
    """`runs` are those that were asked for, if the folder may hold others."""
    results = report.whole.results
    view = report.whole if runs is None or len(runs) == len(results.runs) else View(results, runs)
    lines = [gist or _gist(report, view), *report.warnings, ""]
    lines += [f"Report:  {results.path / 'report.html'}", f"Tables and figures:  {results.path}"]
    return "\n".join([*lines, f"Curves:  tensorboard --logdir {shlex.quote(str(results.path))}"])
