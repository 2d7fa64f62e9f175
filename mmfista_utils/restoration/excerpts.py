"""The parts of a grey picture from which its blur is read."""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..backend.checks import Array
from .grids import grown

Window = tuple[slice, ...]

_EVEN = 0.02  # of the picture's range: values that differ by less count as equal
_RIPPLES = 10  # pixels: how far JPEG spreads a frame's edge
_AT_THE_TOP = 0.1  # of the brightest pixels: with fewer at one value, they are a smooth peak
_TRAIL, _BRIGHT = 7, 0.2  # a trail's half-width in pixels, and its height over the range
_LAMPS = 0.05  # of a picture
_GROUND = 0.25  # of a picture: a larger white area is paper or sky, and no highlight


def inside_the_frame(z: Array, least: int) -> Window:
    """Leave out a plain frame, whose sharp edge was added after the blur, if enough remains."""
    tolerance = _EVEN * np.ptp(z)

    def width(lines: Array) -> int:
        most = (len(lines) - least) // 2 - _RIPPLES
        plain = next((n for n in range(most) if np.ptp(lines[n]) > tolerance), 0)
        if not plain:
            return 0
        differs = np.abs(lines[plain + _RIPPLES] - lines[0, 0]) > 3 * tolerance
        return plain + _RIPPLES if differs.mean() > 0.25 else 0

    return tuple(slice(width(lines), len(lines) - width(lines[::-1])) for lines in (z, z.T))


def highlights(colours: list[Array]) -> Array:
    """Return the pixels that may be clipped. Their edges are sharper than the blur allows."""
    brightest = reduce(np.maximum, colours)
    top = brightest.max()
    clipped = brightest > top - _EVEN * (top - brightest.min())
    count = np.count_nonzero(clipped)
    if count > _GROUND * clipped.size or np.count_nonzero(brightest == top) <= _AT_THE_TOP * count:
        return np.zeros_like(clipped)
    return grown(~grown(~clipped, 1), 1)  # a speck does no harm


def with_their_trails(z: Array, clipped: Array) -> Array:
    """Add the thin bright lines that clipped pixels lie on: a lamp's trail is clipped in part."""
    if not clipped.any():
        return clipped
    ground = grown(-grown(-z, _TRAIL), _TRAIL)  # what is left of z without its thin lines
    lines = z - ground > _BRIGHT * np.ptp(z)
    return ndimage.binary_propagation(clipped, np.ones((3, 3)), lines | clipped)


def lamps(clipped: Array) -> Array | None:
    """Return the clipped pixels if they are few. A large clipped area has the best edges."""
    return clipped if clipped.mean() < _LAMPS else None


def richest_part(z: Array, clipped: Array, side: int) -> Window:
    """Return the square with the most edges in every direction, away from clipped pixels.

    That is where the smaller eigenvalue of the structure tensor is largest.
    """
    step = max(4, max(z.shape) // 1000)
    if max(z.shape) <= side or min(z.shape) <= step:
        return around((0, 0), side, z)
    down, across = np.gradient(ndimage.gaussian_filter(z[::step, ::step], 1))
    usable = ~ndimage.maximum_filter(clipped[::step, ::step], 9)
    a, b, c = (
        ndimage.uniform_filter(usable * product, min(side, max(z.shape)) // step, mode="constant")
        for product in (down**2, down * across, across**2)
    )
    return around(_best(a + c - np.hypot(a - c, 2 * b), step), side, z)


def finest_part(z: Array, clipped: Array) -> Window:
    """Return a square around the block whose finest differences are the largest.

    The rim of a clipped light is sharp under any blur, so the square avoids those if it can.
    """
    side = min(192, min(z.shape) // 2)
    step = 2 if z.size < 2e7 or side < 192 else 6
    fine = z
    for _ in range(2):
        fine = (fine[:-2:step] - 2 * fine[1:-1:step] + fine[2::step]).T
    n = side // (4 * step)
    rows, columns = len(fine) // n, fine.shape[1] // n
    blocks = np.abs(fine[: rows * n, : columns * n]).reshape(rows, n, columns, n)
    lit = clipped[::step, ::step][: rows * n, : columns * n].reshape(blocks.shape).any((1, 3))
    scores = np.quantile(blocks, 0.75, (1, 3))
    scores -= scores.max() * ndimage.maximum_filter(lit, 5)
    return around(_best(scores, step * n), side, z)


def around(centre: ArrayLike, side: int, z: Array) -> Window:
    """Return the square inside z whose centre is nearest to the given one."""
    corner = np.clip(np.subtract(centre, side / 2), 0, np.maximum(np.subtract(z.shape, side), 0))
    return tuple(slice(int(start), int(start) + side) for start in corner)


def _best(scores: Array, cell: int) -> Array:
    """Return the centre of the cell with the best score, in pixels."""
    return (np.array(np.unravel_index(scores.argmax(), scores.shape)) + 0.5) * cell


def without_spikes(z: Array) -> Array:
    """Replace hot and dead pixels, whose flat spectrum would hide the dark rings and stripes."""
    beside = [
        z[i : len(z) - 2 + i, j : z.shape[1] - 2 + j] for i, j in ((0, 1), (1, 0), (1, 2), (2, 1))
    ]
    low, high = reduce(np.minimum, beside), reduce(np.maximum, beside)
    reach = 2 * (high - low) + 4 * np.median((high - low)[::4, ::4])
    inner = z[1:-1, 1:-1]
    spikes = (inner > high + reach) | (inner < low - reach)
    return np.where(np.pad(spikes, 1), np.pad(low, 1), z) if spikes.any() else z
