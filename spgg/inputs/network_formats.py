"""Matrix Market, Pajek, GML and GraphML.

NetworkX's readers refuse files that other programs write, such as GML with no labels or Pajek with no vertex lines,
and name no line. Only nodes and edges are wanted here.
"""

import html
import io
import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd

from spgg.errors import SpggError
from spgg.inputs.network_tables import MAX_LINES, Listing, names
from spgg.model.graphs import MAX_EDGES


def _check_count(edges: int, path: Path, line: int) -> None:
    if edges > MAX_LINES:
        raise SpggError(f"{path}, line {line}: past the limit of {MAX_EDGES:,} edges. Use a part of the network.")


def _listing(ends: list[str], labels: dict[str, str], kind: str, nodes: int = 0) -> Listing:
    """Nodes go by their labels if those tell them apart, and else by their ids."""
    cells = pd.Series(ends, dtype=object)
    if labels and len(set(labels.values())) == len(labels) and cells.isin(labels.keys()).all():
        cells = cells.map(labels)
    return Listing(names(cells).reshape(-1, 2), kind, max(nodes, len(labels)))


def matrix_market(words: str, path: Path) -> Listing:
    from scipy import io as formats
    from scipy import sparse

    content = re.sub(r"^\s*%+MatrixMarket", "%%MatrixMarket", words, count=1, flags=re.IGNORECASE).encode()
    try:
        rows, columns, entries, *_ = formats.mminfo(io.BytesIO(content))
        size_line = next(number for number, line in enumerate(io.StringIO(words), 1) if line.strip()[:1].isdigit())
        _check_count(entries, path, size_line)
        if rows != columns:
            raise ValueError(f"Line {size_line}: the matrix is {rows}×{columns}, and not square")
        matrix = sparse.coo_array(formats.mmread(io.BytesIO(content)))
    except (ValueError, OverflowError) as error:
        problem = re.sub("^Line", "line", str(error).rstrip(".")).replace(
            "Truncated file", f"line {words.count(chr(10))}: it ends early"
        )
        raise SpggError(f"{path}, {problem}. Check that it is a whole Matrix Market file.") from None
    pairs = np.stack(matrix.coords, axis=1)[matrix.data != 0].astype(np.int64) + 1
    return Listing(
        pairs[pairs[:, 0] >= pairs[:, 1]] if b"general" not in content[:100].lower() else pairs, "Matrix Market", rows
    )


def pajek(words: str, path: Path) -> Listing:
    ends: list[str] = []
    labels: dict[str, str] = {}
    section, nodes, row = "", 0, 0
    for number, line in enumerate(io.StringIO(words), 1):
        if not (cells := line.split()) or cells[0].startswith(("%", "#")):
            continue
        if cells[0].startswith("*"):
            section, row = cells[0].lower(), 0
            nodes = (
                int(cells[1]) if section == "*vertices" and cells[1:] and cells[1].isdecimal() and not nodes else nodes
            )
        elif section == "*vertices" and not ends:
            label = re.match(r'\s*\S+\s+("([^"]*)"|\S+)', line)
            labels[cells[0]] = (label[2] or label[1]) if label else cells[0]
        elif section == "*matrix":
            row += 1
            ends += [str(end) for at, cell in enumerate(cells, 1) if cell.strip("0.") for end in (row, at)]
        elif section in ("*edges", "*arcs", "*edgeslist", "*arcslist"):
            used = cells if section.endswith("list") else [*cells, ""][:2]
            if not all(cell.isdecimal() and int(cell) <= nodes for cell in used):
                raise SpggError(
                    f"{path}, line {number}: {line.strip()[:40]!r} is no edge. Give two numbers up to {nodes:,}."
                )
            ends += [end for other in used[1:] for end in (used[0], other)]
        _check_count(len(ends) // 2, path, number)
    return _listing(ends, labels, "Pajek", nodes)


_GML = re.compile(r'#[^\n]*|(\w+)\s*(\[|"[^"]*"|(?<=\s)[^\s\[\]"]+)|(\])|(\S)')


def gml(words: str, path: Path) -> Listing:
    def broken(place: int, problem: str) -> SpggError:
        return SpggError(
            f"{path}, line {words.count(chr(10), 0, place) + 1}: {problem}. Check that it is a whole GML file."
        )

    ends: list[str] = []
    labels: dict[str, str] = {}
    nested: list[tuple[str, dict[str, str]]] = [("", {})]
    for match in _GML.finditer(words):
        key, value, close, stray = match.groups()
        if stray or (close and len(nested) == 1):
            raise broken(match.start(), f"{match[0]!r} is out of place")
        if value == "[":
            nested.append((key, {}))
        elif key:
            nested[-1][1][key] = html.unescape(value.strip('"'))
        elif close:
            kind, own = nested.pop()
            try:
                if kind == "node" and len(nested) == 2:
                    labels[own["id"]] = own.get("label", own["id"])
                elif kind == "edge" and len(nested) == 2:
                    ends += own["source"], own["target"]
            except KeyError as error:
                raise broken(match.start(), f"this {kind} has no {error.args[0]}") from None
            if len(ends) > 2 * MAX_LINES:
                _check_count(len(ends), path, words.count("\n", 0, match.start()) + 1)
    if len(nested) > 1:
        raise broken(len(words.rstrip()), "it ends early")
    return _listing(ends, labels, "GML")


def graphml(words: str, path: Path) -> Listing:
    ends: list[str] = []
    nodes: dict[str, str] = {}
    parser = expat.ParserCreate(namespace_separator=" ")

    def element(tag: str, attributes: dict[str, str]) -> None:
        if tag.endswith((" node", " edge")) or tag in ("node", "edge"):
            try:
                if tag.endswith("edge"):
                    ends.extend((attributes["source"], attributes["target"]))
                else:
                    nodes[attributes["id"]] = attributes["id"]
            except KeyError as error:
                raise expat.ExpatError(f"this {tag[-4:]} has no {error.args[0]}") from None
            _check_count(len(ends) // 2, path, parser.CurrentLineNumber)

    def entity(*args: Any) -> None:
        raise expat.ExpatError("it declares entities, which are not read")

    parser.StartElementHandler, parser.EntityDeclHandler = element, entity
    try:
        parser.Parse(re.sub(r"^\s*<\?xml[^>]*>", lambda match: "\n" * match[0].count("\n"), words, count=1), True)
    except expat.ExpatError as error:
        problem = str(error).split(": line")[0]
        raise SpggError(
            f"{path}, line {parser.CurrentLineNumber}: {problem}. Check that it is a whole GraphML file."
        ) from None
    return _listing(ends, nodes, "GraphML")
