"""Large arrays whose memory is used again once nothing refers to them.

The system hands out a large array as fresh pages, and faulting them in can cost as much as
the product that fills them. An iteration drops and needs the same sizes over and over.

Only the arrays in use keep the spares of their size alive. So when the last of them is gone,
all that memory goes back to the system.
"""

import math
import weakref
from collections import deque
from contextvars import ContextVar

import numpy as np

from .checks import Array, Shape

_SMALLEST = 1 << 19  # malloc recycles smaller arrays by itself
_LARGEST = 128 << 20  # keeping larger ones would hoard memory
_SPARES = 3  # of each size: as many as one forward-backward step asks for
_SMALL, _SMALL_SPARES = 16 << 20, 14  # up to this size, as many as a V-cycle has on one coarse grid

_SHARED: weakref.WeakValueDictionary[int, deque[Array]] = weakref.WeakValueDictionary()
POOL = ContextVar("spare arrays by size", default=_SHARED)  # a race gives each entrant its own


def recycled(shape: Shape, dtype: np.dtype) -> Array:
    """Return an uninitialised array, like `np.empty`."""
    size = math.prod(shape) * dtype.itemsize
    if not _SMALLEST <= size <= _LARGEST:
        return np.empty(shape, dtype)
    spares = POOL.get().setdefault(size, deque(maxlen=_SPARES if size > _SMALL else _SMALL_SPARES))
    try:
        storage = spares.pop()
    except IndexError:
        storage = np.empty(size, np.uint8)
    owner = np.frombuffer(storage.data, dtype)  # every view of the result keeps this alive
    weakref.finalize(owner, spares.append, storage)
    return owner.reshape(shape)


def copied(x: Array) -> Array:
    """Return a C-contiguous copy."""
    out = recycled(x.shape, x.dtype)
    out[...] = x
    return out
