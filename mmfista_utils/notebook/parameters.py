"""Notebook parameters, made the same whether papermill got them by -p, -y or -f."""

import math
import os
import re
import warnings
from typing import Any

from ..backend.checks import choice, integer
from ..experiments.experiment import BLURS, photograph
from ..experiments.measurements import COARSE_CLOCK
from ..solvers.monitor import Monitor
from .plots import set_style


def prepare(namespace: dict[str, Any], **kinds: Any) -> None:
    """Check a notebook's parameters, convert them in place, and set the notebook up.

    It replaces the reader's matplotlib settings by the course's, and reads a leading ~ in a
    string as the home folder. It also lets Jupyter's stop button end the cell: a solver no longer
    turns the interrupt into an early result that later cells would take for a finished one.

    Parameters
    ----------
    namespace : dict
        The notebook's `globals()`.
    **kinds
        The kind of each parameter: int, float, str, bool, "blur", "positive" for a float above
        zero, a whole number n for an int of at least n, a set of words, a list `[kind]`, or a
        pair `(kind, "word")` for one that may also be that word.

    Raises
    ------
    ValueError
        With the name of a parameter that is not of its kind.
    """
    namespace.update({name: coerce(name, namespace[name], kind) for name, kind in kinds.items()})
    if {"image", "size"} <= kinds.keys():
        blur = namespace["blur"] if kinds.get("blur") in ("blur", ["blur"]) else []
        _check_the_crop(namespace["image"], namespace["size"], blur)
    set_style()
    warnings.filterwarnings("ignore", COARSE_CLOCK)  # `provenance` says it, beside the timings
    Monitor.catches_interrupts = False


def _check_the_crop(image: str, size: int, blur: Any) -> None:
    height, width = photograph(size, image).shape
    note = crop_note(image, size)
    if note:
        print(f"Note: {note}.")
    for side, _ in blur if isinstance(blur, list) else [blur]:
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
        items = _items(value)
        if not items:
            raise ValueError(f"parameter {name} must not be empty")
        if kind == ["blur"]:
            return _blurs(name, items)
        return list(dict.fromkeys(coerce(name, item, kind[0]) for item in items))
    if kind == "blur":
        first, *others = coerce(name, value, ["blur"])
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


def _items(value: Any) -> list[str]:
    """Flatten a value, a list or their text into words."""
    return re.findall(r"""[^\s,\[\]()'"]+""", str(value))


def _blurs(name: str, items: list[str]) -> list[tuple[int, float]]:
    numbers = [number for item in items for number in BLURS.get(item, (item,))]
    if len(numbers) % 2:
        raise ValueError(f"parameter {name} must be a, b or 'size, sigma', not {' '.join(items)!r}")
    pairs = zip(numbers[::2], numbers[1::2], strict=True)
    blurs = [(coerce(name, size, 1), coerce(name, sigma, "positive")) for size, sigma in pairs]
    return list(dict.fromkeys(blurs))
