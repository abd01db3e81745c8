"""Reading a result folder. Nothing in it is unpickled, and none of its code is run."""

import os
import zipfile
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from spgg.errors import SpggError, suggest
from spgg.model import settings as declared
from spgg.model.graphs import Graph, States
from spgg.model.settings import FIELDS, Run, Settings, digest
from spgg.model.user_networks import UserNetwork
from spgg.model.values import all_meant, finite_number, meant, split
from spgg.stacks.record import SERIES
from spgg.stacks.stack import graph_of
from spgg.store import columns, manifest, trial_files
from spgg.store.folder import MISSING
from spgg.store.trial_files import RECORDED

# One run's id, several, or rows of `Results.runs`.
Runs: TypeAlias = str | Iterable[str] | pd.DataFrame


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
        parameters = {name for table in tables for name in table.column_names[: table.column_names.index("seed")]}
        self._parameters = sorted(parameters - FIELDS.keys())
        order = [*FIELDS, *self._parameters]
        late = sorted(set(runs.columns) - {*order, *RECORDED})
        self.recorded = [name.removeprefix("late_") for name in late]  # the user's own series
        runs = runs.reindex(columns=[*order, *RECORDED, *late]).drop_duplicates("run")
        # `runs`, under the names that spgg uses itself.
        self.table: pd.DataFrame = runs.sort_values([*order, "seed"], ignore_index=True)
        self.runs = columns.public(self.table)
        self._networks: dict[str, UserNetwork] = {}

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
        names = ["run", "settings", "seed", "reason"]
        try:
            table = pd.read_csv(self.path / MISSING, dtype=str)[names]
        except FileNotFoundError:
            return pd.DataFrame(columns=names)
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
        return self.table.set_index("run")

    def settings(self, run: str) -> Settings:
        return declared.from_columns(self._rows.loc[self._ids(run)[0]].to_dict(), self._parameters)

    def run(self, run: str) -> Run:
        return Run(self.settings(run), int(self._rows.loc[run, "seed"]))

    def copies(self, label: str) -> Path:
        """Where the files behind a start, a network, a function or a warm start are kept."""
        return self.path / "inputs" / digest(label.encode())

    def inputs(self, run: str) -> dict[str, Any]:
        """The run's network, if it was the user's own."""
        settings = self.settings(run)
        if settings.topology.is_lattice or settings.topology.generator:
            return {}
        if settings.graph not in self._networks:
            file = self.copies(settings.graph) / "network.npz"
            try:
                self._networks[settings.graph] = UserNetwork.stored(file)
            except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
                raise SpggError(f"{file} is damaged or missing. Run the sweep again, which copies it anew.") from None
        return {settings.graph: self._networks[settings.graph]}

    def graph(self, run: str) -> Graph:
        return graph_of(self.run(run), self.inputs(run))

    def nodes(self, run: str) -> list[Any]:
        """The name of each agent, in the order of a flat snapshot. Only a network of the user's has names."""
        own = self.inputs(run)
        return own.popitem()[1].names if own else list(range(self._rows.loc[run, "nodes"]))

    def edges(self, run: str) -> np.ndarray:
        """[edges, 2] of places in `nodes`."""
        pairs = np.stack(self.graph(run).adjacency().nonzero(), axis=1)
        return pairs[pairs[:, 0] < pairs[:, 1]]

    def _ids(self, runs: Runs | None) -> list[str]:
        runs = self.runs if runs is None else runs
        ids = [runs] if isinstance(runs, str) else list(runs["run"] if isinstance(runs, pd.DataFrame) else runs)
        if unknown := [run for run in ids if run not in self._trials]:
            raise SpggError(f"{self.path} has no run {unknown[0]!r}. Take an id from the column `run`.")
        return ids

    def _tables(
        self, table: str, ids: list[str], names: list[str] | None = None
    ) -> Iterator[tuple[pa.Table, dict[str, int]]]:
        """Each trial's table, and the place in that trial of each run that is wanted from it."""
        wanted: dict[Path, set[str]] = {}
        for run in ids:
            wanted.setdefault(self._trials[run], set()).add(run)
        for trial, own in wanted.items():
            order = trial_files.read(trial, "runs", ["run"])["run"].to_pylist()
            yield trial_files.read(trial, table, names), {run: at for at, run in enumerate(order) if run in own}

    def each_series(self, runs: Runs | None, names: Iterable[str]) -> Iterator[tuple[str, dict[str, np.ndarray]]]:
        """`step` and these series, run by run in the order of storage, so that any number of runs fits in memory."""
        names = ["step", *names]
        for table, places in self._tables("series", self._ids(runs), names):
            steps = table["step"].to_numpy()
            length = int(steps.argmax()) + 1
            stored = {name: table[name].to_numpy().reshape(-1, length) for name in table.column_names}
            absent = np.full(length, np.nan, np.float32)
            for run, place in places.items():
                yield run, {name: stored[name][place] if name in stored else absent for name in names}

    def series(self, runs: Runs | None = None) -> pd.DataFrame:
        """A row per run and stored step."""
        names = [*SERIES, *self.recorded]
        frames = {run: pd.DataFrame({"run": run} | values) for run, values in self.each_series(runs, names)}
        if not frames:
            return pd.DataFrame(columns=["run", "step", *names])
        return pd.concat([frames[run] for run in self._ids(runs)], ignore_index=True).astype({"step": int})

    def snapshots(self, run: str) -> dict[int, np.ndarray]:
        """One run's strategies by step: L×L for a lattice, and flat for a network. 1 cooperates."""
        settings, agents = self.settings(run), self._rows.loc[run, "nodes"]
        shape = (settings.size,) * 2 if settings.topology.is_lattice else (agents,)
        table = trial_files.read(self._trials[run], "snapshots").to_pydict()
        return {
            step: np.unpackbits(np.frombuffer(bits, np.uint8), count=agents).reshape(shape)
            for owner, step, bits in zip(table["run"], table["step"], table["bits"], strict=True)
            if owner == run
        }

    def lists(self, runs: Runs | None, table: str, column: str) -> dict[str, np.ndarray]:
        """A column of one of the tables that only some runs have: policies, terms or degrees."""
        ids = self._ids(runs)
        trials = {trial for trial in {self._trials[run] for run in ids} if trial_files.has(trial, table)}
        found = {}
        for own, places in self._tables(table, [run for run in ids if self._trials[run] in trials], [column]):
            if column in own.column_names:
                found.update({run: own[column][place].values.to_numpy().copy() for run, place in places.items()})
        return {run: found[run] for run in ids if run in found}

    def term_table(self, run: str) -> np.ndarray | None:
        """The value of the run's own local reward term in each state, if it had one."""
        return self.lists(run, "terms", "values").get(run)

    def weights(self, runs: Runs | None = None) -> dict[str, np.ndarray]:
        """Each run's final network, flat. Only the learners have one."""
        return self.lists(runs, "policies", "weights")

    def policies(self, runs: Runs | None = None) -> pd.DataFrame:
        """The final chance of cooperating, by run, own strategy, cooperating neighbours and degree."""
        probabilities, degrees = (self.lists(runs, "policies", column) for column in ("chances", "degrees"))
        states = [States.of(degrees.get(run, [4])) for run in probabilities]  # format 1 had the square lattice alone
        strategy, neighbours, degree = np.concatenate([np.empty((3, 0), int), *states], axis=1)
        owner, chance = (
            np.repeat(list(probabilities), [len(own) for own in probabilities.values()]),
            np.concatenate([[], *probabilities.values()]),
        )
        return pd.DataFrame(
            {"run": owner, "strategy": strategy, "neighbours": neighbours, "chance": chance, "degree": degree}
        )


def load(path: str | os.PathLike[str]) -> Results:
    """Open a result folder."""
    return Results(Path(path).expanduser())
