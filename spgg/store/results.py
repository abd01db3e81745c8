"""Reading a result folder. Nothing in it is unpickled, and none of its code is run."""

import os
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from spgg.errors import SpggError, suggest
from spgg.model import codes as nb
from spgg.model import settings as declared
from spgg.model.catalogue import LEARNERS
from spgg.model.settings import DEFAULTS, FIELDS, Settings
from spgg.model.values import all_meant, finite_number, meant, split
from spgg.stacks.record import SERIES
from spgg.store import manifest, trial_files
from spgg.store.folder import MISSING
from spgg.store.trial_files import RECORDED

# One run's id, several, or rows of `Results.runs`.
Runs: TypeAlias = str | Iterable[str] | pd.DataFrame


def setting_columns(runs: pd.DataFrame) -> list[str]:
    """The built-in settings, then the parameters of users' terms."""
    return [name for name in runs.columns if name not in RECORDED]


def varying(runs: pd.DataFrame) -> list[str]:
    """The settings that tell these grid points apart, without those that merely follow from the algorithm."""
    points = runs.drop_duplicates("point")
    names = [name for name in setting_columns(runs) if points[name].nunique(dropna=False) > 1]
    within = points.groupby("algorithm")
    return [name for name in names if name == "algorithm" or within[name].nunique(dropna=False).max() > 1]


