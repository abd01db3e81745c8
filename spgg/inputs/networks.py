"""A user's network, from a file of any kind or from NetworkX."""

import gzip
import io
import json
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from spgg.errors import SpggError
from spgg.inputs import network_formats, network_tables, text
from spgg.inputs.network_options import NetworkOptions
from spgg.inputs.network_tables import Listing
from spgg.model import graphs
from spgg.model.graphs import MAX_AGENTS, MAX_EDGES
from spgg.model.user_networks import UserNetwork

MAX_BYTES = 2**30


def _unzipped(content: bytes, path: Path) -> bytes:
    try:
        content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise SpggError(f"{path} is a broken gzip file ({error}). Fetch or compress it again.") from None
    if len(content) > MAX_BYTES:
        raise SpggError(f"{path} unpacks to more than the limit of {MAX_BYTES:,} bytes. Keep only its edges.")
    return content


def read(path: Path, options: NetworkOptions | None = None) -> UserNetwork:
    """The kind of file is told by its content."""
    content = text.read_bytes(path, MAX_BYTES)
    content = _unzipped(content, path) if content.startswith(b"\x1f\x8b") else content
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"BZh9", b"\xfd7zXZ", b"\x93NUMPY", b"\x89PNG")):
        try:
            return UserNetwork.stored(io.BytesIO(content))  # a result folder's copy
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise SpggError(f"{path} is a workbook, archive or picture. Save it as an edge list in CSV.") from None
    words, legacy = text.decode(content, path), ""
    if not words.isascii() and text.UNKNOWN.search(words):  # only names can suffer from a wrong guess
        words = text.UNKNOWN.sub(lambda odd: odd[0].encode(errors="surrogateescape").decode("cp1252", "replace"), words)
        legacy = ", with Windows-1252 for what is not UTF-8"
    del content
    head = re.sub(r"^\s*(#|%(?!%?MatrixMarket)).*", "", words[:100_000], flags=re.MULTILINE).lstrip()
    if head.startswith("<"):
        listing = network_formats.graphml(words, path)
    elif re.match(r"%+MatrixMarket", head, re.IGNORECASE):
        listing = network_formats.matrix_market(words, path)
    elif re.match(r"\*(network|vertices)", head, re.IGNORECASE):
        listing = network_formats.pajek(words, path)
    elif re.search(r"(^|\s)graph\s*\[", head[:2000]):
        listing = network_formats.gml(words, path)
    else:
        listing = network_tables.read(words, path)
    return _network(
        re.sub(r"(\.\w+)?(\.gz)?$", "", path.name) or path.name, listing._replace(kind=listing.kind + legacy), path
    )


def from_networkx(graph: Any) -> UserNetwork:
    names = {node: int(node) if isinstance(node, int | np.integer) else str(node) for node in graph}
    if len({type(name) for name in names.values()}) > 1:
        names = {node: str(node) for node in graph}
    if len(set(names.values())) < len(names):
        raise SpggError("Two nodes of the graph print alike. Use networkx.convert_node_labels_to_integers.")
    ends = pd.Series([names[node] for edge in graph.edges() for node in edge]).to_numpy().reshape(-1, 2)
    kind = "a NetworkX graph" + ", without its directions" * graph.is_directed()
    return _network(str(graph.name)[:40] or "networkx", Listing(ends, kind, len(graph)), "The graph")


def _network(name: str, listing: Listing, source: Path | str) -> UserNetwork:
    places, names = pd.factorize(listing.ends.ravel(), sort=True)
    places = places.reshape(-1, 2)
    pairs, used = graphs.simplified(places)
    if not len(pairs):
        raise SpggError(f"{source} has no edge between two nodes. Give an edge list, with two names on each line.")
    for count, limit, noun in ((len(used), MAX_AGENTS, "agents"), (len(pairs), MAX_EDGES, "edges")):
        if count > limit:
            keys = places.ravel() if noun == "agents" else (places.min(1) << 32 | places.max(1)).repeat(2)
            past = listing.line(int(np.flatnonzero(~pd.Index(keys).duplicated())[limit]) // 2)
            raise SpggError(f"{source}{past}: {count:,} {noun} pass the limit of {limit:,}. Use a part of the network.")
    loops = int((places[:, 0] == places[:, 1]).sum())
    dropped = {
        "loops": loops,
        "repeated or reversed edges": len(places) - loops - len(pairs),
        "agents with no neighbour": max(listing.nodes, len(names)) - len(used),
    }
    note = f"{source} was read as {listing.kind}: {len(used):,} agents and {len(pairs):,} edges."
    if any(dropped.values()):
        note += " Dropped: " + "; ".join(f"{noun} {count:,}" for noun, count in dropped.items() if count) + "."
    if names.dtype == object and len(twins := names[pd.Index(names).astype(str).str.casefold().duplicated()]):
        note += f" Names that differ in case, as {twins[0]!r} does from another, are different agents."
    return UserNetwork(name, pairs, json.dumps(names[used].tolist()).encode(), note)
