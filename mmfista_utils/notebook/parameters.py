"""Notebook parameters, made the same whether papermill got them by -p, -y or -f."""

import math
import re
from typing import Any

from .plots import set_style

_BLURS = {"a": (40, 7.3), "b": (88, 16.0)}


def prepare(namespace: dict[str, Any], **kinds: Any) -> None:
    """Check a notebook's parameters, convert them in place, and set the plot style.

    Parameters
    ----------
    namespace : dict
        The notebook's `globals()`.
    **kinds
        The kind of each parameter: int, float, str, bool, "blur", a list `[kind]`, or a pair
        `(kind, "word")` for one that may also be that word.

    Raises
    ------
    ValueError
        With the name of a parameter that is not of its kind.
    """
    namespace.update({name: coerce(name, namespace[name], kind) for name, kind in kinds.items()})
    set_style()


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
    if kind is str:
        return "" if value is None or value == "None" else str(value)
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
    numbers = [number for item in items for number in _BLURS.get(item, (item,))]
    if len(numbers) % 2:
        raise ValueError(f"parameter {name} must be a, b or 'size, sigma', not {' '.join(items)!r}")
    pairs = zip(numbers[::2], numbers[1::2], strict=True)
    return list(dict.fromkeys((coerce(name, n, int), coerce(name, s, float)) for n, s in pairs))
