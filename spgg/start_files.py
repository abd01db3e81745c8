"""First lattices from users' files: text, CSV, .npy or a black-and-white PNG."""

import io
import re
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spgg import text
from spgg.errors import SpggError
from spgg.settings import digest

MAX_SIDE = 4000
MAX_BYTES = 160 * 2**20  # the largest lattice as a float64 array, or as UTF-16 CSV
_SEPARATORS = re.compile(r"\s*[,;|]\s*|\s+")
_CELL = re.compile(r"([01])(?:\.0*)?(?:e[+-]?0+)?", re.IGNORECASE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")  # but not a spreadsheet's #N/A or #REF!
_WORDS = {"false": "0", "true": "1"}


@dataclass(frozen=True)
class StartFile:
    name: str
    lattice: np.ndarray

    @property
    def label(self) -> str:
        return f"file:{self.name}#{digest(self.lattice.tobytes())}"

    @property
    def files(self) -> dict[str, bytes]:
        lines = np.pad(self.lattice + ord("0"), ((0, 0), (0, 1)), constant_values=ord("\n"))
        return {f"{self.name}.txt": lines.tobytes()}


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
    _check_shape(cells.shape, path)
    if len(odd := np.argwhere((cells != 0) & (cells != 1))):
        row, column = odd[0]
        raise SpggError(f"{path}, row {row + 1}, column {column + 1}: {cells[row, column]} is not 0 or 1.")
    return StartFile(path.stem, np.ascontiguousarray(cells, np.uint8))


def _check_shape(shape: tuple[int, ...], path: Path) -> None:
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


def _table(content: str, path: Path) -> np.ndarray:
    rows: list[str] = []
    for number, line in enumerate(content.split("\n"), 1):
        # Spreadsheets add quotes, empty rows and columns at the edges, and a line that names the separator.
        line = line.replace('"', "").strip().rstrip(",;| \t")
        if not line or _COMMENT.match(line) or (not rows and line.lower().startswith("sep=")):
            continue
        row = _row(line, f"{path}, line {number}")
        if rows and len(row) != len(rows[0]):
            raise SpggError(
                f"{path}, line {number}: {len(row)} cells, where the first row has {len(rows[0])}. "
                "Give every row the same length."
            )
        rows.append(row)
        if max(len(rows), len(row)) > MAX_SIDE:
            raise SpggError(f"{path}, line {number}: the lattice is past the limit of {MAX_SIDE} cells a side.")
    width = len(rows[0]) if rows else 0
    return np.frombuffer("".join(rows).encode(), np.uint8).reshape(len(rows), width) - ord("0")


def _row(line: str, place: str) -> str:
    if not line.strip("01"):
        return line
    if len(line) % 2 and not line[::2].strip("01") and not line[1::2].strip(",;| \t"):
        return line[::2]
    if ";" in line or "\t" in line:
        line = re.sub(r"(?<=\d),(?=\d)", ".", line)  # a decimal comma
    cells = _SEPARATORS.split(line)
    if len(cells) == 1:
        cells = list(line)
    for column, cell in enumerate(cells):
        if not (match := _CELL.fullmatch(_WORDS.get(cell.lower(), cell))):
            raise SpggError(
                f"{place}, column {column + 1}: {cell[:20]!r} is not 0 or 1. "
                "Write 1 for a cooperator and 0 for a defector, with no header."
            )
        cells[column] = match[1]
    return "".join(cells)
