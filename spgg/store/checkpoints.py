"""A stack in mid-run, as one file of plain arrays. Nothing in it is pickled."""

import io
import json
import os
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import urlparse
from urllib.request import url2pathname

import numpy as np

from spgg import __version__
from spgg.errors import SpggError
from spgg.model.settings import NONE, Run, Settings
from spgg.model.starts import StartFile
from spgg.model.user_networks import UserNetwork
from spgg.stacks.stack import Stack
from spgg.store.files import write_atomically

FORMAT = 2
FILE = "checkpoint.npz"
REBUILD = "A checkpoint holds no code: build the algorithm from your config, then call restore_from_path."


def local_path(place: Any, filesystem: Any = None) -> Path:
    """From a path, a file:// address or Tune's `Checkpoint`."""
    filesystem, name = getattr(place, "filesystem", filesystem), os.fspath(getattr(place, "path", place))
    if name.lower().startswith("file://"):
        name = url2pathname(urlparse(name).path)
    if re.match(r"[\w+.-]{2,}://", name) or getattr(filesystem, "type_name", "local") != "local":
        raise SpggError(f"A checkpoint cannot be at {name}. Use a folder of this machine, and copy it from there.")
    return Path(name).expanduser()


def save(folder: Path, stack: Stack, state: Mapping[str, np.ndarray], details: Mapping[str, Any]) -> None:
    runs = [[settings.model_dump(), seed] for settings, seed in stack.runs]
    header = {"format": FORMAT, "spgg": __version__, "runs": runs, **details}
    if network := stack.inputs.get(stack.common.graph):
        state = {**state, "network": np.frombuffer(network.files["network.npz"], np.uint8)}
    content = io.BytesIO()
    np.savez_compressed(content, header=json.dumps(header), allow_pickle=False, **state)
    write_atomically(folder / FILE, content.getvalue())


def _read(folder: Path) -> tuple[list[Run], dict[str, Any], dict[str, np.ndarray]]:
    try:
        with np.load(folder / FILE) as saved:
            state = dict(saved)
        header = json.loads(str(state.pop("header")))
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise SpggError(f"Cannot read the checkpoint {folder / FILE} ({error}). Use another one.") from None
    if header["format"] > FORMAT:
        raise SpggError(f"{folder} has checkpoint format {header['format']}, newer than {FORMAT}. Upgrade spgg.")
    return [Run(Settings(**settings), seed) for settings, seed in header["runs"]], header, state


def load_state(folder: Path, stack: Stack) -> dict[str, np.ndarray]:
    """Settings may differ from the saved ones, as in a curriculum, but the arrays must fit."""
    runs, _, state = _read(folder)

    def outline(runs: Any) -> str:
        first = runs[0].settings
        graph = f"{first.graph} of size {first.size if first.topology.is_lattice else first.agents}"
        return f"{len(runs)} run(s) on {graph}, with {first.algorithm_info.features} inputs and width {first.hidden}"

    if outline(runs) != outline(stack.runs):
        raise SpggError(f"{folder} holds {outline(runs)}, not {outline(stack.runs)}. Use its own settings.")
    return state


def load_stack(folder: Path) -> tuple[Stack, dict[str, Any]]:
    runs, header, state = _read(folder)
    if runs[0].settings.reward != NONE:
        raise SpggError(f"{folder} was trained with your reward term {runs[0].settings.reward}. {REBUILD}")
    # The saved state replaces every start, so any lattice of the right size can stand in for a start file.
    inputs: dict[str, Any] = {
        s.start: StartFile("", state["lattices"][0]) for s, _ in runs if s.start.startswith("file:")
    }
    if "network" in state:
        inputs[runs[0].settings.graph] = UserNetwork.stored(io.BytesIO(state["network"].tobytes()))
    return Stack(tuple(runs), inputs), header
