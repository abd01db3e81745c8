"""The gist of a report, as text for the terminal."""

import shlex
import textwrap

import pandas as pd

from . import claims, tables
from .views import FEW_POINTS, Report, View, by_game, sections

MOST_ROWS = 20
_LINE_WIDTH = 100


def describe(report: Report, runs: pd.DataFrame | None = None, gist: str | None = None) -> str:
    """Return the main table, the warnings and the paths of the files.

    The table is of the `runs` that were just asked for, if they are given, and else of the whole folder. A `gist` takes
    the place of the whole folder's table.
    """
    whole = report.whole
    if runs is not None:
        gist = _of_grid(whole if len(runs) == len(whole.runs) else whole.part(runs))
    folder = whole.results.path
    lines = [
        gist or _of_folder(report),
        *report.warnings,
        "",
        f"Report:  {folder / 'report.html'}",
        f"Tables and figures:  {folder}",
        f"Curves:  tensorboard --logdir {shlex.quote(str(folder))}",
    ]
    return "\n".join(lines)


def table(shown: tables.Table) -> str:
    """Return a table's caption and first rows, in aligned columns."""
    rows = [shown.header, *shown.rows[:MOST_ROWS]]
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    lines = [f"{shown.caption}:"]
    for row in rows:
        cells = [cell.ljust(width) for cell, width in zip(row, widths, strict=True)]
        lines.append("  " + "  ".join(cells).rstrip())
    if len(shown.rows) > MOST_ROWS:
        lines.append(f"  and {len(shown.rows) - MOST_ROWS:,} more rows in {shown.file}")
    return "\n".join(lines)


def _of_grid(view: View) -> str:
    """Return a table for each game: its crossings if it has long curves, and else its grid points."""
    if view.runs.empty:
        return "There are no finished runs."
    texts = []
    for game in by_game(view):
        has_long_curves = game.along in game.axes and len(game.summary) > FEW_POINTS
        texts.append(table(tables.crossings(game) if has_long_curves else tables.points(game)))
    return "\n\n".join(texts)


def _of_folder(report: Report) -> str:
    """Return the first of these that the folder has: verdicts, studies, thresholds, or a grid."""
    if report.verdicts:
        return textwrap.fill(f"{claims.tally(report.verdicts)} {claims.CAVEATS}", _LINE_WIDTH)
    studies = sections(report.whole)
    if len(studies) > len(by_game(report.whole)):
        return "Studies: " + "; ".join(study.title for study in studies) + "."
    if not report.thresholds.empty:
        return table(tables.thresholds(report.thresholds))
    return _of_grid(report.whole)
