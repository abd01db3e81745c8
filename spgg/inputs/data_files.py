"""Finding the data files that a user's code reads, so that they travel with it and count towards its id."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

from spgg.inputs.workspaces import is_users_path

# A larger file is not sent to workers or copied into a result folder.
MOST_BYTES = 64 * 2**20
_CODE_ENDINGS = (".py", ".pyc", ".nbi", ".nbc", ".so")  # the two that begin with "nb" are Numba's cache


@dataclass
class OpenedFiles:
    """The paths that were opened, as the code spelt them: a relative path stays relative."""

    read: set[Path] = field(default_factory=set)
    written: set[Path] = field(default_factory=set)


_watchers: list[OpenedFiles] = []


def _on_audit_event(event: str, details: tuple[Any, ...]) -> None:
    if event != "open" or not _watchers:
        return
    path, _, flags = details
    if isinstance(path, int):  # a file that is open already
        return
    path = Path(os.fsdecode(path))
    if path.name.endswith(_CODE_ENDINGS) or (path.is_absolute() and not is_users_path(str(path))):
        return
    innermost = _watchers[-1]  # a term is called in the middle of a rule's turn
    if flags & (os.O_WRONLY | os.O_RDWR):
        innermost.written.add(path)
    else:
        innermost.read.add(path)


@cache
def _install_hook() -> None:
    """Once for the process, since Python cannot remove an audit hook."""
    sys.addaudithook(_on_audit_event)


@contextmanager
def watching(opened: OpenedFiles) -> Iterator[None]:
    """Add to `opened` the files that a block of code opens through Python, whichever library it does that with."""
    _install_hook()
    _watchers.append(opened)
    try:
        yield
    finally:
        _watchers.pop()


def existing(paths: Iterable[Path], working_folder: Path) -> list[Path]:
    """Those of the paths that lead to a data file, in a fixed order."""
    found = (path for path in paths if os.path.isfile(working_folder / path))
    return sorted(path for path in found if not path.name.endswith(_CODE_ENDINGS))


def name_of_copy(path: Path, working_folder: Path, code_folder: Path | None) -> str | None:
    """The relative name under which a worker finds a copy of the file. None if no copy would be found.

    A relative path starts from the working folder. An absolute one leads to a copy only if it starts from the
    folder of the code, as one does that is built from `__file__`.
    """
    if (working_folder / path).stat().st_size > MOST_BYTES:
        return None
    path = Path(os.path.normpath(path))
    if not path.is_absolute():
        return None if os.pardir in path.parts else path.as_posix()
    if code_folder and path.is_relative_to(code_folder):
        return path.relative_to(code_folder).as_posix()
    return None
