"""Tables for readers: the same cells go to the report and to the terminal."""

from dataclasses import dataclass

import pandas as pd

from spgg.model.catalogue import LEARNERS
from spgg.model.settings import OWN, applies
from spgg.store.columns import varying

from . import labels
from .crossings import ENDINGS
from .labels import interval, number
from .summary import groups
from .views import View


@dataclass
class Table:
    caption: str
    file: str  # holds all of it, in full precision
    header: list[str]
    rows: list[list[str]]


def _table(caption: str, file: str, frame: pd.DataFrame, names: list[str], cells: dict[str, list[str]]) -> Table:
    records = frame.to_dict("records")
    columns = [
        (n.removeprefix(OWN), [labels.value(row[n]) if applies(n, row) else "–" for row in records]) for n in names
    ]
    columns += [(name, own) for name, own in cells.items() if any(cell not in ("", "–") for cell in own)]
    rows = [list(row) for row in zip(*(own for _, own in columns), strict=True)]
    return Table(caption, file, [name for name, _ in columns], rows)


def _numbers(column: pd.Series, digits: int = 2) -> list[str]:
    return [number(value, digits) for value in column]


def _intervals(low: pd.Series, high: pd.Series, digits: int = 2) -> list[str]:
    return [interval(*limits, digits) for limits in zip(low, high, strict=True)]


def points(view: View) -> Table:
    frame = view.points
    cells = {
        "runs": _numbers(frame["runs"], 0),
        "mean": _numbers(frame["mean"], 3),
        "95% interval": _intervals(frame["ci_low"], frame["ci_high"], 3),
        "if no outcome is rare": _intervals(frame["ci_narrow_low"], frame["ci_narrow_high"], 3),
        "cooperative runs": _numbers(frame["cooperative"], 0),
        "steps to settle": _numbers(frame["settled_step"].where(frame["settled_step"] <= frame["steps"]), 0),
    }
    for name in view.results.recorded:
        cells[f"late {name}"] = _numbers(frame["point"].map(view.runs.groupby("point")[f"late_{name}"].mean()), 3)
    return _table("Final cooperation at each grid point", "summary.csv", frame, view.varying or [view.main], cells)


def crossings(view: View) -> Table:
    frame, x = view.crossings, labels.symbol(view.along)
    half, low, high, full, predicted = (frame[view.along.removeprefix(OWN) + ending] for ending in ENDINGS)
    cells = {
        f"half cooperate at {x}": _numbers(half),
        "95% interval": _intervals(low, high),
        "theory": _numbers(predicted),
        f"full {'up to' if (full < half).any() else 'from'} {x}": _numbers(full),
        "note": frame["note"].tolist(),
    }
    names = [name for name in view.varying if name != view.along] or ["algorithm"]
    return _table("Where cooperation begins or ends", "crossings.csv", frame, names, cells)


def comparisons(view: View) -> Table:
    """Only the pairs that differ in some run: the others would bury them."""
    frame = view.comparisons[view.comparisons["wins"] + view.comparisons["losses"] > 0]
    cells = {
        "seeds": _numbers(frame["runs"], 0),
        "difference": _numbers(frame["difference"], 3),
        "95% interval": _intervals(frame["ci_low"], frame["ci_high"], 3),
        "higher : lower": [f"{wins} : {losses}" for wins, losses in zip(frame["wins"], frame["losses"], strict=True)],
        "p (Holm)": [f"{value:.2g}" for value in frame["p_holm"]],
        "note": frame["note"].tolist(),
    }
    names = ["algorithm", "against", *(name for name in view.varying if name != "algorithm")]
    return _table("Paired comparisons, where some seed differs", "comparisons.csv", frame, names, cells)


def threshold_settings(frame: pd.DataFrame) -> list[str]:
    """The settings that tell the rows of `thresholds.csv` apart."""
    names = [*frame.columns[: frame.columns.get_loc("threshold")], "along", "level"]
    apart = [name for name in names[-2:] if frame[name].nunique() > 1]
    return [name for name in varying(frame, names[:-2]) if name not in set(frame["along"])] + apart


def main_settings(frame: pd.DataFrame) -> list[str]:
    return [name for name in ("algorithm", "punishment") if name not in set(frame["along"])]


def thresholds(frame: pd.DataFrame) -> Table:
    cells = {
        "threshold": _numbers(frame["threshold"], 3),
        "95% interval": _intervals(frame["ci_low"], frame["ci_high"], 3),
        "theory": _numbers(frame["theory"], 3),
        "runs": _numbers(frame["runs"], 0),
        "note": frame["note"].tolist(),
    }
    along, level = (" or ".join(map(labels.value, frame[name].unique().tolist())) for name in ("along", "level"))
    caption = f"The {along.replace(OWN, '')} at which mean final cooperation crosses {level}"
    return _table(caption, "thresholds.csv", frame, threshold_settings(frame) or main_settings(frame), cells)


def has_table1(view: View) -> bool:
    """The paper's Table 1 sets its three learners against r."""
    usual = set(view.summary["graph"]) == {"square"} and view.main == "r"
    return (
        usual
        and set(view.summary["algorithm"]) == set(LEARNERS)
        and set(view.varying) - {"own_group_weight"}
        == {
            "algorithm",
            "r",
        }
    )


def table1(view: View) -> Table:
    columns = {}
    for key, rows in groups(
        view.points.sort_values("own_group_weight", kind="stable"), ["algorithm", "own_group_weight"]
    ):
        cells = zip(_numbers(rows["mean"]), _numbers(rows["ci_low"]), _numbers(rows["ci_high"]), strict=True)
        columns[labels.point(key)] = pd.Series([f"{m} ({low}–{high})" for m, low, high in cells], rows["r"].to_numpy())
    wide = pd.DataFrame(columns).sort_index().fillna("–")
    rows = [[labels.value(r), *cells] for r, cells in zip(wide.index, wide.to_numpy().tolist(), strict=True)]
    return Table("Table 1: mean final cooperation (95% interval)", "table1.csv", ["r", *columns], rows)


def latex(table: Table) -> str:
    """For Table 1, whose cells hold no text of the user's. It needs the booktabs package."""
    header, *rows = (" & ".join(cells).replace("–", "--") + r" \\" for cells in [table.header, *table.rows])
    begin = rf"\begin{{tabular}}{{{'c' * len(table.header)}}}"
    return "\n".join([begin, r"\toprule", header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""])
