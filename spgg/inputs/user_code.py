"""Loading a user's reward term or rule, labelling it, and sending it to workers."""

import importlib.util
import linecache
import pickle
import re
import sys
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from spgg.errors import SpggError, TermError, suggest
from spgg.inputs import text
from spgg.inputs.fingerprints import Dependencies, PortableDependencies, is_users
from spgg.model import catalogue
from spgg.model.functions import Function, Rule, describe
from spgg.model.terms import Term

_LAZY_ANNOTATIONS = "from __future__ import annotations"  # what only they name is not in the copy


class Shipped(Function):
    """Travels to workers by value, so they need none of the user's files."""

    def had_label(self, label: str, copies: Path) -> bool:
        """Whether the first release gave it this label. `copies` holds the files that were stored under it."""
        found = Dependencies(self.function)
        if label == f"{self.name}#{found.fingerprint}":
            return True
        # Another Python's label cannot be computed. Equal files will do, if they spell out every value that is used.
        sources = b"".join(self.files.values()).decode(errors="replace")
        spelled = all(line in sources and "..." not in line for line in found.values) and not found.modules
        stored = {name: (copies / name).read_bytes() for name in self.files if (copies / name).is_file()}
        files = {name: own.removeprefix(f"{_LAZY_ANNOTATIONS}\n".encode()) for name, own in self.files.items()}
        return re.fullmatch(rf"{self.name}#\w{{12}}", label) is not None and spelled and stored in (files, self.files)

    def __reduce__(self) -> tuple[Any, ...]:
        from ray import cloudpickle

        used = PortableDependencies(self.function).modules.values()
        modules = [module for module in used if module in sys.modules.values()]
        plain = (Rule if isinstance(self, Rule) else Term)(self.function, self.name, self.label)
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return pickle.loads, (cloudpickle.dumps(plain),)
        except (TypeError, pickle.PicklingError) as error:
            raise self.error(f"uses something that cannot be sent to workers ({error}). Remove it.") from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


class UserTerm(Shipped, Term):
    PREFIX = ""


class UserRule(Shipped, Rule):
    PREFIX = catalogue.USERS


Kind = type[UserTerm] | type[UserRule]


def from_function(function: Any, files: dict[str, bytes] | None = None, kind: Kind = UserTerm) -> Shipped:
    if not isinstance(function, FunctionType) or not function.__name__.isidentifier():
        raise TermError(f"The {kind.NOUN} {function!r} is not a named function. Define it with `def`.")
    found, name = PortableDependencies(function), function.__name__
    files = files or {f"{name}.py": "\n".join(dict.fromkeys([_LAZY_ANNOTATIONS, *found.statements])).encode()}
    return kind(
        function, name, f"{kind.PREFIX}{name}#{found.fingerprint[:10]}", files
    )  # the first release's have 12 digits


def from_file(reference: str, base: Path, kind: Kind = UserTerm) -> Shipped:
    """Run FILE.py and take FUNCTION from it. The name may be left out if the file defines only one."""
    file, _, name = reference.rpartition(":") if not reference.endswith(".py") else (reference, "", "")
    if not file:
        raise TermError(f"A {kind.NOUN} cannot be {reference!r}. Give FILE.py:FUNCTION.")
    path = (base / Path(file).expanduser()).resolve()
    source = _source(path)
    linecache.cache[str(path)] = len(source), None, source.splitlines(keepends=True), str(path)
    module = ModuleType(f"spgg_term_{path.stem}")
    module.__file__ = str(path)
    before, cached = set(sys.modules), sys.dont_write_bytecode
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    linecache.checkcache()
    sys.dont_write_bytecode = True  # a cached helper would hide an edit made within the same second
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise TermError(f"The {kind.NOUN}'s file {file} raised {describe(error)}.") from error
    finally:
        sys.path.remove(str(path.parent))
        sys.dont_write_bytecode = cached
        helpers = [sys.modules.pop(n) for n in set(sys.modules) - before if _beside(sys.modules[n], path)]

    functions = {n: f for n, f in vars(module).items() if isinstance(f, FunctionType)}
    if not name and len(functions) == 1:
        (name,) = functions
    if name not in functions:
        remedy = suggest(name, functions) if functions else "Define one with `def`."
        raise SpggError(f"{file} has no function {name!r}. Give {file}:FUNCTION. {remedy}")
    paths = [Path(str(helper.__file__)) for helper in helpers if helper is not module]
    files = {path.name: source.encode()} | {str(p.relative_to(path.parent)): p.read_bytes() for p in paths}
    return from_function(functions[name], files, kind)


def _source(path: Path) -> str:
    source = text.read(path, limit=2**20)
    if text.UNKNOWN.search(source):
        with suppress(SyntaxError, UnicodeError):  # the file may declare its code page
            return importlib.util.decode_source(path.read_bytes())
    comment = re.compile(r"#[^'\"]*$|^\s*#.*")
    lines = [comment.sub("", line) if text.UNKNOWN.search(line) else line for line in source.split("\n")]
    return "\n".join(text.require_known(line, f"{path}, line {number}") for number, line in enumerate(lines, 1))


def _beside(module: ModuleType, path: Path) -> bool:
    return is_users(module) and Path(str(module.__file__)).is_relative_to(path.parent)