class Results:
    """The runs of a folder. Time series, snapshots and policies are read when asked for."""

    def __init__(self, path: Path) -> None:
        found = manifest.read(path) if path.is_dir() else None
        if found is None:
            raise SpggError(f"{path} is not a result folder. Give the folder that a sweep wrote (its --out).")
        self.path, self.manifest = path, found
        self._trials: dict[str, Path] = {}
        tables = []
        for trial in trial_files.trials(path):
            tables.append(trial_files.read_runs(trial))
            self._trials.update(dict.fromkeys(tables[-1]["run"].to_pylist(), trial))
        runs = pa.concat_tables(tables, promote_options="default").to_pandas() if tables else pd.DataFrame()
        # A setting that is newer than the folder had its default.
        runs = runs.assign(**{name: DEFAULTS[name] for name in FIELDS if name not in runs})
        self._parameters = sorted(set(runs.columns) - {*FIELDS, *RECORDED})
        order = [*FIELDS, *self._parameters]
        runs = runs.reindex(columns=[*order, *RECORDED]).drop_duplicates("run")
        self.runs: pd.DataFrame = runs.sort_values([*order, "seed"], ignore_index=True)

    def __repr__(self) -> str:
        return f"<Results of {len(self.runs):,} runs in {self.path}>"

    @cached_property
    def summary(self) -> pd.DataFrame:
        """`summary.csv`: a row per grid point."""
        if not (self.path / "summary.csv").exists():
            raise SpggError(f"{self.path} has no summary.csv yet. Run `spgg report` on it.")
        return pd.read_csv(self.path / "summary.csv", dtype={"point": str}, float_precision="round_trip")

    @cached_property
    def missing(self) -> pd.DataFrame:
        """The runs that the last sweep asked for and did not finish, each with its reason."""
        columns = ["run", "settings", "seed", "reason"]
        try:
            table = pd.read_csv(self.path / MISSING, dtype=str)[columns]
        except FileNotFoundError:
            return pd.DataFrame(columns=columns)
        except (ValueError, KeyError):
            raise trial_files.DamagedError(self.path / MISSING) from None
        return table[~table["run"].isin(list(self._trials))]

    def select(self, **values: Any) -> pd.DataFrame:
        """The rows of `runs` with these values. Each may be one value, a list or a range."""
        chosen = self.runs
        for name, given in values.items():
            if name not in chosen:
                raise SpggError(f"The runs have no column {name!r}. {suggest(name, chosen.columns)}")
            if pd.api.types.is_numeric_dtype(chosen[name]):
                asked = [finite_number(name, item) for item in split(name, given)]
                short = {*asked, *all_meant(asked)}
                wanted: list[Any] = [own for own in chosen[name].unique().tolist() if {own, meant(own)} & short]
            else:
                wanted = [given, *given.split(",")] if isinstance(given, str) else list(given)
            chosen = chosen[chosen[name].isin(wanted)]
        return chosen

    @cached_property
    def _rows(self) -> pd.DataFrame:
        return self.runs.set_index("run")

    def settings(self, run: str) -> Settings:
        return declared.from_columns(self._rows.loc[self._ids(run)[0]].to_dict(), self._parameters)

    def _ids(self, runs: Runs | None) -> list[str]:
        runs = self.runs if runs is None else runs
        ids = [runs] if isinstance(runs, str) else list(runs["run"] if isinstance(runs, pd.DataFrame) else runs)
        if unknown := [run for run in ids if run not in self._trials]:
            raise SpggError(f"{self.path} has no run {unknown[0]!r}. Take an id from the column `run`.")
        return ids

    def _tables(
        self, table: str, ids: list[str], columns: list[str] | None = None
    ) -> Iterator[tuple[pa.Table, dict[str, int]]]:
        """Each trial's table, and the place in that trial of each run that is wanted from it."""
        wanted: dict[Path, set[str]] = {}
        for run in ids:
            wanted.setdefault(self._trials[run], set()).add(run)
        for trial, own in wanted.items():
            order = trial_files.read(trial, "runs", ["run"])["run"].to_pylist()
            yield trial_files.read(trial, table, columns), {run: at for at, run in enumerate(order) if run in own}

    def each_series(self, runs: Runs | None, names: Iterable[str]) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
        """Run by run, in the order of storage, so that any number of runs fits in memory."""
        names = list(names)
        for table, places in self._tables("series", self._ids(runs), ["step", *names]):
            length = table["step"][-1].as_py() + 1
            columns = {name: table[name].to_numpy().reshape(-1, length) for name in names}
            for run, place in places.items():
                yield run, {name: values[place] for name, values in columns.items()}

    def series(self, runs: Runs | None = None) -> pd.DataFrame:
        """A row per run and step."""
        frames = {
            run: pd.DataFrame({"run": run, "step": np.arange(len(values["cooperation"]))} | values)
            for run, values in self.each_series(runs, SERIES)
        }
        if not frames:
            return pd.DataFrame(columns=["run", "step", *SERIES])
        return pd.concat([frames[run] for run in self._ids(runs)], ignore_index=True)

    def snapshots(self, run: str) -> dict[int, np.ndarray]:
        """One run's L×L lattices by step. 1 cooperates."""
        size = self.settings(run).size
        table = trial_files.read(self._trials[run], "snapshots").to_pydict()
        return {
            step: np.unpackbits(np.frombuffer(bits, np.uint8), count=size * size).reshape(size, size)
            for owner, step, bits in zip(table["run"], table["step"], table["bits"], strict=True)
            if owner == run
        }

    def term_table(self, run: str) -> np.ndarray | None:
        """The value of the run's own local reward term in each state, if it had one."""
        trial = self._trials[self._ids(run)[0]]
        if not trial_files.has(trial, "terms"):
            return None
        table = trial_files.read(trial, "terms").to_pydict()
        return np.array(table["values"][table["run"].index(run)])

    def _policy_column(self, runs: Runs | None, column: str) -> dict[str, np.ndarray]:
        ids = self._ids(runs)
        learners = [run for run, a in zip(ids, self._rows.loc[ids, "algorithm"], strict=True) if a in LEARNERS]
        found = {}
        for table, places in self._tables("policies", learners, [column]):
            rows = table[column].combine_chunks().flatten().to_numpy().reshape(len(table), -1)
            found.update({run: rows[place].copy() for run, place in places.items()})
        return {run: found[run] for run in learners}

    def weights(self, runs: Runs | None = None) -> dict[str, np.ndarray]:
        """Each run's final network, flat. Baselines have none."""
        return self._policy_column(runs, "weights")

    def policies(self, runs: Runs | None = None) -> pd.DataFrame:
        """The final chance of cooperating, by run, own strategy and cooperating neighbours."""
        chances = self._policy_column(runs, "chances")
        return pd.DataFrame(
            {
                "run": np.repeat(list(chances), nb.STATES),
                "strategy": np.tile(nb.STATE_STRATEGY, len(chances)),
                "neighbours": np.tile(nb.STATE_NEIGHBOURS, len(chances)),
                "chance": np.ravel(list(chances.values())),
            }
        )


def load(path: str | os.PathLike[str]) -> Results:
    """Open a result folder."""
    return Results(Path(path).expanduser())
