"""Grid points that a folder holds under another name. Sweeps go on using that name.

The first release stored 4.199999999999999 as it came, and labelled a term by its bytecode. And a network's file
may have been renamed.
"""

from collections.abc import Mapping
from typing import Any

from spgg.inputs.user_code import UserTerm
from spgg.model.settings import Run, Settings
from spgg.model.user_networks import UserNetwork
from spgg.model.values import meant
from spgg.store.columns import setting_columns
from spgg.store.results import Results


def _tidied(point: Settings, scales: Mapping[str, float]) -> Settings:
    def tidy(values: Mapping[str, Any]) -> dict[str, Any]:
        return {n: meant(own, scales.get(n, 0)) if isinstance(own, float) else own for n, own in values.items()}

    return point.but(**tidy(point.model_dump()) | {"parameters": tidy(dict(point.parameters))})


class Aliases:
    def __init__(self, results: Results, inputs: Mapping[str, Any]) -> None:
        runs = results.table.drop_duplicates("point")
        stored = set(runs["reward"])
        self.labels = {
            label: old
            for label, term in inputs.items()
            if isinstance(term, UserTerm) and label not in stored
            for old in sorted(stored)
            if term.had_label(old, results.copies(old))
        }
        by_content = {old.rpartition("#")[2]: old for old in set(runs["graph"])}
        networks = [label for label, content in inputs.items() if isinstance(content, UserNetwork)]
        self.labels |= {label: by_content.get(label.rpartition("#")[2], label) for label in networks}
        floats = runs[setting_columns(runs)].select_dtypes(float).fillna(0)
        scales = floats.abs().max().to_dict()
        odd = runs["run"][(floats.map(lambda own: own != float(f"{own:.10g}"))).any(axis=1)]
        twins = {_tidied(point, scales): point for point in map(results.settings, odd)}
        ids = set(runs["point"])
        self._points = {tidy: point for tidy, point in twins.items() if tidy.id not in ids}
        self._relabelled: dict[Settings, Settings] = {}

    def __call__(self, run: Run) -> Run:
        point = run.settings
        if point not in self._relabelled:
            labels = {name: self.labels.get(own := getattr(point, name), own) for name in ("reward", "graph")}
            self._relabelled[point] = point.but(**labels) if self.labels else point
        point = self._relabelled[point]
        return Run(self._points.get(point, point), run.seed)
