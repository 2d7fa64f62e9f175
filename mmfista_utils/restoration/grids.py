"""Pictures on coarser grids, and back."""

import numpy as np
import scipy.sparse as sp

from ..backend.banded import Banded
from ..backend.checks import Array, Shape
from ..operators.kronecker import Kronecker

_LOBES = 3  # of Lanczos's kernel
_TRUSTED = 0.5  # the share of observed pixels at which a mean needs no help from a coarser one


def averaging(fine: Shape, coarse: Shape) -> Kronecker:
    """Return the means over the cells of a coarser grid that covers the same area."""
    edges = (np.linspace(0, n, m + 1) for n, m in zip(fine, coarse, strict=True))
    rows, columns = (_overlaps(e, n) / e[1] for e, n in zip(edges, fine, strict=True))
    return Kronecker(Banded(rows), Banded(columns))


def coarser_psf(psf: Array, fine: Shape, coarse: Shape) -> Array:
    """Return a smooth PSF's mass in each cell of that grid, with its centre in the middle one."""
    factors = []
    for k, n, m in zip(psf.shape, fine, coarse, strict=True):
        reach = int(np.ceil((k // 2 + 0.5) * m / n - 0.5))
        edges = k // 2 + 0.5 + n / m * (np.arange(-reach, reach + 2) - 0.5)
        factors.append(_overlaps(edges, k))
    return factors[0] @ psf @ factors[1].T


def _overlaps(edges: Array, n: int) -> sp.csr_array:
    """Return how much of each of n pixels lies between each pair of edges."""
    pixels = np.floor(edges[:-1, None]) + np.arange(int(np.diff(edges).max()) + 2)
    shares = np.minimum(pixels + 1, edges[1:, None]) - np.maximum(pixels, edges[:-1, None])
    shares = np.where((pixels >= 0) & (pixels < n), np.maximum(shares, 0), 0)
    return _matrix(shares, np.clip(pixels, 0, n - 1), n)


def interpolation(coarse: Shape, fine: Shape) -> Kronecker:
    """Return Lanczos interpolation from the centres of the cells, with a mirrored border."""
    factors = []
    for m, n in zip(coarse, fine, strict=True):
        places = (np.arange(n)[:, None] + 0.5) * m / n - 0.5
        cells = np.floor(places) + np.arange(1 - _LOBES, 1 + _LOBES)
        taps = np.sinc(places - cells) * np.sinc((places - cells) / _LOBES)
        mirrored = np.pad(np.arange(m), _LOBES, "symmetric")[cells.astype(int) + _LOBES]
        factors.append(Banded(_matrix(taps / taps.sum(axis=1, keepdims=True), mirrored, m)))
    return Kronecker(*factors)


def _matrix(values: Array, columns: Array, width: int) -> sp.csr_array:
    rows = np.repeat(np.arange(len(values)), values.shape[1])
    return sp.csr_array((values.ravel(), (rows, columns.astype(int).ravel())), (len(values), width))


def halved(shape: Shape) -> Shape:
    """Return the next coarser grid of a pyramid."""
    return tuple((n + 1) // 2 for n in shape)


def filled(z: Array, share: Array) -> Array:
    """Fill in what was not observed from a pyramid of means, weighted by the `share` observed."""
    if share.min() >= _TRUSTED or z.size == 1:
        return z
    R = averaging(z.shape, halved(z.shape))
    coarse_share = R(share)
    means = R(share * z) / np.maximum(coarse_share, np.finfo(z.dtype).tiny)
    guess = interpolation(means.shape, z.shape)(filled(means, np.minimum(2 * coarse_share, 1)))
    return guess + np.minimum(share / _TRUSTED, 1) * (z - guess)


def grown(x: Array, reach: int) -> Array:
    """Return the maximum within `reach` pixels, as SciPy's filter does, but sooner."""
    for _ in range(2):
        done = 0
        while done < reach:
            n = min(done + 1, reach - done)
            wider = x.copy(order="K")
            np.maximum(wider[n:], x[:-n], out=wider[n:])
            np.maximum(wider[:-n], x[n:], out=wider[:-n])
            x, done = wider, done + n
        x = x.T
    return x
