"""Writing files so that a crash leaves either the old content or the new, and never a part of it."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spgg.errors import SpggError
from spgg.file_names import path_of

PARTIAL = ".partial-"  # begins the name of a file or folder that is still being written


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a full disk or a denied permission inside this block into a message that names `path`."""
    try:
        yield
    except OSError as error:
        raise SpggError(
            f"Cannot write {path}: {error.strerror or error}. Free some space or choose another folder. "
            "Finished runs are kept."
        ) from None


def write_atomically(path: Path, content: bytes) -> None:
    """Write a file under a temporary name, wait until it is on the disk, and then rename it to `path`."""
    # The name is shortened, so that the prefix cannot take it past the file system's limit.
    path = path_of(path)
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
            with suppress(OSError):  # it is still there only if the writing failed
                partial.unlink()
