"""The one place where users' files are read and decoded."""

import codecs
import re
from pathlib import Path

from spgg.errors import SpggError

UNKNOWN = re.compile("[\udc80-\udcff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        if not path.is_file():
            raise SpggError(f"There is no file {path}. Check the path.")
        if (size := path.stat().st_size) > limit:
            raise SpggError(f"{path} has {size:,} bytes, and the limit is {limit:,}. Check that it is the right file.")
        return path.read_bytes()
    except OSError as error:
        raise SpggError(f"Cannot read {path}: {error.strerror}.") from None


def decode(content: bytes, path: Path) -> str:
    """UTF-8, UTF-16 or UTF-32 with any line ending, as text with plain newlines.

    Bytes of a legacy code page are kept as lone surrogates. They do no harm in a comment or a title, and each
    reader calls `require_known` on what it goes on to use.
    """
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content[:2]:  # UTF-16 without its mark
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        decoded = content.decode(encoding, "surrogateescape" if encoding == "utf-8" else "strict")
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise SpggError(f"{path}, line {line}: this is not {encoding.upper()} text. Save it as UTF-8.") from None
    return decoded.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def require_known(words: str, place: str) -> str:
    if UNKNOWN.search(words):
        raise SpggError(f"{place}: this is not UTF-8 text, and its code page cannot be told. Save it as UTF-8.")
    return words


def read(path: Path, limit: int) -> str:
    return decode(read_bytes(path, limit), path)
