"""What a run depends on. A store reuses a run only if all of it is known, and the same.

The package counts by its whole source files, and a library by the installed versions. The caller's
own functions, classes and data count by their values in memory, since a notebook has no source file
and a module's globals can change after it was read. Only the kinds of value that `_parts` lists are
understood. Anything else raises `NotUnderstood`, and the run is then computed again.
"""

import builtins
import dis
import hashlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, cached_property, partial
from importlib.metadata import distributions
from inspect import CO_GENERATOR, CO_VARARGS, CO_VARKEYWORDS
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .experiment import Experiment

_PACKAGE = __name__.partition(".")[0]
_FOLDER = Path(__file__).parents[1]
_TIERS_THAT_COMPUTE = ("backend", "operators", "terms", "solvers", "splitting")
_DEPENDENCIES = ("numpy", "scipy", "pywt")  # `environment` has their versions
# The rest of the standard library can reach the state of the process or the machine.
_STATELESS = ("abc", "builtins", "cmath", "collections", "dataclasses", "functools", "itertools",
              "_functools", "_operator", "math", "operator", "statistics", "typing", "io", "_io",
              "warnings")  # fmt: skip
_STATELESS_BUILTINS = """
    abs all any bool bytes callable complex dict divmod enumerate filter float format frozenset
    getattr hasattr int isinstance issubclass iter len list map max min next object open pow print
    property range repr reversed round set slice sorted staticmethod classmethod str sum super tuple
    type zip __build_class__ __name__
""".split()
_CODE = ("code", "consts", "names", "varnames", "freevars", "cellvars", "argcount",
         "posonlyargcount", "kwonlyargcount", "exceptiontable")  # fmt: skip
_CALLING = CO_VARARGS | CO_VARKEYWORDS | CO_GENERATOR
_BOOKKEEPING = ("__builtins__", "__cached__", "__dict__", "__doc__", "__file__", "__firstlineno__",
                "__loader__", "__module__", "__path__", "__spec__", "__weakref__",
                "__annotations__", "__warningregistry__", "__slotnames__", "_abc_impl")  # fmt: skip


class NotUnderstood(Exception):
    """Something that a run may depend on, and that we cannot compare with an earlier state."""


class Fingerprint:
    """The `digest` of a task and its arguments, and whether they `are_ours` throughout."""

    def __init__(self, *things: object) -> None:
        self.are_ours = True
        self._hash = hashlib.sha256(_package().encode())
        self._seen: dict[int, tuple[int, object]] = {}  # it holds each, so no id is used twice
        try:
            self._add(things)
        except RecursionError:
            raise NotUnderstood("a list or dict contains itself") from None
        if not self.are_ours:
            self._add(_installed())
        self.digest = self._hash.hexdigest()

    def _add(self, item: Any) -> None:
        kind = type(item)
        if item is None or item is ... or kind in (bool, int, float, complex, str, range, slice):
            self._hash.update(f"{item!r},".encode())
        elif kind is bytes:
            self._hash.update(hashlib.sha256(item).digest())
        elif id(item) in self._seen:
            self._add(f"object {self._seen[id(item)][0]}")
        else:
            if kind not in (tuple, list, dict, frozenset, CodeType) and not _is_numpy_data(item):
                self._seen[id(item)] = (len(self._seen), item)  # these can refer to themselves
            parts = self._parts(item)
            self._hash.update(f"{kind.__name__} of {len(parts)},".encode())
            for part in parts:
                self._add(part)

    def _parts(self, item: Any) -> list[Any]:
        """Return everything that decides how an object behaves."""
        kind = type(item)
        if kind in (tuple, list):
            return list(item)
        if kind is dict:
            return list(item.items())
        if kind in (set, frozenset):
            return sorted(item, key=repr)
        if _is_numpy_data(item):
            return [repr(item.dtype), item.shape, item.tobytes()]
        if isinstance(item, np.dtype):
            return [repr(item)]
        if kind is partial:
            return [item.func, item.args, item.keywords]
        if isinstance(item, Experiment):  # its files count by their pixels, and not by their paths
            rest = {k: v for k, v in vars(item).items() if k not in ("image", "blur")}
            return [kind, item.describe(), rest]
        if name := _importable(item):
            self.are_ours &= name.partition(".")[0] in (_PACKAGE, *_DEPENDENCIES)
            return [name]

        self.are_ours = False
        if isinstance(item, Path):
            return [str(item)]
        if kind is CodeType:
            return [item.co_flags & _CALLING, *(getattr(item, f"co_{name}") for name in _CODE)]
        if kind is FunctionType:
            closure = [_content(cell) for cell in item.__closure__ or ()]
            named = [] if _is_fixed(item.__globals__.get("__name__")) else list(_globals(item))
            return [
                item.__code__,
                item.__defaults__,
                item.__kwdefaults__,
                closure,
                named,
                vars(item),
            ]
        if kind is MethodType:
            return [item.__func__, item.__self__]
        if kind in (staticmethod, classmethod):
            return [item.__func__]
        if kind is property:
            return [item.fget, item.fset]
        if kind is cached_property:
            return [item.func]
        if kind is ModuleType and _is_local(item.__name__):
            return _members(item)
        if isinstance(item, type) and _is_local(item.__module__):
            return [kind, item.__name__, item.__bases__, _members(item)]
        if isinstance(item, tuple) and hasattr(kind, "_fields") and _importable(kind):
            return [kind, *item]
        if kind.__basicsize__ == Fingerprint.__basicsize__ and hasattr(item, "__dict__"):
            return [kind, vars(item)]  # an object that has no state but its attributes
        name = getattr(item, "__name__", None) or f"a {kind.__name__}"
        raise NotUnderstood(f"it uses {name}, whose state cannot be compared")


