"""D, the differences between neighbouring pixels."""

import numpy as np

from ..kernels.banded import note_uncounted_work
from ..kernels.checks import Array, Shape
from .base import Operator


class Differences(Operator):
    """D as an operator. Its output has a new first axis: down, then across."""

    def __init__(self, shape: Shape) -> None:
        self.shape_in = shape
        self.shape_out = (2, *shape)

    def __call__(self, x: Array) -> Array:
        return differences(x)

    def adjoint(self, y: Array) -> Array:
        x = divergence(y)
        return np.negative(x, out=x)


def check_image(x: Array) -> None:
    """Refuse what has no rows and columns. The work on an image that has them is not counted."""
    if x.ndim not in (2, 3):
        raise ValueError(f"total variation needs an image, not an array of shape {x.shape}")
    note_uncounted_work()


def differences(x: Array) -> Array:
    """Return D x: forward differences down and across, zero past the last row and column."""
    check_image(x)
    d = np.empty((2, *x.shape), x.dtype)
    np.subtract(x[1:], x[:-1], out=d[0, :-1])
    np.subtract(x[:, 1:], x[:, :-1], out=d[1, :, :-1])
    d[0, -1] = d[1, :, -1] = 0
    return d


def divergence(p: Array) -> Array:
    """Return -D^T p, for a field that is zero where D x is."""
    out = p[0] + p[1]
    out[1:] -= p[0, :-1]
    out[:, 1:] -= p[1, :, :-1]
    return out


def lengths(d: Array) -> Array:
    """Return each pixel's Euclidean norm over both directions and all channels."""
    if d.ndim == 4:
        return np.sqrt(np.einsum("aijc,aijc->ij", d, d))[..., None]
    squares = d[0] * d[0]
    squares += d[1] * d[1]
    return np.sqrt(squares, out=squares)


def project(p: Array, radius: float) -> None:
    """Pull each pixel's vector, in place, into the ball of that radius."""
    sizes = lengths(p)
    np.maximum(sizes, max(radius, float(np.finfo(p.dtype).tiny)), out=sizes)
    p *= np.divide(radius, sizes, out=sizes)
