"""Sums of images that read each array once, and reuse memory."""

import numpy as np

from .buffers import recycled
from .checks import Array
from .threads import chunked


def plus(x: Array, t: float, d: Array, overwrite: bool = False) -> Array:
    """Return x + t d; with `overwrite`, in the memory of d."""

    def on_chunk(x: Array, d: Array, out: Array) -> None:
        np.multiply(d, t, out=out)
        out += x

    out = d if overwrite else recycled(x.shape, x.dtype)
    chunked(on_chunk, x, d, out)
    return out
