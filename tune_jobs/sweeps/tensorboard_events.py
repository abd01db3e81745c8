"""TensorBoard's file format."""

import io
import math
import struct
import time
from typing import Any

import google_crc32c
import numpy as np
from PIL import Image
from tensorboard.compat.proto.event_pb2 import Event, SessionLog
from tensorboard.plugins.hparams import plugin_data_pb2

from spgg.model import settings as declared
from spgg.model.settings import Settings
from spgg.stacks.news import Curves
from spgg.stacks.record import GAME_SERIES, SERIES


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


def opening() -> bytes:
    # START makes an open TensorBoard drop what it has read from this run's earlier file.
    start = Event(step=0, session_log=SessionLog(status=SessionLog.START))
    return _record(Event(file_version="brain.Event:2")) + _record(start)


def settings(point: Settings) -> bytes:
    info = plugin_data_pb2.SessionStartInfo(group_name=point.id, start_time_secs=time.time())
    for name, value in (values := point.columns()).items():
        if declared.applies(name, values):
            setattr(info.hparams[name], "string_value" if isinstance(value, str) else "number_value", value)
    described = Event()
    # By hand, since the plugin's own helpers import a stand-in for TensorFlow, and boto3 with it.
    data = plugin_data_pb2.HParamsPluginData(session_start_info=info).SerializeToString()
    described.summary.value.add(
        tag="_hparams_/session_start_info",
        metadata={"plugin_data": {"plugin_name": "hparams", "content": data}},
        tensor={"dtype": "DT_FLOAT", "tensor_shape": {"dim": [{"size": 0}]}},
    )
    return _record(described)


def scalars(curves: Curves) -> bytes:
    records, tags = [], list(map(_tag, curves.means))
    for step, values in zip(curves.steps.tolist(), np.transpose(list(curves.means.values())).tolist(), strict=True):
        event = Event(step=step)
        add = event.summary.value.add
        for tag, value in zip(tags, values, strict=True):
            if not math.isnan(value):
                add(tag=tag, simple_value=value)
        records.append(_record(event))
    return b"".join(records)


def image(tag: str, step: int, png: bytes) -> bytes:
    event, (width, height) = Event(step=step), Image.open(io.BytesIO(png)).size
    event.summary.value.add(tag=tag, image={"width": width, "height": height, "encoded_image_string": png})
    return _record(event)


def lattice(step: int, cells: np.ndarray) -> bytes:
    """In the report's colours for cooperators and defectors, since white would vanish on the page."""
    picture, png = Image.fromarray(np.kron(cells, np.ones((max(300 // len(cells), 1),) * 2, np.uint8))), io.BytesIO()
    picture.putpalette(bytes.fromhex("D55E00 0072B2"))
    picture.save(png, "PNG", compress_level=1)
    return image("lattice/blue cooperates", step, png.getvalue())
