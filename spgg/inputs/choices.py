"""The values of one setting, where these may be files, functions, arrays or networks."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from spgg.errors import SpggError
from spgg.inputs import start_files, user_code, warm_starts
from spgg.model import settings as declared
from spgg.model.functions import Function
from spgg.model.settings import NONE, OURS
from spgg.model.values import all_meant, items, split

CODE: dict[str, user_code.Kind] = {"algorithm": user_code.UserRule, "reward": user_code.UserTerm}
_MAY_BE_FILES = (*CODE, "start", "warm_start", "graph")


@contextmanager
def at(place: str | None) -> Iterator[None]:
    """Errors name the place in a file where the value was given."""
    try:
        yield
    except SpggError as error:
        if place:
            raise type(error)(f"{place}: {error}") from None
        raise


def _is_networkx(given: Any) -> bool:
    return "networkx" in sys.modules and isinstance(given, sys.modules["networkx"].Graph)


def _items(name: str, given: Any, base: Path) -> list[Any]:
    """A comma separates values, unless it is part of a path."""
    if isinstance(given, str):
        paths = [given, *(given.split(mark)[0] for mark in ":@")]
        if any("," in path and os.path.exists(base / path) for path in paths):
            return [given]
    return [given] if _is_networkx(given) or (name == "start" and start_files.is_array(given)) else items(name, given)


def _content(name: str, item: Any, base: Path) -> Any:
    """What stands behind a value. None for a plain word."""
    if isinstance(item, Function):
        return item
    if name in CODE and callable(item):
        return user_code.from_function(item, kind=CODE[name])
    if name == "start" and start_files.is_array(item):
        return start_files.from_array(item)
    if name == "graph" and _is_networkx(item):
        from spgg.inputs import networks

        return networks.from_networkx(item)
    if not isinstance(item, str | os.PathLike):
        raise SpggError(f"{name} cannot be this {type(item).__name__}. Give a name or a file: see `spgg run --help`.")
    word, path = str(item), base / Path(item).expanduser()
    known = declared.choices(name)
    is_path = not known or os.path.isfile(path) or set("./:") & set(word.rstrip("."))
    if not is_path or word.lower().replace("_", "-") in (known or [NONE]):
        return None
    if name in CODE:
        return user_code.from_file(word, base, CODE[name])
    if name == "graph":
        from spgg.inputs import networks  # late, with the libraries that it needs

        return networks.read(path)
    return start_files.read(path) if name == "start" else warm_starts.read(word, base)


def values(name: str, given: Any, base: Path, inputs: dict[str, Any]) -> list[Any]:
    """Checked. A file or function is added to `inputs`, and its label stands for it."""
    if name not in _MAY_BE_FILES:
        return all_meant([declared.check(name, item) for item in split(name, given)])
    found = []
    for item in _items(name, given, base):
        if (content := _content(name, item, base)) is not None:
            inputs[content.label] = content
        found.append(content.label if content else declared.check(name, item) if declared.choices(name) else NONE)
    return found


def with_code(given: Mapping[str, Any], base: Path, places: Mapping[str, str]) -> dict[str, Any]:
    """With the user's functions loaded, since their parameters decide what other names mean."""
    loaded = dict(given)
    for name in CODE.keys() & given.keys():
        with at(places.get(name)):
            home = base if name in places else Path()
            loaded[name] = [_content(name, item, home) or item for item in _items(name, given[name], home)]
    return loaded


def functions(loaded: Mapping[str, Any]) -> list[Function]:
    return [item for name in CODE for item in loaded.get(name, ()) if isinstance(item, Function)]


def take(loaded: dict[str, Any], name: str, default: Any) -> Any:
    """Remove an option. If a parameter of the user's has its name, it is called `spgg_NAME`."""
    shadowed = any(name in function.parameters for function in functions(loaded))
    return loaded.pop(OURS + name, default if shadowed else loaded.pop(name, default))
