"""A set of runs that belong in the same figures and tables."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from spgg.model import catalogue
from spgg.model.games import GAMES
from spgg.model.settings import defaults_for
from spgg.store.columns import setting_columns, varying
from spgg.store.results import Results

from . import labels
from .claims import Verdict
from .comparisons import comparisons
from .crossings import crossings
from .summary import settings_of, summarise

FEW_POINTS = 8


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
        return self.summary.sort_values("algorithm", key=lambda names: names.map(catalogue.rank), kind="stable")

    @cached_property
    def crossings(self) -> pd.DataFrame:
        return crossings(self.points, self.along)

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        return comparisons(self.runs, self.along)

    @cached_property
    def varying(self) -> list[str]:
        return varying(self.summary, setting_columns(self.runs))

    @cached_property
    def axes(self) -> list[str]:
        """The numeric settings with three values or more: the game's main one first, then by their number of values."""
        counts = {n: self.summary[n].nunique() for n in self.varying if pd.api.types.is_numeric_dtype(self.summary[n])}
        return sorted(
            (name for name in counts if counts[name] >= 3), key=lambda name: (name != self.main, -counts[name])
        )

    @cached_property
    def main(self) -> str:
        return GAMES[self.runs["game"].iloc[0]].main if len(self.runs) else "r"

    @cached_property
    def along(self) -> str:
        """The setting that curves are drawn along."""
        return self.main if self.main in self.varying or not self.axes else self.axes[0]

    def fixed(self) -> str:
        """What all the runs have in common: the main settings, and any other that is not at its default."""
        first = self.summary.iloc[0]
        main = ("algorithm", self.main, "size", "agents", "degree", "steps", "start", "own_group_weight")
        usual = defaults_for({"algorithm": first["algorithm"]}) | {"graph": "square", "game": "public-goods"}
        common = [n for n in settings_of(self.summary) if self.summary[n].nunique(dropna=False) == 1]
        shown = [n for n in common if n in main or first[n] != usual.get(n) or (n == "punishment" and first[n])]
        return labels.point({name: first[name] for name in shown}, first)

    def runs_of(self, point: str) -> pd.DataFrame:
        return self.runs[self.runs["point"] == point]


def by_game(whole: View) -> list[View]:
    """Games with different main settings share no axis, so they get a view each."""
    parts = [own for _, own in whole.runs.groupby(whole.runs["game"].map(lambda game: GAMES[game].main))]
    titles = [", ".join(own["game"].unique()) for own in parts]
    views = [
        View(whole.results, own, title, title.replace(", ", "-")) for own, title in zip(parts, titles, strict=True)
    ]
    return [whole] if len(views) == 1 else views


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
        return by_game(whole)
    return views if listed.all() else [*views, View(results, runs[~listed], "Other runs", "other")]


@dataclass
class Report:
    whole: View
    thresholds: pd.DataFrame
    verdicts: list[Verdict]
    warnings: list[str]
    main_figures: list[Path] = field(default_factory=list)  # if they were drawn anew
