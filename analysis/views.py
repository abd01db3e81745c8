"""A set of runs that belong in the same figures and tables."""

from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from spgg.model.catalogue import ALGORITHMS
from spgg.model.settings import applies, defaults_for
from spgg.store.results import Results, varying

from . import labels
from .comparisons import comparisons
from .crossings import crossings
from .summary import settings_of, summarise


@dataclass
class View:
    results: Results
    runs: pd.DataFrame
    title: str = "Results"
    name: str = ""  # begins the names of its files

    @cached_property
    def summary(self) -> pd.DataFrame:
        return summarise(self.runs)

    @cached_property
    def points(self) -> pd.DataFrame:
        """The summary, with the algorithms in the paper's order."""
        return self.summary.sort_values("algorithm", key=lambda names: names.map(list(ALGORITHMS).index), kind="stable")

    @cached_property
    def crossings(self) -> pd.DataFrame:
        return crossings(self.points)

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        return comparisons(self.runs)

    @cached_property
    def varying(self) -> list[str]:
        return varying(self.runs)

    @cached_property
    def axes(self) -> list[str]:
        """The numeric settings with three values or more: r first, then by their number of values."""
        counts = {n: self.summary[n].nunique() for n in self.varying if pd.api.types.is_numeric_dtype(self.summary[n])}
        return sorted((name for name in counts if counts[name] >= 3), key=lambda name: (name != "r", -counts[name]))

    def fixed(self) -> str:
        """What all the runs have in common: the main settings, and any other that is not at its default."""
        first = self.summary.iloc[0]
        main, usual = ("algorithm", "r", "size", "steps", "start", "own_group_weight"), defaults_for(first["algorithm"])
        common = [n for n in settings_of(self.summary) if self.summary[n].nunique(dropna=False) == 1]
        shown = [n for n in common if n in main or first[n] != usual.get(n) or (n == "punishment" and first[n])]
        return labels.point({name: first[name] for name in shown if applies(name, first["algorithm"])})

    def runs_of(self, point: str) -> pd.DataFrame:
        return self.runs[self.runs["point"] == point]


def sections(whole: View) -> list[View]:
    """One view for each study that `spgg reproduce` recorded, and one for any other runs."""
    results, runs = whole.results, whole.runs
    sweeps = [sweep for sweep in results.manifest["sweeps"] if "sections" in sweep]
    views, listed = [], pd.Series(False, runs.index)
    for section in sweeps[-1]["sections"] if sweeps else []:
        member = runs["point"].isin(section["points"]) & runs["seed"].between(*section["seeds"])
        listed |= member
        if member.any() and section["title"]:
            views.append(View(results, runs[member], section["title"], section["name"]))
    if not listed.any():
        return [whole] if len(runs) else []
    return views if listed.all() else [*views, View(results, runs[~listed], "Other runs", "other")]
