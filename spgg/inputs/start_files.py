"""First lattices from users' files: text, CSV, .npy or a black-and-white PNG."""

import io
import re
import unicodedata
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from spgg.errors import SpggError
from spgg.inputs import text
from spgg.model.starts import StartFile

MAX_SIDE = 4000
MAX_BYTES = 160 * 2**20  # the largest lattice as a float64 array, or as UTF-16 CSV
_SEPARATORS = re.compile(r"\s*[,;|]\s*|\s+")
_CELL = re.compile(r"([01])(?:\.0*)?(?:e[+-]?0+)?", re.IGNORECASE)
_COMMENT = re.compile(r"```|#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #N/A or #REF!
_WORDS = {"false": "0", "true": "1"}


def read(path: Path) -> StartFile:
    content = text.read_bytes(path, MAX_BYTES)
    if content.startswith(b"\x89PNG"):
        cells = _picture(content, path)
    elif content.startswith(b"\x93NUMPY"):
        cells = _array(content, path)
    elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\xff\xd8\xff", b"GIF8", b"BM", b"\x1f\x8b")):
        raise SpggError(f"{path} is a workbook, archive or other kind of picture. Save it as CSV or PNG.")
    else:
        cells = _table(text.decode(content, path), path)
    return _checked(cells, path, path.stem)


def is_array(given: Any) -> bool:
    """Whether this is one lattice, and no list of starts: an array, a data frame or a list of rows."""
    if isinstance(given, list | tuple):
        return bool(given) and np.ndim(given[0]) == 1 and not isinstance(given[0][0], str)
    return getattr(given, "ndim", 0) == 2


def from_array(given: Any) -> StartFile:
    try:
        return _checked(np.asarray(given, float), "The start", "array")
    except (TypeError, ValueError):
        raise SpggError("The start is not a table of numbers. Give rows of equal length, of 0s and 1s.") from None


def _checked(cells: np.ndarray, path: Path | str, name: str) -> StartFile:
    _check_shape(cells.shape, path)
    if len(odd := np.argwhere((cells != 0) & (cells != 1))):
        row, column = odd[0]
        raise SpggError(f"{path}, row {row + 1}, column {column + 1}: {cells[row, column]} is not 0 or 1.")
    return StartFile(name, np.ascontiguousarray(cells, np.uint8))


def _check_shape(shape: tuple[int, ...], path: Path | str) -> None:
    if len(shape) != 2 or shape[0] != shape[1] or not 3 <= shape[0] <= MAX_SIDE:
        found = "×".join(map(str, shape)) or "one value"
        raise SpggError(f"{path} holds {found} cells. Give a square lattice with a side of 3 to {MAX_SIDE}.")


def _array(content: bytes, path: Path) -> np.ndarray:
    try:
        cells = np.load(io.BytesIO(content), allow_pickle=False)
    except (ValueError, EOFError, MemoryError) as error:
        raise SpggError(f"{path} is not a plain NumPy array ({error}). Save it again with numpy.save.") from None
    if cells.dtype.kind not in "biuf":
        raise SpggError(f"{path} holds values of type {cells.dtype}. Save the numbers 0 and 1.")
    return cells


def _picture(content: bytes, path: Path) -> np.ndarray:
    """White cooperates, black defects."""
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(content)) as image:
            _check_shape(image.size[::-1], path)
            pixels = np.asarray(image.convert("RGBA"))
    except (OSError, SyntaxError, Image.DecompressionBombError) as error:
        raise SpggError(f"{path} cannot be read as a PNG ({error}). Save it again.") from None
    white, black = (pixels == 255).all(-1), (pixels == (0, 0, 0, 255)).all(-1)
    if len(odd := np.argwhere(~(white | black))):
        row, column = odd[0]
        raise SpggError(
            f"{path}, row {row + 1}, column {column + 1}: the colour {tuple(pixels[row, column].tolist())} is "
            "neither black nor white. Draw without smoothing or transparency."
        )
    return white


def _cells(line: str) -> str | list[str]:
    """A row of plain 0s and 1s comes back as one string, which is much the quicker."""
    if not line.strip("01"):
        return line
    if len(line) % 2 and not line[::2].strip("01") and not line[1::2].strip(",;| \t"):
        return line[::2]
    if ";" in line or "\t" in line:
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)  # a decimal comma
    return _SEPARATORS.split(line)


def _bit(cell: str) -> str | None:
    match = _CELL.fullmatch(_WORDS.get(cell.lower(), cell))
    return match[1] if match else None


def _is_heading(cells: Sequence[str]) -> bool:
    """A title, or the names of columns: mostly words, or numbers that count up."""
    named = [cell for cell in cells if cell]
    if named in ([str(first + n) for n in range(len(named))] for first in (0, 1)) and len(named) > 2:
        return True
    words = [cell for cell in named if _bit(cell) is None and re.search(r"[^\W\d]|[\udc80-\udcff]", cell)]
    return bool(words) and 2 * sum(_bit(cell) is not None for cell in named) <= len(named)


def _table(content: str, path: Path) -> np.ndarray:
    rows: list[tuple[int, Sequence[str]]] = []
    for number, line in enumerate(content.split("\n"), 1):
        # Spreadsheets add quotes, and empty rows and columns at the edges.
        line = unicodedata.normalize("NFKC", line).replace('"', "").strip().rstrip(",;| \t")
        if line and not _COMMENT.match(line):
            cells = _cells(line)
            if rows or not _is_heading(cells):
                rows.append((number, cells if isinstance(cells, str) else [_bit(cell) or cell for cell in cells]))
            if max(len(rows), len(cells) - 1) > MAX_SIDE:
                raise SpggError(f"{path}, line {number}: the lattice is past the limit of {MAX_SIDE} cells a side.")
    if rows and (empty := [at for at, cell in enumerate(rows[0][1]) if not cell]):
        empty = [at for at in empty if all(cells[at : at + 1] == [""] for _, cells in rows)]
        rows = [(number, [cell for at, cell in enumerate(cells) if at not in empty]) for number, cells in rows]
    # pandas and R put each row's name first. A column of 0s and 1s is never taken for one.
    names = {cells[0] for _, cells in rows}
    labelled = all(len(cells) == len(rows) + 1 for _, cells in rows) and len(names) == len(rows)
    labelled = labelled and len(rows) > 2
    lines = [_row(cells, labelled, f"{path}, line {number}") for number, cells in rows]
    for (number, _), line in zip(rows, lines, strict=True):
        if len(line) != len(lines[0]):
            raise SpggError(
                f"{path}, line {number}: {len(line)} cells, where the first row has {len(lines[0])}. "
                "Give every row the same length."
            )
    width = len(lines[0]) if lines else 0
    return np.frombuffer("".join(lines).encode(), np.uint8).reshape(len(lines), width) - ord("0")


def _row(cells: Sequence[str], labelled: bool, place: str) -> str:
    for column, cell in enumerate([] if isinstance(cells, str) else cells[0] if len(cells) == 1 else cells):
        if column >= labelled and cell not in ("0", "1"):
            raise SpggError(
                f"{place}, column {column + 1}: {text.require_known(cell, place)[:20]!r} is not 0 or 1. "
                "Write 1 for a cooperator and 0 for a defector."
            )
    return "".join(cells[labelled:])
