"""Telling one version of a user's function from another."""

import ast
import dis
import inspect
import linecache
import pickle
import site
import sys
import sysconfig
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from spgg.model.settings import digest

_LIBRARIES = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
    str(Path(__file__).parents[1]) + "/",
)


def is_users(module: ModuleType | None) -> bool:
    """Whether this is the user's own code, which may be edited and which workers cannot import."""
    file = getattr(module, "__file__", None)
    return file is not None and not file.startswith((*_LIBRARIES, *filter(_has_packages, sys.path)))


@cache
def _has_packages(folder: str) -> bool:
    """As after `pip install --target`, or a computing centre's `module load`. Never the program's own folder."""
    return folder not in ("", sys.path[0]) and any(Path(folder).glob("*.dist-info"))


def _is_own(value: FunctionType | type) -> bool:
    home = sys.modules.get(value.__module__)
    return home is None or value.__module__ == "__main__" or is_users(home)


def _names(code: CodeType) -> list[str]:
    return [name for own in _nested(code) for name in own.co_names]


class Dependencies:
    """Everything that a function's result can depend on: its code, and the values and code that it names."""

    def __init__(self, function: FunctionType) -> None:
        self.modules: dict[str, ModuleType] = {}
        self.statements: list[str] = []  # enough source to define the function again, in simple cases
        self.values: list[str] = []  # a line that sets each constant, or "..." where one would not say it all
        self._seen: set[int] = set()
        self.fingerprint = digest(repr(self._function(function, top=True)).encode())

    def _function(self, function: FunctionType, top: bool = False) -> Any:
        if id(function) in self._seen:
            return function.__name__
        self._seen.add(id(function))
        code = function.__code__
        used = {name: function.__globals__[name] for name in self._order(_names(code)) if name in function.__globals__}
        used |= {n: c.cell_contents for n, c in zip(code.co_freevars, function.__closure__ or (), strict=True)}
        for name, value in used.items():
            if isinstance(value, ModuleType):
                self.statements.append(f"import {value.__name__} as {name}")
            elif not isinstance(getattr(value, "py_func", value), FunctionType):
                self.values.append(f"{name} = {value!r}\n" if isinstance(value, str | int | float) else "...")
                self.statements.append(f"{name} = {value!r}")
        self._note(sys.modules.get(function.__module__))
        # The term's own defaults are stored with each run, as its parameters.
        defaults = () if top else (function.__defaults__, function.__kwdefaults__)
        parts = self._value([code, used, defaults])
        try:
            self.statements.append(textwrap.dedent(inspect.getsource(code)))
        except OSError:
            self.statements.append(f"# Python kept no source for {function.__name__}. Define it here.")
        return parts

    def _order(self, names: list[str]) -> list[str]:
        return names

    def _note(self, module: ModuleType | None) -> None:
        if module is not None and is_users(module) and module.__name__ != "__main__":
            self.modules[module.__name__] = module

    def _value(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_varnames, self._value(value.co_consts)]
        if isinstance(value, list | tuple):
            return [self._value(item) for item in value]
        if isinstance(value, dict):
            return [(repr(key), self._value(item)) for key, item in value.items()]
        if isinstance(value, set | frozenset):
            return sorted(map(repr, value))
        if isinstance(value, FunctionType | type):
            if not _is_own(value):
                return value.__module__, value.__qualname__
            return self._function(value) if isinstance(value, FunctionType) else self._namespace(value)
        if isinstance(value, ModuleType):
            self._note(value)
            self.values += ["..."] * is_users(value)
            return self._namespace(value) if is_users(value) else value.__name__
        if value is None or isinstance(value, str | bytes | int | float):
            return value
        try:  # what pickle would store: a constructor, its arguments and the state
            reduced = value.__reduce_ex__(4)
        except (TypeError, pickle.PicklingError):
            return type(value).__name__
        if isinstance(reduced, str):  # a named object, such as a ufunc or a cached function
            return reduced, self._value(getattr(value, "__wrapped__", None))
        if id(value) in self._seen:
            return type(value).__name__
        self._seen.add(id(value))
        return self._value([list(part) if isinstance(part, Iterator) else part for part in reduced])

    def _namespace(self, owner: Any) -> Any:
        if id(owner) in self._seen:
            return owner.__name__
        self._seen.add(id(owner))
        members = {name: getattr(v, "__func__", getattr(v, "fget", v)) for name, v in vars(owner).items()}
        return self._value({k: v for k, v in members.items() if callable(v) or not k.startswith("__")})


class PortableDependencies(Dependencies):
    """The same under any Python and NumPy. The base class reads bytecode, and gave the first release's ids."""

    def _order(self, names: list[str]) -> list[str]:
        return sorted(names)

    def _value(self, value: Any) -> Any:
        if isinstance(value, CodeType) and (tree := _syntax(value)):
            return _outline(tree)
        if type(value).__module__.startswith("numba") and hasattr(value, "py_func"):
            value = value.py_func
        if type(value).__module__.startswith("torch") and not isinstance(value, type) and hasattr(value, "detach"):
            value = value.detach().cpu().numpy()
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            return value.dtype.str, value.shape, digest(value.tobytes())
        if isinstance(value, FunctionType | type) and not _is_own(value):
            return value.__module__.partition(".")[0], value.__qualname__  # libraries move their private modules
        if isinstance(value, dict):  # without the methods that a dataclass writes
            value = {k: v for k, v in value.items() if not (str(k).startswith("__") and _is_generated(v))}
        return super()._value(value)


def _is_generated(value: Any) -> bool:
    function = inspect.unwrap(value) if callable(value) else None
    if not isinstance(function, FunctionType):
        return False
    return function.__code__.co_filename == "<string>" or not _is_own(function)


def _outline(node: Any) -> Any:
    """`ast.dump` without what differs between Pythons: the fields that are empty."""
    if isinstance(node, ast.Constant):
        return repr(node.value)
    if isinstance(node, ast.AST):
        fields = [(name, own) for name, own in ast.iter_fields(node) if own]
        return [type(node).__name__, *((name, _outline(own)) for name, own in fields)]
    return [_outline(item) for item in node] if isinstance(node, list) else node


def _instructions(code: CodeType) -> list[Any]:
    """Enough to tell an edit. Calls compile differently in a notebook's cell and in a whole file."""
    return [
        (own.opname.replace("METHOD", "ATTR"), _instructions(value) if isinstance(value, CodeType) else value)
        for own in dis.get_instructions(code)
        if own.opname not in ("PUSH_NULL", "EXTENDED_ARG")
        for value in [None if own.opcode in dis.hasjrel else own.argval]
    ]


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _syntax(code: CodeType) -> Any:
    """The names of the arguments and the body. None without a source, or if that has changed since it was run."""
    with suppress(SyntaxError, ValueError):
        tree = ast.parse("".join(linecache.getlines(code.co_filename)))
        line, whole = code.co_firstlineno, compile(tree, "", "exec")
        (again,) = (own for own in _nested(whole) if (own.co_name, own.co_firstlineno) == (code.co_name, line))
        (node,) = (
            own
            for own in ast.walk(tree)
            if isinstance(own, ast.FunctionDef | ast.Lambda)
            and getattr(own, "name", "<lambda>") == code.co_name
            and min(part.lineno for part in [own, *getattr(own, "decorator_list", [])]) == line
        )
        if _instructions(again) == _instructions(code):
            body = node.body[bool(ast.get_docstring(node)) :] if isinstance(node, ast.FunctionDef) else node.body
            return [list(code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]), body]
    return None
