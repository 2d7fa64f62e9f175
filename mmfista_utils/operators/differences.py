"""D, the differences between neighbouring pixels."""

import math

import numpy as np

from ..backend.buffers import recycled
from ..backend.checks import Array, as_argument, grid_of


def as_grid(x: Array, ndim: int) -> Array:
    """Return x as a float image or volume of any size, with or without channels."""
    x = as_argument(x)
    return as_argument(x, grid_of(x.shape, ndim, "total variation needs"), channels=True)


def differences(x: Array, ndim: int = 2) -> Array:
    """Return D x: forward differences along each axis, and zero past its last pixel."""
    d, flat = recycled((ndim, *x.shape), x.dtype), x.reshape(-1)
    for axis, along in enumerate(d):
        # One long subtraction is faster than one for each row. What wraps around is then zeroed.
        stride = math.prod(x.shape[axis + 1 :])
        np.subtract(flat[stride:], flat[:-stride], out=along.reshape(-1)[:-stride])
        along.swapaxes(0, axis)[-1] = 0
    return d


def divergence(p: Array) -> Array:
    """Return -D^T p, for a field that is zero where D x is."""
    out = np.add(p[0], p[1], out=recycled(p.shape[1:], p.dtype))
    for along in p[2:]:
        out += along
    for axis, along in enumerate(p):
        stride = math.prod(out.shape[axis + 1 :])
        out.reshape(-1)[stride:] -= along.reshape(-1)[:-stride]
    return out


def lengths(d: Array) -> Array:
    """Return each pixel's Euclidean norm over all directions and channels."""
    grid, channels = d.shape[1 : len(d) + 1], d.ndim > len(d) + 1
    formula = "a...c,a...c->..." if channels else "a...,a...->..."
    squares = np.einsum(formula, d, d, out=recycled(grid, d.dtype))
    np.sqrt(squares, out=squares)
    return squares[..., None] if channels else squares


def shortening(p: Array, radius: float) -> Array:
    """Return the factor, at most 1, that brings each pixel's vector down to that length."""
    sizes = lengths(p)
    np.clip(sizes, max(radius, float(np.finfo(p.dtype).tiny)), np.inf, out=sizes)
    return np.divide(radius, sizes, out=sizes)


def project(p: Array, radius: float, out: Array | None = None) -> Array:
    """Shorten each pixel's vector to at most that length, in place unless `out` is given."""
    return np.multiply(p, shortening(p, radius), out=p if out is None else out)
