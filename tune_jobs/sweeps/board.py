"""TensorBoard events: one named run per grid point, with its mean over the seeds against lattice steps.

Tune's own logger would write one anonymous run per stack, and its hyperparameters only at the end.
"""

import json
import math
import re
import struct
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import google_crc32c
import numpy as np
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.plugins.hparams import metadata, plugin_data_pb2

from spgg.model import settings as declared
from spgg.model.settings import Settings
from spgg.stacks.news import Curves
from spgg.stacks.record import GAME_SERIES, SERIES, watched_steps
from spgg.store.files import write_atomically, writing
from spgg.store.results import Results

# TensorBoard's page crawls beyond this many runs.
MOST_POINTS = 2000


def _tag(name: str) -> str:
    return f"{'game' if name in GAME_SERIES else 'learner' if name in SERIES else 'own'}/{name}"


def _masked(content: bytes) -> bytes:
    crc = google_crc32c.value(content)
    return struct.pack("<I", ((crc >> 15 | crc << 17) + 0xA282EAD8) & 0xFFFFFFFF)


def _record(event: Any) -> bytes:
    """TFRecord framing. TensorBoard's writer computes these checksums in Python, which takes seconds for a grid."""
    event.wall_time = time.time()
    content = event.SerializeToString()
    length = struct.pack("<Q", len(content))
    return length + _masked(length) + content + _masked(content)


def _header(point: Settings) -> bytes:
    info = plugin_data_pb2.SessionStartInfo(group_name=point.id, start_time_secs=time.time())
    for name, value in (values := point.columns()).items():
        if declared.applies(name, values):
            setattr(info.hparams[name], "string_value" if isinstance(value, str) else "number_value", value)
    described = Event()
    data = metadata.create_summary_metadata(plugin_data_pb2.HParamsPluginData(session_start_info=info))
    described.summary.value.add(tag=metadata.SESSION_START_INFO_TAG, metadata=data, tensor=metadata.NULL_TENSOR)
    # START makes an open TensorBoard drop what it has read from this point's earlier file.
    start = Event(step=0, session_log=SessionLog(status=SessionLog.START))
    return b"".join(map(_record, [Event(file_version="brain.Event:2"), start, described]))


def _scalars(curves: Curves) -> bytes:
    records, tags = [], list(map(_tag, curves.means))
    for step, values in zip(curves.steps.tolist(), np.transpose(list(curves.means.values())).tolist(), strict=True):
        event = Event(step=step)
        add = event.summary.value.add
        for tag, value in zip(tags, values, strict=True):
            if not math.isnan(value):
                add(tag=tag, simple_value=value)
        records.append(_record(event))
    return b"".join(records)


def run_name(point: Settings) -> str:
    """Users' file names are part of a description, so the name is reduced to characters that any disk takes."""
    described = point.describe()
    name = re.sub(r"[^\w=.+ -]", "_", described, flags=re.ASCII)
    return name if name == described and len(name) <= 150 else f"{name[:150]} {point.id}"


class Board:
    def __init__(self, folder: Path) -> None:
        self.path = folder / "tensorboard"
        try:  # by grid point: the number of runs behind its finished curves, or 0
            self._runs: dict[str, int] = dict(json.loads((self.path / "points.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            self._runs = {}
        self._live: dict[str, tuple[int, Path, int]] = {}  # the trial that feeds a point, its file and last step

    def _begin(self, point: Settings) -> Path | None:
        if point.id not in self._runs and len(self._runs) >= MOST_POINTS:
            return None
        self._runs[point.id], folder = 0, self.path / run_name(point)
        file = folder / f"events.out.tfevents.{time.time():.6f}.spgg"
        with writing(file):
            folder.mkdir(parents=True, exist_ok=True)
            for old in folder.glob("events.out.tfevents.*.spgg"):
                old.unlink()
            file.write_bytes(_header(point))
        return file

    def _append(self, point: Settings, file: Path, curves: Curves) -> None:
        with writing(file), file.open("ab") as events:
            events.write(_scalars(curves))
        if curves.steps[-1] == point.steps:
            self._runs[point.id] = curves.runs

    def update(self, trial: int, points: Mapping[str, Settings], news: Mapping[str, Curves]) -> None:
        """While a sweep runs, a point shows the seeds of the first trial that reports it."""
        for name, curves in news.items():
            if name not in self._live and (begun := self._begin(points[name])):
                self._live[name] = trial, begun, -1
            owner, file, last = self._live.get(name, (None, self.path, 0))
            fresh = curves.steps > last  # a trial that is tried again repeats itself
            if owner == trial and fresh.any():
                means = {series: values[fresh] for series, values in curves.means.items()}
                self._append(points[name], file, Curves(curves.runs, curves.steps[fresh], means))
                self._live[name] = trial, file, curves.steps[-1]

    def finish(self, results: Results, failed: Iterable[str]) -> None:
        """Rewrite each point whose curves do not cover exactly its stored runs."""
        self._runs |= {point: 0 for point in failed if point in self._runs}
        counts = results.runs["point"].value_counts(sort=False)
        stale = [point for point, count in counts.items() if self._runs.get(point, count) != count]
        stale += [point for point in counts.index if point not in self._runs][: MOST_POINTS - len(self._runs)]
        runs = results.runs[results.runs["point"].isin(stale)]
        point_of = dict(zip(runs["run"], runs["point"], strict=True))
        sums: dict[str, Any] = {}
        names = [*SERIES, *results.recorded]
        for run, series in results.each_series(runs, names):
            places = series["step"].searchsorted(watched_steps(series["step"][-1]))
            sums[point_of[run]] = sums.get(point_of[run], 0) + np.stack([series[name][places] for name in names])
        for run in runs.drop_duplicates("point")["run"]:
            point, name = results.settings(run), point_of[run]
            if file := self._begin(point):
                means = dict(zip(names, sums[name] / counts[name], strict=True))
                self._append(point, file, Curves(int(counts[name]), watched_steps(point.steps), means))
        write_atomically(self.path / "points.json", json.dumps(self._runs).encode())
