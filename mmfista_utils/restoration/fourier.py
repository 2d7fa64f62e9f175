"""The data step of `restore` in the Fourier coefficients of the scene.

There the blur and the preconditioner are products, so a step of conjugate gradients needs two
transforms in place of six. The canvas is so large that no pixel of the frame sees it wrap around.
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from ..backend.checks import Array, Shape
from ..backend.threads import FFT_PASSES, threads_for
from ..operators.base import Operator
from ..splitting.admm import DataStep

# The data cannot show ripples at the PSF's nulls. A preconditioner that favoured those frequencies
# any more would use them to fit the border, and unfinished steps would leave them in.
_LEAST_MU = 2e-3


class _Synthesis(Operator):
    """From Fourier coefficients, stored as pairs of floats, to the picture. It keeps norms.

    With a transfer function H it gives the blurred picture, and `gram` applies the `weights`.
    """

    def __init__(self, shape: Shape, H: Array | float = 1.0, weights: Array | None = None) -> None:
        self.shape_out, self._weights = shape, weights
        self._workers = threads_for(FFT_PASSES * 4 * math.prod(shape))
        # A column of `rfft2` also stands for its mirror image, unless it is its own.
        counted = np.where(2 * np.arange(shape[1] // 2 + 1) % shape[1], 2**0.5, 1).astype("f4")
        size = math.prod(shape) ** 0.5
        self._there, self._back = H * (size / counted), np.conj(H) * (counted / size)

    def __call__(self, c: Array) -> Array:
        spectrum = c.view(np.complex64) * self._there
        return fft.irfft2(spectrum, self.shape_out, overwrite_x=True, workers=self._workers)

    def adjoint(self, x: Array) -> Array:
        spectrum = fft.rfft2(x, workers=self._workers)
        spectrum *= self._back
        return spectrum.view(np.float32)

    def gram(self, c: Array) -> Array:
        if self._weights is None:
            return c
        x = self(c)
        x *= self._weights
        return self.adjoint(x)


def in_fourier_coefficients(
    z: Array, psf: Array, weights: Array | None, x: Array, reduction: float
) -> DataStep:
    """Return the data step from the scene x. Its `K` turns its `x` back into a picture."""
    frame = tuple(slice(k - 1, k - 1 + n) for k, n in zip(psf.shape, z.shape, strict=True))
    data, seen = np.zeros((2, *x.shape), np.float32)
    data[frame], seen[frame] = z, 1 if weights is None else weights
    H = fft.rfft2(psf.astype(np.float32), x.shape)
    A, K = _Synthesis(x.shape, H, seen), _Synthesis(x.shape)
    c, gain = K.adjoint(x), np.repeat(seen[frame].mean() * np.abs(H) ** 2, 2, axis=1)
    inverse = lru_cache(1)(lambda mu: 1 / (gain + max(mu, _LEAST_MU)))
    gradient = A.adjoint(seen * (A(c) - data))
    return DataStep(A, K, c, gradient, lambda r, mu: r * inverse(mu), reduction)
