"""The files of one finished stack: a few Parquet tables, and their checksums.

Workers encode them, so that the driver only has bytes to write.
"""

import json
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from spgg.errors import SpggError
from spgg.model.graphs import Graph
from spgg.model.settings import digest
from spgg.stacks import outcomes
from spgg.stacks.record import History
from spgg.stacks.stack import Stack
from spgg.store import migrations

FORMAT = 3
INDEX = "trial.json"
# The columns of a run that follow its settings, before those that the user recorded.
RECORDED = ("seed", *outcomes.OUTCOMES, "nodes", "edges", "run", "point", "device", "node")


class DamagedError(SpggError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is damaged or missing. Run the sweep again, which recomputes its runs.")
        self.path = path


def _lists(rows: Sequence[np.ndarray]) -> pa.Array:
    return pa.ListArray.from_arrays(np.cumsum([0, *map(len, rows)], dtype=np.int32), np.concatenate(rows))


def _by_degree(graph: Graph, bits: np.ndarray) -> dict[str, np.ndarray]:
    cooperators = np.bincount(graph.degrees, np.unpackbits(bits, count=graph.agents)).astype(np.int32)
    degrees = graph.distinct_degrees
    return {"degree": degrees, "agents": np.bincount(graph.degrees)[degrees], "cooperators": cooperators[degrees]}


def _parquet(table: pa.Table) -> bytes:
    words = [field.name for field in table.schema if pa.types.is_string(field.type) or field.name == "run"]
    floats = [field.name for field in table.schema if pa.types.is_floating(field.type)]
    sink = pa.BufferOutputStream()
    pq.write_table(
        table, sink, compression="zstd", use_dictionary=words, use_byte_stream_split=floats, write_statistics=False
    )
    return sink.getvalue().to_pybytes()


def encode(stack: Stack, history: History, policies: Mapping[str, Any], device: str, node: str) -> dict[str, bytes]:
    """By file name. Runs that failed are left out."""
    good = [index for index in range(len(stack)) if index not in history.failures]
    if not good:
        return {}
    runs, graphs = [stack.runs[index] for index in good], [stack.graphs[index] for index in good]
    ids = [run.id for run in runs]
    series = {name: values[good] for name, values in history.series().items()}

    rows = pa.Table.from_pylist([settings.columns() | {"seed": seed} for settings, seed in runs]).to_pydict()
    share = max(2**20 // history.length, 1)  # a few long runs at a time
    parts = [
        outcomes.of(history.cooperation()[good[first : first + share]], series["payoff"][first : first + share])
        for first in range(0, len(good), share)
    ]
    rows |= {name: np.concatenate([part[name] for part in parts]) for name in outcomes.OUTCOMES}
    rows |= {"nodes": [graph.agents for graph in graphs], "edges": [graph.edges for graph in graphs]}
    rows |= {
        "run": ids,
        "point": [run.settings.id for run in runs],
        "device": [device] * len(ids),
        "node": [node] * len(ids),
    }
    rows |= {f"late_{name}": values[good] for name, values in history.late_means().items()}
    owner = pa.DictionaryArray.from_arrays(np.repeat(np.arange(len(ids), dtype=np.int32), len(history.steps)), ids)
    steps = np.tile(history.steps.astype(np.int32), len(ids))
    kept = [
        (r, i, step) for r, i in zip(ids, good, strict=True) for step in sorted(filter(stack.stores, history.snapshots))
    ]
    tables = {
        "runs": rows,
        "series": {"run": owner, "step": steps} | {name: values.ravel() for name, values in series.items()},
        "snapshots": {
            "run": [run for run, _, _ in kept],
            "step": [step for _, _, step in kept],
            "bits": [history.snapshots[step][index].tobytes() for _, index, step in kept],
        },
    }
    if policies:
        tables["policies"] = {"run": ids} | {name: _lists([own[i] for i in good]) for name, own in policies.items()}
    if stack.term and not stack.whole_lattice:  # so that a run can be played again without the user's code
        tables["terms"] = {"run": ids, "values": _lists([stack.tables(index)["custom"] for index in good])}
    if not stack.common.topology.is_lattice:
        last = [_by_degree(stack.graphs[index], history.snapshots[stack.common.steps][index]) for index in good]
        tables["degrees"] = {"run": ids} | {name: _lists([own[name] for own in last]) for name in last[0]}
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
    """The table of runs, in the present format."""
    runs = read(trial, "runs")
    version = json.loads((trial / INDEX).read_bytes()).get("format", 1)
    return migrations.runs_table(
        runs, version, lambda: read(trial, "series", ["cooperation"])["cooperation"].to_numpy()
    )


def has(trial: Path, table: str) -> bool:
    return f"{table}.parquet" in _checksums(trial)


def verify(trial: Path) -> None:
    for name in _checksums(trial):
        _content(trial, name)


def trials(folder: Path) -> list[Path]:
    return sorted(path for path in (folder / "trials").glob("[0-9a-f]" * 12) if path.is_dir())
