"""Notebook parameters, made the same whether papermill got them by -p, -y or -f."""

import ast
import math
import os
import re
import warnings
from contextlib import suppress
from typing import Any

from ..backend.checks import choice, integer
from ..experiments.clocks import COARSE_CLOCK
from ..experiments.experiment import BLURS, photograph
from ..solvers.monitor import Monitor
from .plots import set_style
from .refusals import shorten_refusals

_BLURS = ("blur", ["blur"], "psf", ["psf"])


def prepare(namespace: dict[str, Any], **kinds: Any) -> None:
    """Check a notebook's parameters, convert them in place, and set the notebook up.

    It replaces the reader's matplotlib settings by the course's, and reads a leading ~ in a
    string as the home folder. It also lets Jupyter's stop button end the cell: a solver no longer
    turns the interrupt into an early result that later cells would take for a finished one.
    An input that the package refuses is reported in one line; `%tb` then shows the traceback.

    Parameters
    ----------
    namespace : dict
        The notebook's `globals()`.
    **kinds
        The kind of each parameter: int, float, str, bool, "blur", "psf" for a blur that may also
        be a file, "positive" for a float above zero, a whole number n for an int of at least n, a
        set of words, a list `[kind]`, or a pair `(kind, "word")` for one that may be that word.

    Raises
    ------
    ValueError
        With the name of a parameter that is not of its kind.
    """
    shorten_refusals()
    namespace.update({name: coerce(name, namespace[name], kind) for name, kind in kinds.items()})
    if {"image", "size"} <= kinds.keys():
        blur = namespace["blur"] if kinds.get("blur") in _BLURS else []
        _check_the_crop(namespace["image"], namespace["size"], blur)
    set_style()
    warnings.filterwarnings("ignore", COARSE_CLOCK)  # `provenance` says it, beside the timings
    Monitor.catches_interrupts = False


def _check_the_crop(image: str, size: int, blur: Any) -> None:
    height, width = photograph(size, image).shape
    note = crop_note(image, size)
    if note:
        print(f"Note: {note}.")
    for one in blur if isinstance(blur, list) else [blur]:
        side = 0 if isinstance(one, str) else one[0]  # `Experiment` checks a file
        if side > min(height, width):
            raise ValueError(
                f"parameter blur is {side} pixels wide, more than the {height} x {width} "
                "picture: choose a smaller blur or a larger size"
            )


def crop_note(image: str, size: int) -> str:
    """Return a remark if the picture is smaller than the size asked for; else ""."""
    height, width = photograph(size, image).shape
    if min(height, width) == size:
        return ""
    return f"size {size} is larger than the picture, so the crop is {height} x {width}"


def coerce(name: str, value: Any, kind: Any) -> Any:
    """Return `value` as one of the kinds of `prepare`, or raise an error that names it."""
    if isinstance(kind, tuple):
        return value if value == kind[1] else coerce(name, value, kind[0])
    if isinstance(kind, list):
        items = _names(value) if kind == [str] else _items(value)
        if not items:
            raise ValueError(f"parameter {name} must not be empty")
        if kind in _BLURS:
            return _blurs(name, items, may_be_files=kind == ["psf"])
        return list(dict.fromkeys(coerce(name, item, kind[0]) for item in items))
    if kind in _BLURS:
        first, *others = coerce(name, value, [kind])
        if others:
            raise ValueError(f"parameter {name} must be one blur, not {value!r}")
        return first
    if isinstance(kind, set):
        return choice(f"value of parameter {name}", value, sorted(kind))
    if kind == "positive":
        if coerce(name, value, float) == 0:
            raise ValueError(f"parameter {name} must be greater than 0")
        return coerce(name, value, float)
    if isinstance(kind, int):
        return integer(f"parameter {name}", coerce(name, value, int), kind)
    if kind is str:
        return "" if value is None or value == "None" else os.path.expanduser(str(value))
    if kind is bool:
        if str(value).lower() not in ("true", "false", "1", "0"):
            raise ValueError(f"parameter {name} must be true or false, not {value!r}")
        return str(value).lower() in ("true", "1")
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not 0 <= number < math.inf or (kind is int and not number.is_integer()):
        noun = "whole number" if kind is int else "number"
        raise ValueError(f"parameter {name} must be a non-negative {noun}, not {value!r}")
    return kind(number)


def _names(value: Any) -> list[str]:
    """Return the items of a list, each of them whole, or the words of some text."""
    if isinstance(value, str) and not _is_a_file(value):
        with suppress(ValueError, SyntaxError):
            value = ast.literal_eval(value)
    return list(map(str, value)) if isinstance(value, list | tuple) else _items(value)


def _items(value: Any) -> list[str]:
    """Flatten a value, a list or their text into words. The name of a file stays one word."""
    if isinstance(value, list | tuple):
        return [word for item in value for word in _items(item)]
    text = str(value)
    if _is_a_file(text):
        return [text]
    if "," in text:
        return _items([part.strip("[] '\"") for part in text.split(",")])
    return re.findall(r"""[^\s\[\]()'"]+""", text)


def _is_a_file(text: str) -> bool:
    return os.path.isfile(os.path.expanduser(text))


def _blurs(name: str, items: list[str], may_be_files: bool) -> list[Any]:
    blurs: list[Any] = []
    words = iter(items)
    for word in words:
        if word in BLURS or (may_be_files and _is_a_file(word)):
            blurs.append(BLURS.get(word) or coerce(name, word, str))
        elif (sigma := next(words, None)) and re.fullmatch(r"[-+.\de]+", word):
            blurs.append((coerce(name, word, 1), coerce(name, sigma, "positive")))
        else:
            kinds = (
                "a, b, 'size, sigma' or a PSF's file" if may_be_files else "a, b or 'size, sigma'"
            )
            raise ValueError(f"parameter {name} must be {kinds}, not {' '.join(items)!r}")
    return list(dict.fromkeys(blurs))
