"""Everything that is derived from a folder's runs: tables, figures and `report.html`."""

import base64
import json
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from spgg import __version__
from spgg.model.graphs import topology
from spgg.model.settings import DEFAULTS, FIELDS, LATER_NAMES, OWN
from spgg.store.columns import public
from spgg.store.files import write_atomically
from spgg.store.results import Results

from . import claims, figures, tables, theory
from .crossings import LEAST_RUNS
from .figures.style import Picture
from .views import View, by_game, sections

MOST_ROWS = 500
_INDEX = ".written.json"


@dataclass
class Report:
    whole: View
    thresholds: pd.DataFrame
    verdicts: list[claims.Verdict]
    warnings: list[str]


def threshold_table(found: Iterable[dict[str, Any]]) -> pd.DataFrame:
    """From what searches recorded in the manifest. A later search of the same settings replaces an earlier one."""
    rows: list[dict[str, Any]] = [{"along": "r", "level": 0.5} | row for row in found]  # all that format 1 knew
    for row in rows:
        later = (
            {}
            if isinstance(row["settings"].get("graph"), str)
            else {n: DEFAULTS[n] for n in FIELDS if n in LATER_NAMES}
        )
        row["settings"] = {
            OWN + n if later and n in LATER_NAMES else n: own for n, own in row["settings"].items()
        } | later
    rows = list(
        {json.dumps([row["settings"], row["along"], row["level"]], sort_keys=True): row for row in rows}.values()
    )
    predictions = [theory.predict(row["settings"], row["along"]) if row["level"] == 0.5 else None for row in rows]
    outcomes = pd.DataFrame([row["found"] for row in rows], columns=["threshold", "ci_low", "ci_high", "runs", "note"])
    outcomes = outcomes.astype(dict.fromkeys(["threshold", "ci_low", "ci_high"], float))
    outcomes = outcomes.assign(r_theory=np.nan, **{name: [row[name] for row in rows] for name in ("along", "level")})
    outcomes["theory"] = [predicted.threshold if predicted else np.nan for predicted in predictions]
    outcomes["r_theory"] = outcomes["theory"].where(outcomes["along"] == "r")
    return pd.concat([pd.DataFrame([row["settings"] for row in rows]), outcomes], axis=1)


def _warnings(whole: View, kind: str | None) -> list[str]:
    warnings = []
    if kind == "quick":
        warnings.append(
            "This is a quick look with small lattices, few steps and few seeds. It is not a reproduction of the "
            "paper, and no claim is judged. Run without --quick for that."
        )
    if count := len(whole.results.missing):
        warnings.append(f"{count:,} runs are missing, and the statistics leave them out. See missing.csv.")
    if few := int((whole.summary["runs"] < LEAST_RUNS).sum()):
        warnings.append(
            f"{few:,} of {len(whole.summary):,} grid points have fewer than {LEAST_RUNS} runs: "
            "too few seeds to tell a real difference from chance."
        )
    drawn = whole.runs[whole.runs["graph"].map(lambda name: topology(name).generator is not None).astype(bool)]
    if len(drawn) and (dropped := drawn["agents"] - drawn["nodes"]).any():
        warnings.append(
            f"Agents with no neighbour were dropped: up to {dropped.max():,} in a run. See `nodes` in runs.csv."
        )
    return warnings


def _save_figures(folder: Path, pictures: list[Picture]) -> None:
    """Figures of an earlier report that no longer fit are removed. Other files in the folder are left."""
    files = {f"{p.name}.{kind}": content for p in pictures for kind, content in (("png", p.png), ("pdf", p.pdf))}
    with suppress(OSError, ValueError, TypeError):
        for name in set(json.loads((folder / _INDEX).read_bytes())) & set(os.listdir(folder)) - set(files):
            (folder / name).unlink()
    for name, content in (files | {_INDEX: json.dumps(list(files)).encode()}).items():
        write_atomically(folder / name, content)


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
        rules=claims.rules() if report.verdicts else [],
        sweeps=results.manifest["sweeps"],
        version=__version__,
        most_rows=MOST_ROWS,
    )


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([part for part in parts if len(part)] or [pd.DataFrame()])


def write(results: Results) -> Report:
    whole, sweeps = View(results, results.table), results.manifest["sweeps"]
    kinds = {sweep.get("reproduction") for sweep in sweeps}
    kind = next((kind for kind in ("full", "quick") if kind in kinds), None)
    thresholds = threshold_table(row for sweep in sweeps for row in sweep.get("thresholds", []))
    verdicts = claims.check(results) if kind == "full" else []
    report = Report(whole, thresholds, verdicts, _warnings(whole, kind))

    files: dict[str, Any] = {"runs.csv": results.table, "summary.csv": whole.summary}
    optional = {
        "crossings.csv": _joined([view.crossings for view in by_game(whole)]),
        "comparisons.csv": _joined([view.comparisons for view in by_game(whole)]),
        "thresholds.csv": thresholds,
        "claims.csv": pd.DataFrame(verdicts),
    }
    files |= {name: table for name, table in optional.items() if not table.empty}
    parts: list[dict[str, Any]] = []
    if not thresholds.empty:
        pictures = figures.draw_boundary(thresholds)
        parts.append({"title": "Thresholds", "pictures": pictures, "tables": [tables.thresholds(thresholds)]})
    parts += [_section(view, not thresholds.empty, files) for view in sections(whole)]
    files["report.html"] = _page(report, parts)

    for name, content in files.items():
        text = content if isinstance(content, str) else public(content).to_csv(index=False, lineterminator="\n")
        write_atomically(results.path / name, text.encode(errors="replace"))
    _save_figures(results.path / "figures", [picture for part in parts for picture in part["pictures"]])
    return report