def _is_numpy_data(item: Any) -> bool:
    return (type(item) is np.ndarray or isinstance(item, np.generic)) and not item.dtype.hasobject


def _content(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        raise NotUnderstood("it uses a variable that has no value yet") from None


def _members(owner: Any) -> list[Any]:
    return [(name, value) for name, value in vars(owner).items() if name not in _BOOKKEEPING]


def _globals(function: FunctionType) -> Iterator[Any]:
    """Yield the globals and the modules that a function names."""
    codes = [function.__code__]
    for code in codes:  # this list grows by the functions that are defined inside
        codes += [value for value in code.co_consts if isinstance(value, CodeType)]
        steps = list(dis.get_instructions(code))
        for i, step in enumerate(steps):
            name = step.argval
            if step.opname == "IMPORT_NAME":
                if steps[i - 2].argval or not _is_fixed(name):  # the first is the number of dots
                    raise NotUnderstood(f"{function.__name__} imports {name} while it runs")
            elif "GLOBAL" not in step.opname and step.opname != "LOAD_NAME":
                continue
            elif name in function.__globals__ and name != "__name__":
                yield function.__globals__[name]
            elif name not in _STATELESS_BUILTINS and not _is_an_exception(name):
                raise NotUnderstood(f"{function.__name__} uses {name}")


def _is_an_exception(name: str) -> bool:
    found = getattr(builtins, name, None)
    return isinstance(found, type) and issubclass(found, BaseException)


def _importable(item: Any) -> str | None:
    """Return the name by which a part of this package or of a library is found, if it is one."""
    if isinstance(item, ModuleType):
        return item.__name__ if _is_fixed(item.__name__) else None
    module, name = getattr(item, "__module__", None), getattr(item, "__qualname__", None)
    if not (isinstance(module, str) and isinstance(name, str) and _is_fixed(module)):
        return None
    if module == "builtins" and name not in _STATELESS_BUILTINS and not _is_an_exception(name):
        return None
    return f"{module}.{name}" if getattr(sys.modules.get(module), name, None) is item else None


def _is_fixed(module: str | None) -> bool:
    """Say whether our source files or the installed versions decide what a module does."""
    top = str(module).partition(".")[0]
    if top == "__main__":
        return False
    file = getattr(sys.modules.get(top), "__file__", None)
    return top in (_PACKAGE, *_DEPENDENCIES, *_STATELESS) or bool(file and _is_installed(file))


def _is_local(module: str) -> bool:
    return not _is_fixed(module) and module.partition(".")[0] not in sys.stdlib_module_names


def _is_installed(file: str) -> bool:
    return not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)


@cache
def _installed() -> list[str]:
    """Return every installed version."""
    return sorted({f"{package.name} {package.version}" for package in distributions()})


def _package() -> str:
    """Return a digest of our source files, if they are what this process is running."""
    digest = hashlib.sha256()
    for path in sorted(_FOLDER.rglob("*.py")):
        if path.parent.name == "notebook":  # it only shows results, so a new plot costs no rerun
            continue
        if path.stat().st_mtime > sys.modules[_PACKAGE]._LOADED:
            raise NotUnderstood(f"{path.name} has changed since {_PACKAGE} was imported")
        digest.update(path.read_bytes())
    for name, module in sorted(sys.modules.items()):
        if name.startswith(tuple(f"{_PACKAGE}.{tier}." for tier in _TIERS_THAT_COMPUTE)):
            classes = [
                v for v in vars(module).values() if isinstance(v, type) and v.__module__ == name
            ]
            for key, value in (m for owner in (module, *classes) for m in _members(owner)):
                if isinstance(value, FunctionType) and _is_local(value.__module__ or "builtins"):
                    raise NotUnderstood(f"{key} in {name} has been replaced")
            constants = [m for m in _members(module) if type(m[1]) in (bool, int, float, str)]
            digest.update(repr(constants).encode())
    return digest.hexdigest()


_readers: list[set[str]] = []


@cache
def _listen() -> None:
    def note(event: str, arguments: tuple) -> None:
        if _readers and event == "open" and isinstance(arguments[0], str | bytes | os.PathLike):
            if not arguments[2] & (os.O_WRONLY | os.O_TRUNC):
                for paths in _readers:
                    paths.add(os.fsdecode(arguments[0]))

    sys.addaudithook(note)


@contextmanager
def files_read() -> Iterator[dict[str, str | None]]:
    """Yield a dict that is then filled with the digest of each file that the block has read."""
    _listen()
    found: dict[str, str | None] = {}
    _readers.append(paths := set[str]())
    try:
        yield found
    finally:
        _readers[:] = [others for others in _readers if others is not paths]
    system = ("/proc/", "/sys/", "/dev/", os.path.dirname(os.__file__) + os.sep)
    for path in sorted(paths):
        if not (_is_installed(path) or path.startswith(system) or path.endswith(".pyc")):
            found[path] = file_digest(path)


def file_digest(path: str) -> str | None:
    """Return the digest of a file, or None if it cannot be read."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None
