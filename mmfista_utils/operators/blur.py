"""The blur A: banded factors for a separable PSF, cosines for a symmetric one, and else an FFT."""

from functools import cache, reduce

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from ..backend.banded import Banded, along, sandwich
from ..backend.checks import Array, Shape, integer, number
from ..backend.threads import FFT_PASSES, chunked, dot, threads_for
from .base import Operator, Transfer, lanczos_norm_squared, per_channel
from .cosines import InCosines, gains, power
from .kronecker import Kronecker, LowPass
from .psf import as_image_and_psf, as_psf

_ROUNDINGS = 16  # of its peak, by which a PSF may differ from a separable or a symmetric one
_POWER_STEPS = 5  # for the bound on a convolution's norm; each costs a full A^T A
_POSITIVE = 1e-3  # that bound needs v > 0, also where the blur sees nothing


def blur_operator(psf: ArrayLike, shape: Shape) -> Operator:
    """Build the blur A, with a mirrored (Neumann) border.

    Parameters
    ----------
    psf : array_like, 2-D or 3-D
        Used as given, without normalisation. Its centre is at index n // 2.
    shape : tuple of int
        The shape of the images. With a 3-D PSF they are volumes, (Z, H, W).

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
    return _mirrored(psf, tuple(shape[: psf.ndim]))


def degrade(x: ArrayLike, psf: ArrayLike, noise: float = 0.01, seed: int = 0) -> Array:
    """Blur an image and add white Gaussian noise.

    Parameters
    ----------
    x : array_like, (H, W), (H, W, channels) or (Z, H, W)
        The sharp image.
    psf : array_like, 2-D or 3-D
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
    x, psf = as_image_and_psf("x", x, psf)
    noise = number("noise", noise)
    z = blur_operator(psf, x.shape)(x)
    z += noise * np.random.default_rng(integer("seed", seed)).standard_normal(x.shape)
    return z


