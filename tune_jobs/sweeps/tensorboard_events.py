"""TensorBoard's file format. Each public function returns bytes that can be appended to an event file."""

import io
import math
import struct
import time
from collections.abc import Sequence
from typing import Any

import google_crc32c
import numpy as np
from PIL import Image
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.plugins.hparams import plugin_data_pb2

from spgg.model.colours import STRATEGY_COLOURS
from spgg.model.names import public_name
from spgg.model.settings import Settings, applies
from spgg.model.world import DEGREE_SERIES
from spgg.stacks.progress import Curves
from spgg.stacks.record import GAME_SERIES, SERIES

PALETTE = tuple(STRATEGY_COLOURS.values())
_PICTURE_PIXELS = 300


def _checksum(content: bytes) -> bytes:
    """Return the masked CRC-32C that the TFRecord format asks for: rotated right by 15 bits, plus a constant."""
    crc = google_crc32c.value(content)
    rotated = crc >> 15 | crc << 17
    return struct.pack("<I", (rotated + 0xA282EAD8) & 0xFFFFFFFF)


def _record(event: Any) -> bytes:
    """Frame an event as a TFRecord. TensorBoard's writer computes checksums in Python, which takes seconds."""
    event.wall_time = time.time()
    content = event.SerializeToString()
    length = struct.pack("<Q", len(content))
    return length + _checksum(length) + content + _checksum(content)


def opening() -> bytes:
    """Return the start of a file. It makes an open TensorBoard drop what it read from the run's earlier file."""
    start = Event(step=0, session_log=SessionLog(status=SessionLog.START))
    return _record(Event(file_version="brain.Event:2")) + _record(start)


def settings(point: Settings) -> bytes:
    """Return a grid point's settings, for the HPARAMS tab.

    The event is built here because the plugin's helpers import a stand-in for TensorFlow, and boto3 with it.
    """
    session = plugin_data_pb2.SessionStartInfo(group_name=point.id, start_time_secs=time.time())
    values = point.columns()
    parameters = {parameter for parameter, _ in point.parameters}
    for column, value in values.items():
        if not applies(column, values):
            continue
        name = public_name(column, parameters)
        if isinstance(value, str):
            session.hparams[name].string_value = value
        else:
            session.hparams[name].number_value = value
    content = plugin_data_pb2.HParamsPluginData(session_start_info=session).SerializeToString()
    event = Event()
    event.summary.value.add(
        tag="_hparams_/session_start_info",
        metadata={"plugin_data": {"plugin_name": "hparams", "content": content}},
        tensor={"dtype": "DT_FLOAT", "tensor_shape": {"dim": [{"size": 0}]}},
    )
    return _record(event)


def _tag(series: str, point: Settings) -> str:
    """Return a series' name in TensorBoard, which groups its charts by the part before the slash."""
    if series in GAME_SERIES:
        return f"game/{series}"
    if series in SERIES:
        return f"learner/{series}"
    if point.game_info.is_function and series in point.game_info.strategies:
        return f"strategies/{series}"
    if series in DEGREE_SERIES:
        return f"graph/{series}"
    return f"own/{series}"


def scalars(point: Settings, curves: Curves) -> bytes:
    """Return an event for each step of a grid point's curves. Values that were not measured are left out."""
    tags = [_tag(series, point) for series in curves.means]
    values_by_step = np.transpose(list(curves.means.values())).tolist()
    records = []
    for step, values in zip(curves.steps.tolist(), values_by_step, strict=True):
        event = Event(step=step)
        for tag, value in zip(tags, values, strict=True):
            if not math.isnan(value):
                event.summary.value.add(tag=tag, simple_value=value)
        records.append(_record(event))
    return b"".join(records)


def image(tag: str, step: int, png: bytes) -> bytes:
    """Return a PNG file as an event."""
    width, height = Image.open(io.BytesIO(png)).size
    event = Event(step=step)
    event.summary.value.add(tag=tag, image={"width": width, "height": height, "encoded_image_string": png})
    return _record(event)


def snapshot(tag: str, step: int, strategies: np.ndarray, palette: Sequence[str] = PALETTE) -> bytes:
    """Return a square array of strategy numbers as a picture. `palette` has a colour "#RRGGBB" for each number."""
    pixels_per_cell = max(_PICTURE_PIXELS // len(strategies), 1)
    pixels = strategies.astype(np.uint8).repeat(pixels_per_cell, axis=0).repeat(pixels_per_cell, axis=1)
    picture = Image.fromarray(pixels)
    picture.putpalette(b"".join(bytes.fromhex(colour.removeprefix("#")) for colour in palette))
    png = io.BytesIO()
    picture.save(png, "PNG", compress_level=1)
    return image(tag, step, png.getvalue())
