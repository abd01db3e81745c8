"""`study.yaml`: reading a user's, and writing the one that repeats a result folder."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import yaml

from spgg.errors import SpggError
from spgg.inputs import text
from spgg.inputs.grid import Grid
from spgg.model import settings as declared
from spgg.model.functions import Function
from spgg.store import columns
from spgg.store.files import write_atomically

FILE = "study.yaml"
GRIDS = "grids"


class Entries(dict[str, Any]):
    """Values by name, as text. `places` says where each was written, and `base` what its paths start from."""

    def __init__(self, base: Path) -> None:
        super().__init__()
        self.base = base
        self.places: dict[str, str] = {}


def _value(node: yaml.Node, place: str) -> Any:
    """Text stays text, so YAML's own rules never turn `1e-3` into a string or `2:6:1` into a base-60 number."""
    if isinstance(node, yaml.ScalarNode):
        return node.value
    if isinstance(node, yaml.SequenceNode) and all(isinstance(item, yaml.ScalarNode) for item in node.value):
        return [item.value for item in node.value]
    raise SpggError(f"{place}: give a value, a list such as [0, 0.5], or a range such as 2:6:0.1.")


def _may_be_own(name: str, node: yaml.MappingNode) -> bool:
    """A term's parameters keep their case, and the first release's may be spelt like a later setting."""
    return name.lower() in declared.LATER_NAMES and any(str(key.value).lower() == "reward" for key, _ in node.value)


def _entries(node: yaml.Node | None, path: Path, top: bool) -> Entries:
    if not isinstance(node, yaml.MappingNode):
        line = node.start_mark.line + 1 if node else 1
        raise SpggError(f"{path}, line {line}: expected settings, one `name: value` a line, such as `r: 4.3`.")
    entries = Entries(path.parent)
    for key, value in node.value:
        place = f"{path}, line {key.start_mark.line + 1}"
        name = str(key.value).strip().lstrip("-").replace("-", "_")
        if name.lower() in (*declared.FIELDS, "seeds", "first_seed") and not _may_be_own(name, node):
            name = name.lower()
        if name in entries:
            raise SpggError(f"{place}: {name} is given twice. Keep one.")
        entries.places[name] = place
        if top and name == GRIDS and isinstance(value, yaml.SequenceNode) and value.value:
            entries[name] = [_entries(item, path, top=False) for item in value.value]
        else:
            entries[name] = _value(value, place)
    return entries


def read(path: Path) -> list[Entries]:
    """One for each grid in the file. What stands outside `grids` holds for all of them."""
    content = text.read(path, limit=2**22).replace("\u00a0", " ").expandtabs(4)
    lines = [re.sub(r"(^|\s)#.*", "", line) if text.UNKNOWN.search(line) else line for line in content.split("\n")]
    content = "\n".join(text.require_known(line, f"{path}, line {number}") for number, line in enumerate(lines, 1))
    try:
        top = _entries(yaml.compose(content, Loader=yaml.SafeLoader), path, top=True)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise SpggError(
            f"{path}, line {line}: this is not valid YAML ({error.problem}). Write `name: value`."
        ) from None
    except (yaml.YAMLError, RecursionError):
        raise SpggError(f"{path} is not a YAML text file. Write one `name: value` a line.") from None
    grids = top.pop(GRIDS, [Entries(path.parent)])
    if not grids or not all(isinstance(grid, Entries) for grid in grids):
        raise SpggError(f"{top.places[GRIDS]}: {GRIDS} takes a list of grids, each with its own `name: value` lines.")
    for grid in grids:
        grid.update(top | grid)
        grid.places = top.places | grid.places
    return grids


def portable(grid: Grid, folder: Path, options: Mapping[str, Any] | None = None) -> dict[str, Any]:
    """The grid as plain values. The files that it reads are copied into the folder, and named from there."""
    references = {}
    for label, content in grid.inputs.items():
        home = Path("inputs") / declared.digest(label.encode())
        for name, data in content.files.items():
            write_atomically(folder / home / name, data)
        first = (home / next(iter(content.files))).as_posix()
        references[label] = f"{first}:{content.name}" if isinstance(content, Function) else first
    values = {name: [references.get(value, value) for value in own] for name, own in grid.values.items()}
    plain = {name: own[0] if len(own) == 1 else own for name, own in values.items()}
    plain |= {"seeds": len(grid.seeds), "first_seed": grid.seeds.start} | dict(options or {})
    plain |= {"keep_every": grid.keep_every} if grid.keep_every > 1 else {}
    public = columns.public_names(map(declared.column, grid.parameters))
    return {public.get(name, name): own for name, own in plain.items()}


def write(folder: Path, grids: Sequence[Mapping[str, Any]], command: str) -> None:
    content = grids[0] if len(grids) == 1 else {GRIDS: list(grids)}
    note = f"# Repeats this folder: spgg {command} --config {FILE} --out NEW_FOLDER\n# Each sweep writes it anew.\n"
    body = yaml.dump(content, Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=110)
    write_atomically(folder / FILE, (note + body).encode())


class _Dumper(yaml.SafeDumper):
    def represent_list(self, data: Any) -> yaml.SequenceNode:
        return self.represent_sequence("tag:yaml.org,2002:seq", data, flow_style=not isinstance(data[0], dict))


_Dumper.add_representer(list, _Dumper.represent_list)
