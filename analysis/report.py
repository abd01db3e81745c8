"""Everything that is derived from a folder's runs: tables, figures and `report.html`."""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spgg import __version__
from spgg.model.graphs import topology
from spgg.model.settings import DEFAULTS, FIELDS, LATER_NAMES, OWN, digest
from spgg.store.columns import public
from spgg.store.files import write_atomically
from spgg.store.results import Results

from . import claims, theory
from .crossings import LEAST_RUNS
from .views import Report, View, by_game

_STAMP = ".report.json"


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


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    return pd.concat([part for part in parts if len(part)] or [pd.DataFrame()])


def _stamp(results: Results) -> str:
    """Changes with anything that the report shows but the list of commands, and with the code that writes it."""
    shown = ("thresholds", "reproduction", "sections")
    records = dict.fromkeys(
        json.dumps([sweep.get(name) for name in shown]) for sweep in results.manifest["sweeps"][::-1]
    )
    code = [
        path.read_text("utf-8")
        for path in sorted(Path(__file__).parent.rglob("*"))
        if path.suffix in (".py", ".yaml", ".html")
    ]
    parts = [
        __version__,
        results.path.resolve().name,
        *results.table["run"],
        *results.table["node"],
        results.missing.to_csv(),
    ]
    return digest("\n".join([*parts, *records, *code]).encode(errors="replace"))


def _is_current(folder: Path, stamp: str) -> bool:
    try:
        written = json.loads((folder / _STAMP).read_bytes())
        return written["stamp"] == stamp and all(
            (folder / n).stat().st_size == size for n, size in written["files"].items()
        )
    except (OSError, ValueError, KeyError, TypeError):
        return False


def write(results: Results, always: bool = True) -> Report:
    """Unless `always`, files that are up to date are left alone."""
    whole, sweeps = View(results, results.table), results.manifest["sweeps"]
    kinds = {sweep.get("reproduction") for sweep in sweeps}
    kind = next((kind for kind in ("full", "quick") if kind in kinds), None)
    thresholds = threshold_table(row for sweep in sweeps for row in sweep.get("thresholds", []))
    verdicts = claims.check(results) if kind == "full" else []
    report = Report(whole, thresholds, verdicts, _warnings(whole, kind))

    if _is_current(results.path, stamp := _stamp(results)) and not always:
        return report
    from . import page  # Matplotlib takes a second to import

    files: dict[str, Any] = {"runs.csv": results.table, "summary.csv": whole.summary}
    optional = {
        "crossings.csv": _joined([view.crossings for view in by_game(whole)]),
        "comparisons.csv": _joined([view.comparisons for view in by_game(whole)]),
        "thresholds.csv": thresholds,
        "claims.csv": pd.DataFrame(verdicts),
    }
    files |= {name: table for name, table in optional.items() if not table.empty}
    paths = [*page.write(report, files), *(results.path / name for name in files)]
    for name, content in files.items():
        text = content if isinstance(content, str) else public(content).to_csv(index=False, lineterminator="\n")
        write_atomically(results.path / name, text.encode(errors="replace"))
    sizes = {path.relative_to(results.path).as_posix(): path.stat().st_size for path in paths}
    write_atomically(results.path / _STAMP, json.dumps({"stamp": stamp, "files": sizes}).encode())
    return report
