"""Pictures on coarser grids, and back."""

import numpy as np
from PIL import Image

from ..backend.checks import Array, Shape

_TRUSTED = 0.5  # the share of observed pixels at which a mean needs no help from a coarser one


def resized(z: Array, shape: Shape, box: tuple | None = None) -> Array:
    """Return z, or a `box` of it, on another grid. On a coarser one the values are local means."""
    kernel = Image.Resampling.HAMMING if np.prod(shape) < z.size else Image.Resampling.LANCZOS
    image = Image.fromarray(z.astype(np.float32, copy=False))
    return np.array(image.resize((shape[1], shape[0]), kernel, box), z.dtype)


def coarser_psf(psf: Array, fine: Shape, coarse: Shape) -> Array:
    """Return a smooth PSF on a coarser grid that covers the same area, centred on a cell."""
    factors = []  # with these, a separable PSF stays so to the last digit
    for k, cell in zip(psf.shape, np.divide(fine, coarse), strict=True):
        side, margin = 2 * int(np.ceil((k // 2 + 0.5) / cell - 0.5)) + 1, int(2 * cell) + 1
        top = margin + k // 2 + 0.5 - side * cell / 2
        pixels = np.eye(k + 2 * margin, k, -margin)
        factors.append(resized(pixels, (side, k), (0, top, k, top + side * cell)))
    small = factors[0] @ psf @ factors[1].T
    return small / small.sum()


def filled(z: Array, share: Array) -> Array:
    """Fill in what was not observed from a pyramid of means, weighted by the `share` observed."""
    if share.min() >= _TRUSTED or z.size == 1:
        return z
    halved = tuple((n + 1) // 2 for n in z.shape)
    coarse_share, sums = (resized(y, halved) for y in (share, share * z))
    means = sums / np.maximum(coarse_share, np.finfo(np.float32).tiny)
    guess = resized(filled(means, np.minimum(2 * coarse_share, 1)), z.shape)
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