def reflected(shape: Shape, psf_shape: Shape) -> list[Array]:
    """Return, per axis, the pixels that a PSF reads when the border is a mirror."""
    return [
        np.pad(np.arange(n), ((k - 1) // 2, k // 2), "symmetric")
        for n, k in zip(shape, psf_shape, strict=False)
    ]


def _mirrored(psf: Array, grid: Shape) -> Operator:
    A = convolution(psf, reflected(grid, psf.shape), grid)
    centred = np.pad(psf, [(0, 1 - k % 2) for k in psf.shape])
    symmetric = all(_is_close(centred, np.flip(centred, axis)) for axis in range(psf.ndim))
    return _SymmetricBlur(psf, grid) if symmetric and isinstance(A, Blur) else A


def convolution(psf: Array, sources: list[Array], shape: Shape) -> Operator:
    """Return the valid part of the convolution of `psf` with `x[np.ix_(*sources)]`."""
    at = np.unravel_index(np.abs(psf).argmax(), psf.shape)
    peak = float(psf[at])
    # If the PSF is separable, it is the product of the lines through its peak.
    lines = [psf[(*at[:axis], slice(None), *at[axis + 1 :])] for axis in range(psf.ndim)]
    profiles = [line.astype(float) / peak * abs(peak) ** (1 / psf.ndim) for line in lines]
    profiles[0] *= np.sign(peak)
    if _is_close(psf, reduce(np.multiply.outer, profiles)):
        return _separable(profiles, sources, shape)
    return _Convolution(psf, sources, shape)


def _is_close(psf: Array, other: Array) -> bool:
    return np.abs(other - psf).max() <= _ROUNDINGS * np.finfo(psf.dtype).eps * np.abs(psf).max()


def _separable(profiles: list[Array], sources: list[Array], shape: Shape) -> Kronecker:
    @cache  # equal axes share their factor
    def factor(taps: tuple[float, ...], source: tuple[int, ...], n: int) -> Banded:
        columns = np.lib.stride_tricks.sliding_window_view(source, len(taps))
        m, k = columns.shape
        values = np.tile(taps[::-1], m)
        row_starts = np.arange(m + 1) * k
        matrix = sp.csr_array((values, columns.flatten(), row_starts), (m, n))
        matrix.sum_duplicates()  # a mirrored pixel is read twice
        return Banded(matrix)

    return Kronecker(*map(factor, map(tuple, profiles), map(tuple, sources), shape))


class Blur(Operator):
    """A blur that is not separable."""

    symmetric = False  # along each axis

    def __init__(self, psf: Array, grid: Shape) -> None:
        self._psf, self.ndim = psf.astype(float), psf.ndim
        self.shape_in = self.shape_out = grid

    def normal_in_cosines(self) -> InCosines:
        """Return A^T A if the PSF is symmetric along each axis, and else its symmetric part."""
        return InCosines(power(self._psf.astype(np.float32), self.shape_in))

    def coarsen(self, transfer: Transfer) -> Operator:
        """Return a blur on the coarse grid that equals R A P away from the border.

        Its PSF is the response of R A P to one pixel. Applying R A P itself would cost as
        much as a fine iteration, and v_H makes up for the difference at the border.
        """
        if not isinstance(transfer.R, LowPass):
            return super().coarsen(transfer)
        psf = transfer.eta * self._psf
        for axis, source in enumerate(reflected(self.shape_in, psf.shape)):
            R, k = transfer.R.factors[axis].matrix, psf.shape[axis]
            n, taps = R.shape[0], int(np.median(np.diff(R.indptr)))
            reach = min(k // 4 + taps // 2 + 1, (n - 1) // 2)  # half the PSF and a whole filter
            pixel = R[[n // 2]].toarray()[0]  # as P spreads it; each tap of the PSF moves it along
            moved = np.lib.stride_tricks.sliding_window_view(pixel[source], k)[:, ::-1]
            psf = along(axis, R[n // 2 - reach : n // 2 + reach + 1] @ moved, psf)
        return _mirrored(psf, transfer.R.shape_out)


class _SymmetricBlur(Blur):
    """C^T diag(h) C, where C is the cosine transform."""

    symmetric = True

    def __init__(self, psf: Array, grid: Shape) -> None:
        super().__init__(psf, grid)
        h = gains(self._psf, grid, [np.cos] * psf.ndim)
        self._blur, self._normal = InCosines(h), InCosines(h, squared=True)
        self._peak = float(max(h.max(), -h.min()))

    def __call__(self, x: Array) -> Array:
        return self._blur(x)

    def adjoint(self, y: Array) -> Array:
        return self._blur(y)

    def gram(self, x: Array) -> Array:
        return self._normal(x)

    def normal_in_cosines(self) -> InCosines:
        return self._normal

    def _norm_bound(self) -> float:
        return self._peak**2


class _Convolution(Blur):
    """Extend the image beyond its border, multiply Fourier transforms, and keep the valid part.

    The slices of a volume are transformed before they are repeated beyond its ends.
    """

    def __init__(self, psf: Array, sources: list[Array], shape: Shape) -> None:
        from scipy import fft

        super().__init__(psf, shape)
        self.shape_out = tuple(len(s) - k + 1 for s, k in zip(sources, psf.shape, strict=True))
        self._size = [fft.next_fast_len(len(source), real=True) for source in sources]
        self._extend = list(map(_picking, sources, self._size, shape))
        self._pad = list(map(_picking, map(np.arange, self.shape_out), self._size, self.shape_out))
        self._responses: dict[np.dtype, Array] = {}

    def _filter(self, x: Array, adjoint: bool) -> Array:
        from scipy import fft

        def multiply(spectrum: Array, response: Array) -> None:
            spectrum *= response if adjoint else response.conj()

        real, size, workers = x.dtype, self._size, threads_for(FFT_PASSES * x.nbytes)
        if real not in self._responses:
            self._responses[real] = fft.rfftn(np.flip(self._psf).astype(real), size)
        before, after = (self._pad, self._extend) if adjoint else (self._extend, self._pad)
        x = fft.rfft2(sandwich(before[-2], x, before[-1]), workers=workers)
        for slices in before[:-2]:
            x = along(0, slices, x.view(real)).view(x.dtype)
            x = fft.fft(x, axis=0, overwrite_x=True, workers=workers)
        chunked(multiply, x, self._responses[real])
        for slices in after[:-2]:
            x = fft.ifft(x, axis=0, overwrite_x=True, workers=workers)
            x = along(0, slices.T, x.view(real)).view(x.dtype)
        x = fft.ifft(x, axis=-2, overwrite_x=True, workers=workers)
        return sandwich(after[-2].T, fft.irfft(x, size[-1], workers=workers), after[-1].T)

    def __call__(self, x: Array) -> Array:
        return per_channel(lambda x: self._filter(x, adjoint=False), x, self.shape_in)

    def adjoint(self, y: Array) -> Array:
        return per_channel(lambda y: self._filter(y, adjoint=True), y, self.shape_out)

    def _norm_bound(self) -> float:
        """The Collatz-Wielandt bound max (A^T A v) / v, which holds for A >= 0 and any v > 0."""
        if self._psf.min() < 0:
            return lanczos_norm_squared(self, np.float32)
        v, bound = np.ones(self.shape_in, np.float32), np.inf
        for _ in range(_POWER_STEPS):
            image = self.gram(v)
            bound = min(bound, float(np.max(image / v)))
            if bound <= 1.01 * dot(v, image) / dot(v, v):  # which is at most the norm
                break
            v = np.maximum(image / bound, _POSITIVE)
        return 1.0001 * bound  # for the rounding


def _picking(source: Array, length: int, n: int) -> Banded:
    """Return the matrix that makes x[source] of n samples, with zeros after it up to `length`."""
    return Banded(sp.coo_array((np.ones(len(source)), (range(len(source)), source)), (length, n)))
