"""D, the differences between neighbouring pixels."""

import numpy as np

from ..backend.buffers import recycled
from ..backend.checks import Array, as_argument


def as_grid(x: Array) -> Array:
    """Return x as a float image of any size, with or without channels."""
    x = as_argument(x)
    if x.ndim not in (2, 3):
        raise ValueError(f"total variation needs an image, not an array of shape {x.shape}")
    return as_argument(x, x.shape[:2], channels=True)


def differences(x: Array) -> Array:
    """Return D x: forward differences down and across, zero past the last row and column."""
    d = recycled((2, *x.shape), x.dtype)
    np.subtract(x[1:], x[:-1], out=d[0, :-1])
    # One long subtraction is faster than one for each row. What wraps around is then zeroed.
    pixels, across = (u.reshape(-1, *x.shape[2:]) for u in (x, d[1]))
    np.subtract(pixels[1:], pixels[:-1], out=across[:-1])
    d[0, -1] = d[1, :, -1] = 0
    return d


def divergence(p: Array) -> Array:
    """Return -D^T p, for a field that is zero where D x is."""
    out = np.add(p[0], p[1], out=recycled(p.shape[1:], p.dtype))
    out[1:] -= p[0, :-1]
    pixels, across = (u.reshape(-1, *out.shape[2:]) for u in (out, p[1]))
    pixels[1:] -= across[:-1]
    return out


def lengths(d: Array) -> Array:
    """Return each pixel's Euclidean norm over both directions and all channels."""
    formula = "aijc,aijc->ij" if d.ndim == 4 else "aij,aij->ij"
    squares = np.einsum(formula, d, d, out=recycled(d.shape[1:3], d.dtype))
    np.sqrt(squares, out=squares)
    return squares[..., None] if d.ndim == 4 else squares


def shortening(p: Array, radius: float) -> Array:
    """Return the factor, at most 1, that brings each pixel's vector down to that length."""
    sizes = lengths(p)
    np.clip(sizes, max(radius, float(np.finfo(p.dtype).tiny)), np.inf, out=sizes)
    return np.divide(radius, sizes, out=sizes)


def project(p: Array, radius: float, out: Array | None = None) -> Array:
    """Shorten each pixel's vector to at most that length, in place unless `out` is given."""
    return np.multiply(p, shortening(p, radius), out=p if out is None else out)
