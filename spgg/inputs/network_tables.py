"""Edge lists and adjacency matrices, as people save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spgg.errors import SpggError
from spgg.model.graphs import MAX_EDGES

MAX_LINES = 2 * MAX_EDGES + 1000  # many files list both directions
_COMMENT = re.compile(r"^[ \t]*(#(?!N/A|[A-Z/0]+[!?])|%|//|```|sep=).*", re.MULTILINE)
_ENDS = [
    re.compile(
        rf"({words})[ _]?(node)?[ _]?(id|name)?|(node|id|vertex|name|user|person|v|x)[ _]?({number})", re.IGNORECASE
    )
    for words, number in (("source|from|src|sender|ego|u|i", "1|a"), ("target|to|dst|dest|receiver|alter|v|j", "2|b"))
]
_MISSING = re.compile(r"|nan|n/a|-?inf|null|#[A-Z/0]+[!?]?", re.IGNORECASE)
_SAMPLE = 300


class Listing(NamedTuple):
    ends: np.ndarray  # [edges, 2] of whole numbers or of text
    kind: str
    nodes: int = 0  # if the file says how many there are
    line: Callable[[int], str] = lambda row: ""


def _is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[+-]?(\d+[.,]?\d*|\.\d+)([eE][+-]?\d+)?", cell))


def _lines(words: str) -> Iterator[tuple[int, str]]:
    found = enumerate((match[0] for match in re.finditer(r"^.*", words, re.MULTILINE)), 1)
    return ((number, line) for number, line in found if line.strip(' \t,;|"'))


def _cells(line: str, separator: str) -> list[str]:
    cells = [cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=separator, skipinitialspace=True))]
    return cells[: max((at + 1 for at, cell in enumerate(cells) if cell), default=0)]


def _separator(lines: list[str]) -> str:
    if not all(re.search(r"^ *\d+( +|\t)\d+( |\t|$)", line) for line in lines[-20:]):  # which may mix tabs and spaces
        for separator in "\t;,|":
            if 2 * sum(len(_cells(line, separator)) > 1 for line in lines) > len(lines):
                return separator
    return " "


def names(cells: pd.Series) -> np.ndarray:
    """Whole numbers if all are, so that 7 and 7.0 are one node, and 9 comes before 10."""
    places, distinct = pd.factorize(cells)
    clean = [unicodedata.normalize("NFC", name).strip(" \t\0") for name in distinct]
    if all(re.fullmatch(r"[+-]?\d{1,18}([.,]0*)?", name) for name in clean):
        return np.array([int(re.split("[.,]", name)[0]) for name in clean], np.int64)[places]
    return np.array(clean, object)[places]


def _frame(words: str, path: Path, separator: str, skip: int, columns: list[int], kind: type) -> pd.DataFrame:
    options = {"header": None, "skiprows": skip, "na_filter": False, "skipinitialspace": True, "index_col": False}
    try:
        return pd.read_csv(
            io.BytesIO(words.encode()),
            sep=separator,
            names=range(max(columns) + 1),
            usecols=columns,
            dtype=kind,
            **options,
        )
    except pd.errors.ParserError as error:
        number = next((number for number, line in _lines(words) if line.count('"') % 2), skip + 1)
        raise SpggError(f"{path}, line {number}: this is no table ({str(error).strip()}). Check its quotes.") from None


def read(words: str, path: Path) -> Listing:
    if words.count("\n") > MAX_LINES:
        raise SpggError(
            f"{path}, line {MAX_LINES + 1:,}: past the limit of {MAX_EDGES:,} edges. Use a part of the network."
        )
    words = _COMMENT.sub("", words).replace("\u00a0", " ")
    if " {" in words[:10_000]:  # NetworkX writes each edge's data after it
        words = re.sub(r" \{.*\}$", "", words, flags=re.MULTILINE)
    sample = list(islice(_lines(words), _SAMPLE))
    if not sample:
        return Listing(np.empty((0, 2), int), "")
    try:
        separator = _separator([line[:1000] for _, line in sample])
        if separator == " ":
            words, sample = words.replace("\t", " "), [(number, line.replace("\t", " ")) for number, line in sample]
        rows = [(number, _cells(line, separator)) for number, line in sample]
    except csv.Error as error:
        raise SpggError(f"{path}, line {sample[0][0]}: this is no table ({error}). Give an edge list.") from None
    while len(rows) > 1 and sum(map(bool, rows[0][1])) == 1 and not _is_number(rows[0][1][-1]) and rows[0][0] < 20:
        del rows[0]  # a title
    return _matrix(words, path, separator, rows) or _edge_list(words, path, separator, rows)


def _bits(cells: list[str]) -> list[str]:
    return [{"true": "1", "false": "0"}.get(cell.lower(), cell) for cell in cells]


def _matrix(words: str, path: Path, separator: str, rows: list[tuple[int, list[str]]]) -> Listing | None:
    """None if the table is an edge list."""
    body = [_bits(cells) for _, cells in rows[-max(len(rows) - 1, 1) :]]
    width, entries = max(map(len, body)), [cell for cells in body for cell in cells[1:]]
    zeros = sum(_is_number(cell) and not float(cell.replace(",", ".")) for cell in entries)
    binary = (
        sum(cell in ("0", "1") for cell in entries) > 0.8 * len(entries)
        and len({cells[1] for cells in body if cells[1:]}) < 4
    )
    square = 0 <= width - min(len(rows), _SAMPLE) + 1 <= 2 or (len(rows) > _SAMPLE - 20 and width > _SAMPLE - 20)
    if width < 3 or not ((binary and width > 3) or (square and zeros >= width - 2 and zeros > 1)):
        return None

    lines = [(number, line) for number, line in _lines(words) if number >= rows[0][0]]
    # Of the columns that hold words, the one that the header repeats has the names. Others are remarks.
    worded = [at for at in range(width) if all(cells[at:] and not _is_number(cells[at]) for cells in body)]
    named = [at for at in worded if all(cells[at] in rows[0][1] for cells in body)][:1]
    order = [*named, *(at for at in range(width) if at not in worded)] if named and worded != [0] else None
    head = [cell for at, cell in enumerate(_bits(rows[0][1])) if cell and (not order or at in order[1:])]
    counts_up = head in ([str(first + n) for n in range(len(head))] for first in (0, 1))
    if (
        headed := counts_up
        or 2 * sum(map(_is_number, head)) < len(head)
        or len(lines) == len(head) + 1
        or not rows[0][1][0]
    ):
        del lines[0]
    labels: list[Any] = []
    ends = []
    for row, (number, line) in enumerate(lines):
        cells = _bits(_cells(line, separator))
        cells = [cells[at] for at in order] if order and len(cells) == width else cells
        if len(cells) != len(order or range(width)) or len(cells) - len(lines) not in (0, 1):
            raise SpggError(
                f"{path}, line {number}: {len(cells)} cells, in a matrix of {len(lines)} rows. Make it square."
            )
        labels.append(cells.pop(0) if len(cells) > len(lines) else row)
        if wrong := [cell for cell in set(cells) if not _is_number(cell)]:
            raise SpggError(
                f"{path}, line {number}: {wrong[0][:20]!r} is not a number. Write 0 where there is no edge."
            )
        linked = {cell for cell in set(cells) if float(cell.replace(",", "."))}
        ends.append(np.array([(row, at) for at, cell in enumerate(cells) if cell in linked], int).reshape(-1, 2))
    columns = head[-len(lines) :] if headed and len(head) >= len(lines) else labels
    if len(order or range(width)) == len(lines):
        labels = columns
    elif set(columns) != set(labels):  # as R's V1, V2…
        columns = labels
    if len(set(labels)) < len(labels):
        raise SpggError(f"{path}, line {lines[0][0]}: the rows' names repeat. Give each node its own, or none.")
    pairs, known = np.concatenate(ends), names(pd.Series([*labels, *columns]).astype(str)).reshape(2, -1)
    return Listing(np.stack([known[0, pairs[:, 0]], known[1, pairs[:, 1]]], 1), "an adjacency matrix", len(lines))


def _overlap(rows: list[list[str]], first: int, second: int) -> float:
    one, other = ({cells[at] for cells in rows if len(cells) > second} for at in (first, second))
    return len(one & other) / max(len(one | other), 1)


def _edge_list(words: str, path: Path, separator: str, rows: list[tuple[int, list[str]]]) -> Listing:
    header: list[str] = []
    while len(rows) > 1:
        cells, later = rows[0][1], [own for _, own in rows[-max(len(rows) // 2, 1) :]]
        named = all(any(pattern.fullmatch(cell) for cell in cells) for pattern in _ENDS)
        numeric = [at for at in range(min(map(len, later))) if all(_is_number(own[at]) for own in later)]
        # Above columns of numbers, a heading is told by its words. pandas may head them with "", 0, 1.
        worded = bool(numeric) and not any(map(_is_number, cells)) and (len(cells) > numeric[0])
        titled = len(rows) > 2 and all(any(pattern.fullmatch(cell) for cell in rows[1][1]) for pattern in _ENDS)
        if not (named or worded or titled or cells[:3] == ["", "0", "1"]):
            break
        header = rows.pop(0)[1]
        if named:
            break
    body = [cells for _, cells in rows]
    if max(map(len, body)) < 2 or (
        len(body) == 1 and (not body[0][0] or all(any(map(end.fullmatch, body[0])) for end in _ENDS))
    ):
        raise SpggError(f"{path}, line {rows[0][0]}: there is no edge. Give two names on each line.")
    if len({len(cells) for cells in body}) > 3 and all(_is_number(cell) for cells in body for cell in cells):
        raise SpggError(
            f"{path}, line {rows[0][0]}: the lines differ in length, as in an adjacency list. Give one edge a line."
        )

    filled = [at for at in range(max(map(len, body))) if any(cells[at : at + 1] not in ([], [""]) for cells in body)]
    unnamed = bool(header) and separator == " " and len(header) + 1 == len(body[0]) and body[0][0] == "1" != body[-1][0]
    columns = [next((at + unnamed for at, cell in enumerate(header) if end.fullmatch(cell)), -1) for end in _ENDS]
    if -1 in columns or columns[0] == columns[1]:
        # A first column of row numbers or of times shares few values with the next, which shares more with the third.
        rising = len(filled) > 2 and all(map(_is_number, first := [cells[filled[0]] for cells in body]))
        rising = rising and min(np.diff([float(cell.replace(",", ".")) for cell in first]), default=0) >= 0
        skipped = rising and (
            header[:1] == [""] or _overlap(body, *filled[1:3]) > 2 * _overlap(body, *filled[:2]) + 0.1
        )
        columns = [*filled, filled[-1] + 1][int(skipped) :][:2]

    def line(row: int) -> str:
        return f", line {next(islice((number for number, _ in _lines(words) if number >= rows[0][0]), row, None))}"

    if re.search(r'^[ \t,;|"]+$', words, re.MULTILINE):  # a spreadsheet's empty rows
        words = re.sub(r'^[ \t,;|"]+$', "", words, flags=re.MULTILINE)
    try:
        ends = _frame(words, path, separator, rows[0][0] - 1, columns, np.int64)[columns].to_numpy()
    except (ValueError, OverflowError, TypeError):
        cells_ = _frame(words, path, separator, rows[0][0] - 1, columns, str)[columns].fillna("").to_numpy()
        ends = names(pd.Series(cells_.ravel())).reshape(-1, 2)
        _check_names(ends, path, line)
    kind = "an edge list" + f" in columns {columns[0] + 1} and {columns[1] + 1}, without the others" * (len(filled) > 2)
    return Listing(ends, kind + ", with no header" * (not header and ends.dtype == object), line=line)


def _check_names(ends: np.ndarray, path: Path, line: Callable[[int], str]) -> None:
    distinct = pd.unique(ends.ravel()).tolist() if ends.dtype == object else []
    words = [name for name in distinct if not _is_number(name)]
    wrong = [name for name in words if _MISSING.fullmatch(name) and name != "Nan"]
    if wrong or 0 < 4 * len(words) <= len(distinct):
        name = (wrong or words)[0]
        place = line(int(np.flatnonzero((ends == name).any(1))[0]))
        raise SpggError(
            f"{path}{place}: {name[:30]!r} does not look like the other nodes. Give two names on each line."
        )
