"""`manifest.json` marks a result folder as spgg's, gives its format, and lists the sweeps that filled it."""

import json
from pathlib import Path
from typing import Any

from spgg.errors import SpggError
from spgg.store import trial_files
from spgg.store.files import write_atomically
from spgg.store.trial_files import FORMAT

FILE = "manifest.json"


def new() -> dict[str, Any]:
    """Return the manifest of an empty result folder."""
    return {"tool": "spgg", "format": FORMAT, "sweeps": []}


def read(folder: Path) -> dict[str, Any] | None:
    """Return a folder's manifest, or None if it is not a result folder.

    A folder whose manifest is lost or damaged is recognised by its trials. It gets a new one, marked as `rebuilt`.

    Raises:
        SpggError: If a file cannot be read, or a newer spgg wrote the folder.
    """
    manifest = _read_versioned_json(folder / FILE)
    if manifest is None or not _is_sound(manifest):
        manifest = _rebuild(folder)
    if manifest is not None and manifest["format"] > FORMAT:
        raise SpggError(
            f"{folder} has result format {manifest['format']}, and this spgg reads up to {FORMAT}. Upgrade spgg."
        )
    return manifest


def write(folder: Path, manifest: dict[str, Any]) -> None:
    """Replace a folder's manifest."""
    write_atomically(folder / FILE, json.dumps(manifest, indent=1).encode())


def _read_versioned_json(path: Path) -> dict[str, Any] | None:
    """Return the JSON object in a file, or None unless there is one and it has a `format` number."""
    try:
        content = json.loads(path.read_bytes())
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, ValueError):
        return None
    except OSError as error:
        raise SpggError(f"Cannot read {path}: {error.strerror}.") from None
    if isinstance(content, dict) and isinstance(content.get("format"), int):
        return content
    return None


def _is_sound(manifest: dict[str, Any]) -> bool:
    """Whether this is an intact manifest of spgg's. One of a newer format may have other fields."""
    if manifest.get("tool") != "spgg":
        return False
    return manifest["format"] > FORMAT or isinstance(manifest.get("sweeps"), list)


def _rebuild(folder: Path) -> dict[str, Any] | None:
    """Make a manifest with the newest format among the folder's trials. Return None if it has no readable trial."""
    indices = [_read_versioned_json(trial / trial_files.INDEX) for trial in trial_files.trials(folder)]
    formats = [index["format"] for index in indices if index is not None]
    if not formats:
        return None
    return new() | {"format": max(formats), "rebuilt": True}
