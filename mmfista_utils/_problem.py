"""The problem min f + g, the paper's instance of it, and its starting point."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._blur import blur_operator
from ._checks import Array, as_floats, as_image, same_shape
from ._functions import LeastSquares, ProximableTerm, SmoothTerm, WaveletL1
from ._operators import per_channel
from ._wavelets import Wavelet


@dataclass(frozen=True)
class Problem:
    """F = f + g, with f smooth and g proximable."""

    f: SmoothTerm
    g: ProximableTerm

    def objective(self, x: ArrayLike) -> float:
        """Return F(x)."""
        x = as_point(self, "x", x)
        return self.f.value(x) + self.g.value(x)


def as_point(problem: Problem, name: str, value: ArrayLike) -> Array:
    """Return a checked argument of F, in float32 only if it and the data are float32."""
    x = as_floats(name, value)
    same_shape(name, x.shape, getattr(problem.f, "shape", x.shape))
    return x.astype(np.promote_types(x.dtype, getattr(problem.f, "dtype", x.dtype)), copy=False)


def deblurring_problem(z: ArrayLike, psf: ArrayLike, lam: float, wavelet: str = "sym10") -> Problem:
    """Return the paper's problem, F(x) = ||A x - z||^2 / 2 + lam ||W x||_1."""
    z = as_image("z", z)
    g = WaveletL1(Wavelet(z.shape, wavelet), lam)
    return Problem(LeastSquares(blur_operator(psf, z.shape), z), g)


def wiener_start(z: ArrayLike) -> Array:
    """Return the local adaptive 5 x 5 Wiener denoising of z, with a reflected border.

    Each pixel moves towards its local mean by the ratio of the average local variance to
    its own, and all the way if that exceeds 1. It does not deblur.
    """
    from scipy.ndimage import uniform_filter

    def denoise(z: Array) -> Array:
        level = z.mean()
        z = z - level  # keeps the variance from cancelling on a large offset
        mean = uniform_filter(z, 5, mode="reflect")
        variance = np.maximum(uniform_filter(z * z, 5, mode="reflect") - mean * mean, 0)
        noise = max(variance.mean(), np.finfo(z.dtype).tiny)
        return level + mean + (1 - noise / np.maximum(variance, noise)) * (z - mean)

    z = as_image("z", z)
    return per_channel(denoise, z, z.shape[:2])


def snr(reference: ArrayLike, x: ArrayLike) -> float:
    """Return 20 log10(||reference|| / ||x - reference||), in dB."""
    reference, x = as_floats("reference", reference), as_floats("x", x)
    same_shape("x", x.shape, reference.shape)
    signal, error = (np.square(v).sum(dtype=float) for v in (reference, x - reference))
    return float(10 * np.log10(signal / error)) if error else np.inf
