"""The border between our code and other people's. This file alone decides which is which.

Our operators and terms keep a contract that the fast paths rely on: they leave their argument
alone, and return a new array in C order, real, of the expected shape and of the argument's
precision. Foreign code need keep none of it, so it is reached only through `call`. The wrappers
that do so are `guarded_operator` (operators/base.py) and `guarded_term` (terms/protocols.py).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from .checks import Array, Shape, same_shape

_PACKAGE = __name__.partition(".")[0]
# These methods say what an operator or a term *is*. Every other member is derived from them.
_DEFINING = ("__call__", "adjoint", "gram", "value", "gradient", "prox")


def is_ours(thing: object, *also: str) -> bool:
    """Say whether all the defining methods of an operator or term, and `also` these, are ours.

    A subclass that overrides one of them is foreign, and so is an object on which one was replaced.
    """
    return {_author(thing, name) for name in (*_DEFINING, *also)} - {None} == {"we"}


def shortcut(thing: object, name: str) -> Any:
    """Return an optional member, such as `prox_steps`, or None if there is none to rely on.

    What a foreign object inherits from us was derived from *our* methods, not from its own.
    """
    if is_ours(thing) or _author(thing, name) == "they":
        return getattr(thing, name, None)
    return None


def _author(thing: object, name: str) -> str | None:
    """Say who defined a member: "we", "they", or None if nobody did."""
    if name in getattr(thing, "__dict__", ()):
        return "they"
    for kind in type(thing).__mro__:
        if name in vars(kind):
            return "we" if kind.__module__.partition(".")[0] == _PACKAGE else "they"
    return None


def call(function: Callable[..., Any], x: Array, shape: Shape, *arguments: Any) -> Array:
    """Return a foreign `function(x, *arguments)`, of that shape, as if it had kept our contract."""
    x = np.array(x, np.result_type(x, np.float32), order="C")  # a copy: it may be written to
    return adopted(function(x, *arguments), shape, x.dtype, function)


def adopted(result: Any, shape: Shape, dtype: np.dtype, source: object) -> Array:
    """Return our own copy of what the foreign function `source` returned, or refuse it."""
    name = f"the result of {getattr(source, '__qualname__', type(source).__name__)}"
    y = np.asarray(result)
    if y.dtype.kind == "c":  # an inverse FFT leaves rounding errors in the imaginary part
        rounding = max(np.finfo(y.dtype).eps, np.finfo(dtype).eps) ** 0.5 * np.abs(y).max()
        if np.abs(y.imag).max() > rounding:
            raise ValueError(f"{name} is complex: stack its real and imaginary parts instead")
        y = y.real
    if y.dtype.kind != "f":
        raise ValueError(f"{name} must be an array of floats, not of {y.dtype}")
    same_shape(name, y.shape, shape)
    return np.array(y, dtype, order="C")
