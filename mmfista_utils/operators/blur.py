"""The blur A: two banded factors if the PSF is separable, an FFT if it is not."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..backend.banded import Banded
from ..backend.checks import Array, Shape, as_image, integer, number
from ..backend.threads import FFT_PASSES, threads_for
from .base import Operator, Transfer, lanczos_norm_squared, per_channel
from .kronecker import Kronecker, LowPass
from .psf import as_psf

_SEPARABLE = 8  # roundings by which a PSF may differ from the product of two profiles
_POWER_STEPS = 5  # for the bound on a convolution's norm; each costs a full A^T A
_POSITIVE = 1e-6  # that bound needs v > 0, also where the blur sees nothing


def blur_operator(psf: ArrayLike, shape: Shape) -> Operator:
    """Build the blur A, with a mirrored (Neumann) border.

    Parameters
    ----------
    psf : array_like, 2-D
        Used as given, without normalisation. Its centre is at index n // 2.
    shape : tuple of int
        The shape of the images.

    Returns
    -------
    Operator
        Equal to `scipy.ndimage.convolve(x, psf, mode="reflect")`.

    Examples
    --------
    >>> A = mm.blur_operator([[0.25, 0.5, 0.25]], (1, 5))
    >>> A(np.array([[0.0, 0.0, 4.0, 0.0, 0.0]]))
    array([[0., 1., 2., 1., 0.]])
    """
    psf = as_psf(psf, shape)
    return convolution(psf, reflected(shape, psf.shape), shape[:2])


def degrade(x: ArrayLike, psf: ArrayLike, noise: float = 0.01, seed: int = 0) -> Array:
    """Blur an image and add white Gaussian noise.

    Parameters
    ----------
    x : array_like, (H, W) or (H, W, channels)
        The sharp image.
    psf : array_like, 2-D
        As in `blur_operator`.
    noise : float
        The standard deviation of the noise.
    seed : int
        For `numpy.random.default_rng`.

    Returns
    -------
    ndarray
        z = A x + noise * default_rng(seed).standard_normal(x.shape).
    """
    x = as_image("x", x)
    noise = number("noise", noise)
    z = blur_operator(psf, x.shape)(x)
    z += noise * np.random.default_rng(integer("seed", seed)).standard_normal(x.shape)
    return z


def reflected(shape: Shape, psf_shape: Shape) -> list[Array]:
    """Return, per axis, the pixels that a PSF reads when the border is a mirror."""
    return [
        np.pad(np.arange(n), ((k - 1) // 2, k // 2), "symmetric")
        for n, k in zip(shape[:2], psf_shape, strict=True)
    ]


def convolution(psf: Array, sources: list[Array], shape: Shape) -> Operator:
    """Return the valid part of the convolution of `psf` with `x[np.ix_(*sources)]`."""
    i, j = np.unravel_index(np.abs(psf).argmax(), psf.shape)
    peak = float(psf[i, j])
    # If the PSF is separable, it is the product of the column and the row through its peak.
    u = psf[:, j].astype(float) / abs(peak) ** 0.5
    v = psf[i].astype(float) / abs(peak) ** 0.5 * np.sign(peak)
    if np.abs(np.outer(u, v) - psf).max() > _SEPARABLE * np.finfo(psf.dtype).eps * abs(peak):
        return _Convolution(psf.astype(float), sources, shape)
    return _separable(u, v, sources, shape)


def _separable(u: Array, v: Array, sources: list[Array], shape: Shape) -> Kronecker:
    def factor(taps: Array, source: Array, n: int) -> Banded:
        columns = np.lib.stride_tricks.sliding_window_view(source, taps.size)
        m, k = columns.shape
        values = np.tile(taps[::-1], m)
        row_starts = np.arange(m + 1) * k
        matrix = sp.csr_array((values, columns.flatten(), row_starts), (m, n))
        matrix.sum_duplicates()  # a mirrored pixel is read twice
        return Banded(matrix)

    rows = factor(u, sources[0], shape[0])
    same = shape[0] == shape[1] and np.array_equal(u, v) and np.array_equal(sources[0], sources[1])
    return Kronecker(rows, rows if same else factor(v, sources[1], shape[1]))


class _Convolution(Operator):
    def __init__(self, psf: Array, sources: list[Array], shape: Shape) -> None:
        from scipy import fft

        self._psf = psf
        self._sources = sources
        self.shape_in = shape
        self._extend = _separable(np.ones(1), np.ones(1), sources, shape)
        h, w = self._extend.shape_out
        self.shape_out = (h - psf.shape[0] + 1, w - psf.shape[1] + 1)
        self._valid = np.s_[psf.shape[0] - 1 : h, psf.shape[1] - 1 : w]
        self._size = (fft.next_fast_len(h, real=True), fft.next_fast_len(w, real=True))
        self._responses: dict[tuple[np.dtype, bool], Array] = {}

    def _filter(self, x: Array, adjoint: bool) -> Array:
        from scipy import fft

        if (x.dtype, adjoint) not in self._responses:
            response = fft.rfft2(self._psf.astype(x.dtype), self._size)
            self._responses[x.dtype, adjoint] = response.conj() if adjoint else response
        workers = threads_for(FFT_PASSES * x.nbytes)
        spectrum = fft.rfft2(x, self._size, workers=workers)
        spectrum *= self._responses[x.dtype, adjoint]
        return fft.irfft2(spectrum, self._size, workers=workers, overwrite_x=True)

    def __call__(self, x: Array) -> Array:
        def blur(x: Array) -> Array:
            return self._filter(self._extend(x), adjoint=False)[self._valid].copy()

        return per_channel(blur, x, self.shape_in)

    def adjoint(self, y: Array) -> Array:
        def correlate(y: Array) -> Array:
            padded = np.zeros(self._size, y.dtype)
            padded[self._valid] = y
            h, w = self._extend.shape_out
            return self._extend.adjoint(self._filter(padded, adjoint=True)[:h, :w])

        return per_channel(correlate, y, self.shape_out)

    def _norm_bound(self) -> float:
        """The Collatz-Wielandt bound max (B v) / v, with B = |A|^T |A| and any v > 0."""
        absolute = _Convolution(np.abs(self._psf), self._sources, self.shape_in)
        v = np.ones(self.shape_in)
        bound = np.inf
        for _ in range(_POWER_STEPS):
            image = absolute.gram(v)
            bound = min(bound, float(np.max(image / v)))
            v = np.maximum(image / bound, _POSITIVE)
        return bound

    def coarsen(self, transfer: Transfer) -> Operator:
        """Return a blur on the coarse grid that equals R A P away from the border.

        Its PSF is the response of R A P to one pixel. Applying R A P itself would cost as
        much as a fine iteration, and v_H makes up for the difference at the border.
        """
        if not isinstance(transfer.R, LowPass):
            return super().coarsen(transfer)
        exact = transfer.R @ (self @ transfer.P)
        shape = transfer.R.shape_out
        taps = int(np.median(np.diff(transfer.R.rows.matrix.indptr)))
        impulse = np.zeros(shape)
        impulse[shape[0] // 2, shape[1] // 2] = 1
        window = []
        for k, n in zip(self._psf.shape, shape, strict=True):
            # Half the PSF and a whole filter, in coarse pixels.
            reach = min(k // 4 + taps // 2 + 1, (n - 1) // 2)
            window.append(slice(n // 2 - reach, n // 2 + reach + 1))
        psf = exact(impulse)[tuple(window)]
        coarse = convolution(psf, reflected(shape, psf.shape), shape)
        if isinstance(coarse, _Convolution):  # |psf| would count the wavelet's negative lobes
            coarse.norm_squared = lanczos_norm_squared(coarse)
        return coarse
