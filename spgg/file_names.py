"""File names as text, and text as paths, in the same way under every locale.

Python decodes a file's name with the locale's encoding, and keeps each byte that it cannot decode as a lone surrogate.
Such a name cannot be stored in a table or a page. In the other direction, an ASCII locale cannot open a path with "é".
"""

import os
from pathlib import Path


def readable(name: str) -> str:
    """Return a file's name as text that can be stored. Undecoded bytes are read as UTF-8, or else as Windows-1252."""
    content = name.encode("utf-8", "surrogateescape")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        return content.decode("cp1252", "replace")


def path_of(place: str | os.PathLike[str]) -> Path:
    """Return a path that this process can open, with `~` expanded. What the locale cannot encode is taken as UTF-8."""
    text = os.fspath(place)
    try:
        os.fsencode(text)
    except UnicodeEncodeError:
        text = os.fsdecode(text.encode("utf-8", "surrogateescape"))
    return Path(text).expanduser()
