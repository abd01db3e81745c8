"""Writing so that a crash leaves either the old content or the new."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spgg.errors import SpggError

PARTIAL = ".partial-"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk or a refusal into a message that names the file."""
    try:
        yield
    except OSError as error:
        raise SpggError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or choose another folder. "
            "Finished runs are kept."
        ) from None


def write_atomically(path: Path, content: bytes) -> None:
    partial = path.with_name(f"{PARTIAL}{os.getpid()}-{path.name[-100:]}")
    with writing(path):
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with partial.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            with suppress(OSError):
                partial.unlink()
