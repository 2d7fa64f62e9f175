"""Light that the blur brings in from places where no prior can tell how bright the scene is."""

import numpy as np

from ..backend.checks import Array
from ..operators.blur import blur_operator

_CLIPPED = 0.7  # of the picture's range: how uncertain the light of a clipped area is taken to be
_INSIDE, _STEEPER = 16, 2  # rows that show a scene's own slopes, and how much these may vary


def glare(z: Array, psf: Array, clipped: Array, span: float) -> Array:
    """Return how much each pixel may have got from clipped areas, and from a step at the frame.

    A blur that was padded with zeros, or that wrapped around, leaves such a step. It makes the
    slope all along a side steeper than it is further in.
    """
    light = clipped * np.float32(_CLIPPED * span)
    if clipped.any():
        light = blur_operator(psf, z.shape)(light)
    odd = np.pad(psf, [(0, 1 - k % 2) for k in psf.shape])
    for turn in range(4):
        rows, kernel = np.rot90(z, turn), np.rot90(odd, turn).sum(axis=1)
        reach = len(kernel) // 2
        outside = np.cumsum(kernel[:reach:-1])[::-1]  # the share of each row's light
        if not reach or outside[0] <= 0 or len(rows) <= 2 * reach + _INSIDE:
            continue
        slopes = np.median(np.abs(np.diff(rows[: reach + _INSIDE], axis=0)), axis=1)
        steeper = max(slopes[0] - _STEEPER * slopes[reach:].max(), 0)
        step = steeper / max(kernel[reach + 1], outside[0] / reach)
        np.rot90(light, turn)[:reach] += step * outside[:, None]
    return light
