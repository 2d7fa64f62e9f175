"""The paper's problem, its starting point and its measure of quality."""

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import Array, as_floats, as_image, as_ndim, same_shape
from ..operators.base import per_channel
from ..operators.blur import blur_operator
from ..operators.psf import as_image_and_psf
from ..operators.wavelet import Wavelet
from .least_squares import LeastSquares
from .problem import Problem
from .wavelet_l1 import WaveletL1

_WINDOW = 5  # the paper gives none; see "Starting point" in docs/readings.md


def deblurring_problem(z: ArrayLike, psf: ArrayLike, lam: float, wavelet: str = "sym10") -> Problem:
    """Build the paper's problem, F(x) = ||A x - z||^2 / 2 + lam ||W x||_1, equation (2).

    Parameters
    ----------
    z : array_like, (H, W), (H, W, channels) or (Z, H, W)
        The blurred and noisy image. float32 data give a float32 problem.
    psf : array_like, 2-D or 3-D
        As in `blur_operator`. A 3-D PSF makes z a volume.
    lam : float
        The weight lambda of the prior.
    wavelet : str
        Any orthogonal wavelet that PyWavelets knows.

    Returns
    -------
    Problem
        With a `LeastSquares` as `f` and a `WaveletL1` as `g`.

    Examples
    --------
    >>> problem = mm.deblurring_problem(np.ones((8, 8)), mm.gaussian_psf(3, 1.0), lam=0.1)
    >>> problem.objective(np.zeros((8, 8)))
    32.0
    """
    z, psf = as_image_and_psf("z", z, psf)
    g = WaveletL1(Wavelet(z.shape, wavelet, ndim=psf.ndim), lam)
    return Problem(LeastSquares(blur_operator(psf, z.shape), z), g)


def wiener_start(z: ArrayLike, ndim: int = 2) -> Array:
    """Compute the paper's starting point: the local adaptive Wiener denoising of z.

    Each pixel moves towards its 5 x 5 (x 5) mean by the ratio of the average local variance to
    its own, and all the way if that exceeds 1. The border is reflected.

    Parameters
    ----------
    z : array_like, (H, W), (H, W, channels) or (Z, H, W)
        The data.
    ndim : int
        3 for a volume. With 2, a third axis holds channels.

    Returns
    -------
    ndarray
        x0, which is less noisy than z but no sharper.
    """
    from scipy.ndimage import uniform_filter

    def denoise(z: Array) -> Array:
        level = z.mean()
        z = z - level  # keeps the variance from cancelling on a large offset
        mean = uniform_filter(z, _WINDOW, mode="reflect")
        mean_square = uniform_filter(z * z, _WINDOW, mode="reflect")
        variance = np.maximum(mean_square - mean * mean, 0)
        noise = max(variance.mean(), np.finfo(z.dtype).tiny)
        kept = 1 - noise / np.maximum(variance, noise)
        return level + mean + kept * (z - mean)

    z = as_image("z" if ndim == 3 else "without ndim=3, z", z, ndim=as_ndim(ndim))
    return per_channel(denoise, z, z.shape[:ndim])


def snr(reference: ArrayLike, x: ArrayLike) -> float:
    """Measure how close an image is to the true one.

    Parameters
    ----------
    reference, x : array_like
        The true image and the one to be judged, of one shape.

    Returns
    -------
    float
        20 log10(||reference|| / ||x - reference||), in dB; infinite if they are equal.

    Examples
    --------
    >>> mm.snr([[10.0]], [[11.0]])
    20.0
    """
    reference = as_floats("reference", reference)
    x = as_floats("x", x)
    same_shape("x", x.shape, reference.shape)
    signal = np.square(reference).sum(dtype=float)
    error = np.square(x - reference).sum(dtype=float)
    return float(10 * np.log10(signal / error)) if error else np.inf
