"""`manifest.json` marks a result folder as ours, gives its format, and lists the sweeps that filled it."""

import json
from pathlib import Path
from typing import Any

from spgg.errors import SpggError
from spgg.store import trial_files
from spgg.store.files import write_atomically
from spgg.store.trial_files import FORMAT

FILE = "manifest.json"


def new() -> dict[str, Any]:
    return {"tool": "spgg", "format": FORMAT, "sweeps": []}


def _parse(path: Path) -> dict[str, Any]:
    try:
        found = json.loads(path.read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError):
        return {}
    except OSError as error:
        raise SpggError(f"Cannot read {path}: {error.strerror}.") from None
    return found if isinstance(found, dict) and isinstance(found.get("format"), int) else {}


def read(folder: Path) -> dict[str, Any] | None:
    """None if the folder is not a result folder. One whose manifest is lost is known by its trials."""
    found = _parse(folder / FILE)
    if found.get("tool") != "spgg" or (found["format"] <= FORMAT and not isinstance(found.get("sweeps"), list)):
        indices = [_parse(trial / trial_files.INDEX) for trial in trial_files.trials(folder)]
        if not any(indices):
            return None
        found = new() | {"format": max(index["format"] for index in indices if index), "rebuilt": True}
    if found["format"] > FORMAT:
        raise SpggError(
            f"{folder} has result format {found['format']}, and this spgg reads up to {FORMAT}. Upgrade spgg."
        )
    return found


def write(folder: Path, manifest: dict[str, Any]) -> None:
    write_atomically(folder / FILE, json.dumps(manifest, indent=1).encode())
