"""`report.html` and the figures."""

import base64
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import jinja2

from spgg import __version__
from spgg.store.files import write_atomically

from . import claims, figures, tables
from .figures.style import Picture
from .views import Report, View, sections

MOST_ROWS = 500
_INDEX = ".written.json"


def _save_figures(folder: Path, pictures: list[Picture]) -> list[Path]:
    """Figures of an earlier report that no longer fit are removed. Other files in the folder are left."""
    files = {f"{p.name}.{kind}": content for p in pictures for kind, content in (("png", p.png), ("pdf", p.pdf))}
    with suppress(OSError, ValueError, TypeError):
        for name in set(json.loads((folder / _INDEX).read_bytes())) & set(os.listdir(folder)) - set(files):
            (folder / name).unlink()
    for name, content in (files | {_INDEX: json.dumps(list(files)).encode()}).items():
        write_atomically(folder / name, content)
    return [folder / name for name in files]


def _section(view: View, searched: bool, files: dict[str, Any]) -> dict[str, Any]:
    shown = [] if searched or view.crossings.empty else [tables.crossings(view)]
    if tables.has_table1(view):
        shown.append(tables.table1(view))
        columns = ["own_group_weight", "r", "algorithm", "runs", "mean", "std", "ci_low", "ci_high"]
        files["table1.csv"] = view.points[columns].sort_values(columns[:2], kind="stable")
        files["table1.tex"] = tables.latex(shown[-1])
    shown += [tables.comparisons(view), tables.points(view)]
    return {
        "title": view.title,
        "text": f"{len(view.runs):,} runs at {len(view.summary):,} grid points. {view.fixed()}",
        "pictures": figures.draw(view),
        "tables": [table for table in shown if table.rows],
    }


def _page(report: Report, parts: list[dict[str, Any]]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")), autoescape=True, trim_blocks=True
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    results = report.whole.results
    missing = results.missing.groupby(["settings", "reason"], sort=False).size().reset_index()
    return environment.get_template("report.html").render(
        name=results.path.resolve().name,
        report=report,
        parts=parts,
        missing=tables.Table(
            "Missing runs", "missing.csv", ["grid point", "reason", "runs"], missing.to_numpy().tolist()
        ),
        tally=claims.tally(report.verdicts),
        caveats=claims.CAVEATS,
        rules=claims.make_game()() if report.verdicts else [],
        sweeps=results.manifest["sweeps"],
        version=__version__,
        most_rows=MOST_ROWS,
    )


def write(report: Report, files: dict[str, Any]) -> list[Path]:
    """Saves the figures, and adds the page and its tables to `files`. Returns the figures' paths."""
    parts: list[dict[str, Any]] = []
    if searched := not report.thresholds.empty:
        pictures = figures.draw_boundary(report.thresholds)
        parts.append({"title": "Thresholds", "pictures": pictures, "tables": [tables.thresholds(report.thresholds)]})
    parts += [_section(view, searched, files) for view in sections(report.whole)]
    files["report.html"] = _page(report, parts)
    folder = report.whole.results.path / "figures"
    report.main_figures = [folder / f"{picture.name}.png" for part in parts for picture in part["pictures"][:1]]
    return _save_figures(folder, [picture for part in parts for picture in part["pictures"]])
