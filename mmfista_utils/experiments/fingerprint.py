"""A digest of a function and of all the code and data that it can reach.

A saved run is reused only under the same digest. It covers the function's instructions, its
defaults and closure, and each global that it names, and so on through every function and class
found that way, our own included. Of an installed library it covers the name and the version.
It is the same in every process, and ignores comments, line numbers and unrelated code. It does
not cover a file that the function reads.
"""

import dis
import hashlib
import importlib
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

_PACKAGE = __name__.partition(".")[0]


def fingerprint(thing: object) -> str:
    """Return the digest, by a breadth-first walk through the parts of `thing`."""
    digest = hashlib.sha256()
    seen: dict[int, tuple[int, object]] = {}  # it holds each object, so that no id is used twice
    queue = deque([thing])
    while queue:
        item = queue.popleft()
        if isinstance(item, bytes):
            digest.update(hashlib.sha256(item).digest())
        elif item is None or isinstance(item, int | float | complex | str):
            digest.update(f"{item!r},".encode())
        elif id(item) in seen:
            digest.update(f"object {seen[id(item)][0]},".encode())
        else:
            if not isinstance(item, tuple | frozenset | CodeType):  # Python shares these at will
                seen[id(item)] = (len(seen), item)
            parts = _parts(item)
            digest.update(f"{type(item).__name__} of {len(parts)},".encode())
            queue.extend(parts)
    return digest.hexdigest()[:20]


def _parts(item: Any) -> list[Any]:
    """Return what decides how an object behaves."""
    if type(item) in (list, tuple):
        return list(item)
    if type(item) in (set, frozenset):
        return sorted(item, key=repr)
    if type(item) is dict:
        return list(item.items())
    if isinstance(item, CodeType):
        return [item.co_code, item.co_names, item.co_consts, item.co_exceptiontable]
    if isinstance(item, ModuleType):
        return [item.__name__, _library(item.__name__)]
    if isinstance(item, FunctionType):
        closure = []
        for cell in item.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                closure.append(cell.cell_contents)
        library = _library(item.__globals__.get("__name__"))
        reached = library or list(_reached_from(item, closure))
        code = item.__code__
        constants = [None if value is item.__doc__ else value for value in code.co_consts]
        code = code.replace(co_consts=tuple(constants))
        return [code, item.__defaults__, item.__kwdefaults__, closure, reached]
    if isinstance(item, type):
        if library := _library(item.__module__):
            return [item.__qualname__, library]
        members = vars(item).items()
        return [item.__bases__, *((k, v) for k, v in members if k[:2] != "__" or callable(v))]
    wrapped = [getattr(item, name, None) for name in ("fget", "func", "__wrapped__")]
    try:
        state = item.__reduce_ex__(4)  # what pickle would save
    except Exception:  # a lock, an open file, a property
        state = None
    if isinstance(state, tuple):
        state = [list(part) if isinstance(part, Iterator) else part for part in state]
    return [type(item), wrapped, state]


def _reached_from(function: FunctionType, closure: list[Any]) -> Iterator[Any]:
    """Yield the globals that a function names, and what it may take from a module."""
    found = list(closure)
    names: set[str] = set()
    codes = [function.__code__]
    for code in codes:  # this list grows by the functions that are defined inside
        codes += [value for value in code.co_consts if isinstance(value, CodeType)]
        names.update(code.co_names)
        for instruction in dis.get_instructions(code):
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                found.append(function.__globals__.get(instruction.argval))
            elif instruction.opname == "IMPORT_NAME":
                with suppress(ImportError, ValueError):
                    found.append(importlib.import_module(instruction.argval))
    opened = set()
    for item in found:  # and this one by the members of modules
        yield item
        if isinstance(item, ModuleType) and item not in opened and not _library(item.__name__):
            opened.add(item)
            found += [vars(item)[name] for name in sorted(names & vars(item).keys())]


def _library(module: str | None) -> str | None:
    """Return the name and version of the installed library that a module is part of, if any."""
    name = str(module).partition(".")[0]
    package = sys.modules.get(name)
    folders = Path(getattr(package, "__file__", None) or "").parts
    installed = "site-packages" in folders or "dist-packages" in folders
    if name in (_PACKAGE, "__main__") or not (installed or name in sys.stdlib_module_names):
        return None
    return f"{name} {getattr(package, '__version__', '')}"
