"""A PSF of any shape, read from a picture's edges, coarse to fine.

A sharp edge is a step, so the way in which the edges are smeared shows the PSF k. We alternate

    x = argmin ||k * x - z||^2 + lam #(D x != 0),      a cartoon of the scene, with steps for edges
    k = argmin ||k * D x - D z||^2 + a small penalty,    over k >= 0.

This finds only a k that is near the start. So it begins on a grid on which any blur is a few
pixels long, and hands its k on to the next finer one (Cho and Lee, 2009; Xu, Zheng and Jia, 2013).
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft, ndimage

from ..backend.checks import Array, Shape

_FINER = 2**0.5  # from one grid to the next
_FEWEST = 5, 30  # pixels across the window and across the picture, on the coarsest grid
_CONTRAST = 0.2  # the standard deviation of the picture, for which the weights below are meant
_LAMS = 2e-2, 7e-4  # the first and the last: fine edges join in once k is roughly right
_CLOSEST = 30  # the last weight of the splitting; a larger one is slower and no better
_WEAK = 0.01  # the smallest step that counts as an edge
_SALIENT = 10_000, 0.15  # the most steps that count, and their share: a texture's favour no blur
_RIDGE, _STIFFNESS = 2.0, 0.3  # the weights of ||k||^2 and of ||D k||^2
_EXPLAINED = 0.5  # how much of the other steps' blur is taken off z, since they are unsure
_FAINT = 0.05  # of k's peak, and of its mass; on the finest grid, half as much of its peak
_LAPLACIAN = np.array([[0, -1, 0], [-1, 4, -1], [0, -1, 0]])


def from_grid_to_grid(
    z: Array, clipped: Array, window: int, grids: int | None = None, rounds: int = 5
) -> Iterator[Array]:
    """Yield the PSF on each grid, the coarsest first. It sums to 1, and its mass is centred.

    On the finest grid it has `window` pixels a side. Edges near `clipped` pixels are not used.
    """
    z = _standardised(z)
    most = max(min(window / _FEWEST[0], min(z.shape) / _FEWEST[1]), 1)
    grids = grids or 1 + int(np.log(most) / np.log(_FINER))
    lams = np.geomspace(*_LAMS, grids * rounds).reshape(grids, rounds).tolist()
    salient = min(_SALIENT[0] / z.size, _SALIENT[1])
    k = np.ones((1, 1), np.float32)
    for level, weights in zip(reversed(range(grids)), lams, strict=True):
        small, spoilt = (_shrunk(image, _FINER**level) for image in (z, clipped.astype(z.dtype)))
        reach = max(int(min(window / _FINER**level, min(small.shape) / 3)) // 2, 3)
        periodic = _periodic(small, 2 * reach + 1)
        trusted = _trusted(spoilt > 0.01, 2 * reach + 1, periodic.shape)
        blurred = fft.rfft2(_differences(periodic))
        k = k if k.size == 1 else _enlarged(k)
        for lam in weights:
            k = _centred(k, reach)
            edges = _differences(_cartoon(periodic, k, lam))
            steps = trusted * np.hypot(*edges)
            strong = edges * (steps > max(_WEAK, np.quantile(steps, 1 - salient)))
            others = fft.rfft2(edges - strong) * _transform(k, periodic.shape)
            k = _fitted(strong, blurred - _EXPLAINED * others, k)
            k = _pruned(k * (k > (_FAINT if level else _FAINT / 2) * k.max()))
        yield _centred(k.astype(float), reach)


def cropped(k: Array) -> Array:
    """Return a centred PSF in the smallest square that holds it."""
    return _centred(k, int(np.abs(np.argwhere(k) - len(k) // 2).max()))


def added_contrast(z: Array, clipped: Array, k: Array) -> float:
    """Return the standard deviation of the cartoon over that of z, away from clipped pixels."""
    k = np.pad(k, [((max(k.shape) - n) // 2, (max(k.shape) - n + 1) // 2) for n in k.shape])
    periodic = _periodic(_standardised(z), len(k))
    trusted = _trusted(clipped, min(len(k), min(z.shape) // 2), periodic.shape)
    if not trusted.any():
        return 1.0
    return float(_cartoon(periodic, k, _LAMS[1])[trusted].std() / (periodic[trusted].std() or 1))


def agreement(a: Array, b: Array) -> float:
    """Return the largest correlation of two PSFs over all shifts: 1 if they are alike."""
    a, b = (ndimage.gaussian_filter(k, 0.7) for k in (a, b))
    shape = np.add(a.shape, b.shape)
    products = fft.irfft2(fft.rfft2(a, shape) * fft.rfft2(b, shape).conj(), shape)
    return float(products.max() / (np.linalg.norm(a) * np.linalg.norm(b)))


def _standardised(z: Array) -> Array:
    return ((z - z.mean()) * _CONTRAST / (z.std() or 1)).astype(np.float32)


def _cartoon(z: Array, k: Array, lam: float) -> Array:
    """Minimise over x by half-quadratic splitting: d stands in for D x, ever more closely."""
    H = _transform(k, z.shape)
    data, gain = H.conj() * fft.rfft2(z), np.abs(H) ** 2
    laplacian = _transform(_LAPLACIAN, z.shape).real
    x, beta = z, 2 * lam
    while beta < _CLOSEST:
        d = _differences(x)
        d *= d[0] ** 2 + d[1] ** 2 > lam / beta
        pull = np.roll(d[0], 1, 0) - d[0] + np.roll(d[1], 1, 1) - d[1]  # D^T d
        x = fft.irfft2((data + beta * fft.rfft2(pull)) * (1 / (gain + beta * laplacian)), z.shape)
        beta *= 2.5
    return x


def _fitted(sharp: Array, blurred: Array, k: Array) -> Array:
    """Minimise over k >= 0 by FISTA. The normal equations need only a few lags of the edges.

    The `blurred` edges are given by their Fourier transform.
    """
    n, X = len(k), fft.rfft2(sharp)

    def correlation(other: Array, reach: int) -> Array:
        lags = fft.irfft2(np.sum(X.conj() * other, axis=0), sharp.shape[1:])
        return np.roll(lags, (reach, reach), (0, 1))[: 2 * reach + 1, : 2 * reach + 1]

    shape = (fft.next_fast_len(2 * n, real=True),) * 2
    G = _transform(correlation(X, n - 1), shape) + _RIDGE
    G += _STIFFNESS * _transform(_LAPLACIAN, shape)
    b = correlation(blurred, n // 2)
    step, x, y = 1 / np.abs(G).max(), k, k
    for i in range(60):
        gradient = fft.irfft2(G * fft.rfft2(y, shape), shape)[:n, :n] - b
        x, previous = np.maximum(y - step * gradient, 0), x
        y = x + i / (i + 3) * (x - previous)
    return x if sharp.any() and x.any() else k


def _pruned(k: Array) -> Array:
    """Drop the isolated parts, which are noise."""
    labels, count = ndimage.label(k, np.ones((3, 3)))
    masses = ndimage.sum_labels(k, labels, np.arange(count + 1))
    k = k * (masses >= min(_FAINT * k.sum(), masses.max()))[labels]
    return k / k.sum()


def _centred(k: Array, reach: int) -> Array:
    """Return the part of k that is within reach of its centre of mass, with the sum 1."""
    i, j = np.rint(ndimage.center_of_mass(k)).astype(int)
    inside = np.pad(k, reach)[i : i + 2 * reach + 1, j : j + 2 * reach + 1]
    return inside / inside.sum() if inside.any() else _centred(np.ones((1, 1), k.dtype), reach)


def _enlarged(k: Array) -> Array:
    """Return k on the next finer grid."""
    offsets = np.arange(-len(k), len(k) + 1) / _FINER
    places = np.meshgrid(*(offsets + centre for centre in ndimage.center_of_mass(k)), indexing="ij")
    return ndimage.map_coordinates(k, places, order=1, mode="grid-constant")


def _shrunk(z: Array, factor: float) -> Array:
    if factor == 1:
        return z
    return ndimage.zoom(ndimage.gaussian_filter(z, 0.4 * factor), 1 / factor, order=1)


def _periodic(z: Array, margin: int) -> Array:
    """Extend a picture so that it fades into its opposite side, as the FFT assumes."""
    for _ in range(2):
        rows = fft.next_fast_len(len(z) + margin, real=True) - len(z)
        t = np.linspace(0, 1, rows + 2, dtype=z.dtype)[1:-1, None]
        z = np.vstack([z, ndimage.gaussian_filter1d((1 - t) * z[-1] + t * z[0], 1)]).T
    return np.ascontiguousarray(z)


def _trusted(clipped: Array, side: int, shape: Shape) -> Array:
    """Return the pixels whose light reaches neither a clipped one nor the border."""
    near = ndimage.maximum_filter(clipped, side + 2, mode="constant", cval=True)
    return np.pad(~near, [(0, n - m) for n, m in zip(shape, near.shape, strict=True)])


def _differences(x: Array) -> Array:
    return np.stack([np.roll(x, -1, 0) - x, np.roll(x, -1, 1) - x])


def _transform(k: Array, shape: Shape) -> Array:
    """Return the Fourier transform of a square kernel, with its centre at the origin."""
    padded = np.pad(k.astype(np.float32), [(0, n - len(k)) for n in shape])
    return fft.rfft2(np.roll(padded, (-(len(k) // 2),) * 2, (0, 1)))
