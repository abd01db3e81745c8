"""Grid points that a folder of the first release holds under another id. Sweeps go on using that id.

That release stored 4.199999999999999 as it came, and labelled a term by its bytecode.
"""

from collections.abc import Mapping
from typing import Any

from spgg.inputs.user_code import UserTerm
from spgg.model.settings import Run, Settings, digest
from spgg.model.values import meant
from spgg.store.results import Results, setting_columns


def _tidied(point: Settings, scales: Mapping[str, float]) -> Settings:
    def tidy(values: Mapping[str, Any]) -> dict[str, Any]:
        return {n: meant(own, scales[n]) if isinstance(own, float) else own for n, own in values.items()}

    return point.but(**tidy(point.model_dump()) | {"parameters": tidy(dict(point.parameters))})


class Aliases:
    def __init__(self, results: Results, inputs: Mapping[str, Any]) -> None:
        runs = results.runs.drop_duplicates("point")
        stored = set(runs["reward"])
        self.labels = {
            label: old
            for label, term in inputs.items()
            if isinstance(term, UserTerm) and label not in stored
            for old in sorted(stored)
            if term.had_label(old, results.path / "inputs" / digest(old.encode()))
        }
        floats = runs[setting_columns(runs)].select_dtypes(float).fillna(0)
        scales = floats.abs().max().to_dict()
        odd = runs["run"][(floats.map(lambda own: own != float(f"{own:.10g}"))).any(axis=1)]
        twins = {_tidied(point, scales): point for point in map(results.settings, odd)}
        self._points = {tidy: point for tidy, point in twins.items() if tidy.id not in set(runs["point"])}

    def __call__(self, run: Run) -> Run:
        point = run.settings
        if point.reward in self.labels:
            point = point.but(reward=self.labels[point.reward])
        return Run(self._points.get(point, point) if self._points else point, run.seed)
