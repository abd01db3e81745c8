"""A report's gist, for the terminal."""

import shlex
import textwrap

import pandas as pd

from . import claims, tables
from .views import FEW_POINTS, Report, View, by_game, sections

MOST_ROWS = 20


def table(shown: tables.Table) -> str:
    lines = [shown.header, *shown.rows[:MOST_ROWS]]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    text = ["  " + "  ".join(map(str.ljust, cells, widths)).rstrip() for cells in lines]
    if len(shown.rows) > MOST_ROWS:
        text.append(f"  and {len(shown.rows) - MOST_ROWS:,} more rows in {shown.file}")
    return "\n".join([f"{shown.caption}:", *text])


def _grid(view: View) -> str:
    if view.runs.empty:
        return "There are no finished runs."
    curves = [(own, own.along in own.axes and len(own.summary) > FEW_POINTS) for own in by_game(view)]
    return "\n\n".join(table(tables.crossings(own) if many else tables.points(own)) for own, many in curves)


def _folder(report: Report) -> str:
    if report.verdicts:
        return textwrap.fill(f"{claims.tally(report.verdicts)} {claims.CAVEATS}", 100)
    if len(views := sections(report.whole)) > len(by_game(report.whole)):
        return "Studies: " + "; ".join(own.title for own in views) + "."
    return _grid(report.whole) if report.thresholds.empty else table(tables.thresholds(report.thresholds))


def describe(report: Report, runs: pd.DataFrame | None = None, gist: str | None = None) -> str:
    """Of the whole folder, or of the `runs` that were just asked for."""
    results = report.whole.results
    if runs is not None:
        gist = _grid(report.whole if len(runs) == len(results.runs) else View(results, runs))
    lines = [gist or _folder(report), *report.warnings, ""]
    lines += [f"Report:  {results.path / 'report.html'}", f"Tables and figures:  {results.path}"]
    return "\n".join([*lines, f"Curves:  tensorboard --logdir {shlex.quote(str(results.path))}"])
