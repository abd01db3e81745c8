"""The files of one finished stack: a few Parquet tables, and their checksums.

Workers encode them, so that the driver only has bytes to write.
"""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spgg.errors import SpggError
from spgg.model.settings import digest
from spgg.stacks.record import History
from spgg.stacks.stack import Stack

FORMAT = 2
INDEX = "trial.json"
OUTCOMES = tuple(
    "final_cooperation late_cooperation peak_cooperation peak_step final_payoff converged_step settled_step".split()
)
# The columns of a run that are not settings.
RECORDED = ("seed", *OUTCOMES, "run", "point", "device", "node")
SETTLED = 0.02


class DamagedError(SpggError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is damaged or missing. Run the sweep again, which recomputes its runs.")
        self.path = path


def _late(series: np.ndarray) -> np.ndarray:
    return series[:, -max((series.shape[1] - 1) // 10, 1) :].mean(axis=1)


def _settling(curve: np.ndarray, late: np.ndarray) -> np.ndarray:
    """The first step from which the curve stays near its late mean."""
    return ((np.abs(curve - late[:, None]) > SETTLED) * np.arange(1, curve.shape[1] + 1)).max(axis=1)


def settled_step(cooperation: np.ndarray) -> np.ndarray:
    """Judges the mean from each step t to 1.5·t, so noise fades as a run goes on. steps + 1 if it is still moving."""
    length = cooperation.shape[1]
    first = np.arange(max(int(0.8 * length), 1))
    last = np.minimum(first * 3 // 2 + 1, length)
    sums = np.pad(cooperation.cumsum(axis=1), ((0, 0), (1, 0)))
    steps = _settling((sums[:, last] - sums[:, first]) / (last - first), _late(cooperation))
    return np.where(steps < len(first), steps, length)


def outcomes(cooperation: np.ndarray, payoff: np.ndarray) -> dict[str, np.ndarray]:
    late, peak = _late(cooperation), cooperation[:, 1:].argmax(axis=1) + 1
    values = cooperation[:, -1], late, cooperation[:, 1:].max(axis=1), peak, payoff[:, -1].astype(float)
    return dict(zip(OUTCOMES, (*values, _settling(cooperation, late), settled_step(cooperation)), strict=True))


def _lists(rows: np.ndarray) -> pa.Array:
    return pa.FixedSizeListArray.from_arrays(pa.array(rows.ravel()), rows.shape[1])


def _parquet(table: pa.Table) -> bytes:
    words = [field.name for field in table.schema if pa.types.is_string(field.type) or field.name == "run"]
    floats = [field.name for field in table.schema if pa.types.is_floating(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(
        table, sink, compression="zstd", use_dictionary=words, use_byte_stream_split=floats, write_statistics=False
    )
    return sink.getvalue().to_pybytes()


def encode(
    stack: Stack, history: History, policies: Mapping[str, np.ndarray], device: str, node: str
) -> dict[str, bytes]:
    """By file name. Runs that failed are left out."""
    good = [index for index in range(len(stack)) if index not in history.failures]
    if not good:
        return {}
    runs = [stack.runs[index] for index in good]
    ids = [run.id for run in runs]
    series = {name: values[good] for name, values in history.series().items()}
    length = series["cooperation"].shape[1]

    rows = pa.Table.from_pylist([settings.columns() | {"seed": seed} for settings, seed in runs]).to_pydict()
    places = {"run": ids, "point": [run.settings.id for run in runs], "device": [device] * len(ids)}
    owner = pa.DictionaryArray.from_arrays(np.repeat(np.arange(len(ids), dtype=np.int32), length), ids)
    steps = np.tile(np.arange(length, dtype=np.int32), len(ids))
    kept = [(run, index, step) for run, index in zip(ids, good, strict=True) for step in sorted(history.snapshots)]
    tables = {
        "runs": rows | outcomes(series["cooperation"], series["payoff"]) | places | {"node": [node] * len(ids)},
        "series": {"run": owner, "step": steps} | {name: values.ravel() for name, values in series.items()},
        "snapshots": {
            "run": [run for run, _, _ in kept],
            "step": [step for _, _, step in kept],
            "bits": [history.snapshots[step][index].tobytes() for _, index, step in kept],
        },
    }
    if policies:
        tables["policies"] = {"run": ids} | {name: _lists(values[good]) for name, values in policies.items()}
    if stack.term and not stack.whole_lattice:  # so that a run can be played again without the user's code
        tables["terms"] = {"run": ids, "values": _lists(stack.tables(stack.term)[good])}
    files = {f"{name}.parquet": _parquet(pa.table(columns)) for name, columns in tables.items()}
    index = {"format": FORMAT, "crc32": {name: zlib.crc32(content) for name, content in files.items()}}
    return files | {INDEX: json.dumps(index).encode()}


def name_of(files: Mapping[str, bytes]) -> str:
    return digest(files["runs.parquet"])


def _checksums(trial: Path) -> dict[str, int]:
    try:
        checksums = dict(json.loads((trial / INDEX).read_bytes())["crc32"])
        if {"runs.parquet", "series.parquet", "snapshots.parquet"} <= checksums.keys():
            return checksums
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        pass
    raise DamagedError(trial / INDEX)


def _content(trial: Path, name: str) -> bytes:
    try:
        expected, content = _checksums(trial).get(name), (trial / name).read_bytes()
    except FileNotFoundError:
        raise DamagedError(trial / name) from None
    except OSError as error:
        raise SpggError(f"Cannot read {error.filename}: {error.strerror}.") from None
    if zlib.crc32(content) != expected:
        raise DamagedError(trial / name)
    return content


def read(trial: Path, table: str, columns: list[str] | None = None) -> pa.Table:
    return pq.ParquetFile(pa.BufferReader(_content(trial, f"{table}.parquet"))).read(columns, use_threads=False)


def read_runs(trial: Path) -> pa.Table:
    """With the outcomes that its release did not yet store."""
    runs = read(trial, "runs")
    if "settled_step" in runs.column_names:
        return runs
    cooperation = read(trial, "series", ["cooperation"])["cooperation"].to_numpy().reshape(len(runs), -1)
    return runs.append_column("settled_step", pa.array(settled_step(cooperation)))


def has(trial: Path, table: str) -> bool:
    return f"{table}.parquet" in _checksums(trial)


def verify(trial: Path) -> None:
    for name in _checksums(trial):
        _content(trial, name)


def trials(folder: Path) -> list[Path]:
    return sorted(path for path in (folder / "trials").glob("[0-9a-f]" * 12) if path.is_dir())
