"""Large arrays whose memory is used again once nothing refers to them.

The system hands out a large array as fresh pages, and faulting them in can cost as much as
the product that fills them. An iteration drops and needs the same sizes over and over.
"""

import math
import weakref
from collections import deque
from collections.abc import Callable
from contextvars import Context, ContextVar, copy_context
from functools import lru_cache

import numpy as np

from .checks import Array, Shape

_SMALLEST = 4 << 20  # malloc recycles smaller arrays by itself
_LARGEST = 128 << 20  # keeping larger ones would hoard memory
_SIZES = 3  # each grid has its own size, and few grids are large
_SPARES = 3  # of each size: as many as one forward-backward step asks for


def _new_stock() -> Callable[[int], deque[Array]]:
    @lru_cache(maxsize=_SIZES)
    def spare(size: int) -> deque[Array]:
        return deque(maxlen=_SPARES)

    return spare


_SHARED = _new_stock()
_STOCK = ContextVar("spare arrays", default=_SHARED)


def own_stock() -> Context:
    """Return a context whose spare arrays are neither lent to others nor taken from them."""
    context = copy_context()
    context.run(_STOCK.set, _new_stock())
    return context


def recycled(shape: Shape, dtype: np.dtype) -> Array:
    """Return an uninitialised array, like `np.empty`."""
    size = math.prod(shape) * dtype.itemsize
    if not _SMALLEST <= size <= _LARGEST:
        return np.empty(shape, dtype)
    spare = _STOCK.get()
    try:
        storage = spare(size).pop()
    except IndexError:
        storage = np.empty(size, np.uint8)
    owner = np.frombuffer(storage.data, dtype)  # every view of the result keeps this alive
    weakref.finalize(owner, lambda: spare(size).append(storage))
    return owner.reshape(shape)


def copied(x: Array) -> Array:
    """Return a C-contiguous copy."""
    out = recycled(x.shape, x.dtype)
    out[...] = x
    return out
