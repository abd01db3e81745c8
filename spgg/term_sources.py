"""Loading a user's reward term, telling one version of it from another, and sending it to workers."""

import inspect
import pickle
import site
import sys
import sysconfig
import textwrap
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from spgg import text
from spgg.errors import SpggError, TermError, suggest
from spgg.settings import digest
from spgg.terms import Term, describe

_LIBRARIES = (
    sysconfig.get_path("stdlib"),
    *site.getsitepackages(),
    site.getusersitepackages(),
    str(Path(__file__).parent) + "/",
)


def _users(module: ModuleType | None) -> bool:
    """Whether this is the user's own code, which may be edited and which workers cannot import."""
    file = getattr(module, "__file__", None)
    return file is not None and not file.startswith(_LIBRARIES)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


class _Dependencies:
    """Everything that a function's result can depend on: its code, and the values and code that it names."""

    def __init__(self, function: FunctionType) -> None:
        self.modules: dict[str, ModuleType] = {}
        self.statements: list[str] = []  # enough source to define the function again, in simple cases
        self._seen: set[int] = set()
        self.fingerprint = digest(repr(self._function(function, top=True)).encode())

    def _function(self, function: FunctionType, top: bool = False) -> Any:
        if id(function) in self._seen:
            return function.__name__
        self._seen.add(id(function))
        code = function.__code__
        used = {name: function.__globals__[name] for name in _names(code) if name in function.__globals__}
        used |= {n: c.cell_contents for n, c in zip(code.co_freevars, function.__closure__ or (), strict=True)}
        for name, value in used.items():
            if isinstance(value, ModuleType):
                self.statements.append(f"import {value.__name__} as {name}")
            elif not isinstance(value, FunctionType):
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

    def _note(self, module: ModuleType | None) -> None:
        if module is not None and _users(module) and module.__name__ != "__main__":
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
            home = sys.modules.get(value.__module__)
            if home is not None and value.__module__ != "__main__" and not _users(home):
                return value.__module__, value.__qualname__
            return self._function(value) if isinstance(value, FunctionType) else self._namespace(value)
        if isinstance(value, ModuleType):
            self._note(value)
            return self._namespace(value) if _users(value) else value.__name__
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


class UserTerm(Term):
    """Travels to workers by value, so they need none of the user's files."""

    def __reduce__(self) -> tuple[Any, ...]:
        from ray import cloudpickle

        modules = [m for m in _Dependencies(self.function).modules.values() if m in sys.modules.values()]  # type: ignore[arg-type]
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        try:
            return pickle.loads, (cloudpickle.dumps(Term(self.function, self.name, self.label)),)
        except (TypeError, pickle.PicklingError) as error:
            raise self._error(f"uses something that cannot be sent to workers ({error}). Remove it.") from None
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)


def from_function(function: Callable[..., Any], files: dict[str, bytes] | None = None) -> Term:
    if not isinstance(function, FunctionType) or not function.__name__.isidentifier():
        raise TermError(f"The reward term {function!r} is not a named function. Define it with `def`.")
    found, name = _Dependencies(function), function.__name__
    files = files or {f"{name}.py": "\n".join(dict.fromkeys(found.statements)).encode()}
    return UserTerm(function, name, f"{name}#{found.fingerprint}", files)


def from_file(reference: str, base: Path) -> Term:
    """Run FILE.py and take FUNCTION from it. The name may be left out if the file defines only one."""
    file, _, name = reference.rpartition(":") if not reference.endswith(".py") else (reference, "", "")
    if not file:
        raise TermError(f"reward cannot be {reference!r}. Give FILE.py:FUNCTION.")
    path = (base / Path(file).expanduser()).resolve()
    source = text.read(path, limit=2**20)
    module = ModuleType(f"spgg_term_{path.stem}")
    module.__file__ = str(path)
    before, cached = set(sys.modules), sys.dont_write_bytecode
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    sys.dont_write_bytecode = True  # a cached helper would hide an edit made within the same second
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise TermError(f"The reward term's file {file} raised {describe(error)}.") from error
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
    return from_function(functions[name], files)


def _beside(module: ModuleType, path: Path) -> bool:
    return _users(module) and Path(str(module.__file__)).is_relative_to(path.parent)
