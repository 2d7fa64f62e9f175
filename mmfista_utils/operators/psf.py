"""Point-spread functions. The centre of a PSF of n samples is at index n // 2."""

from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import Array, Shape, as_array, as_floats, as_image, integer, number

_ROUNDING = 1e-9  # cos(90 degrees) is not exactly zero, and would leave a faint extra row


def gaussian_psf(size: int | tuple[int, ...], sigma: float | tuple[float, ...]) -> Array:
    """Build a Gaussian blur, as in the paper.

    Parameters
    ----------
    size : int, (int, int) or (int, int, int)
        The side of the PSF in pixels, its height and width, or its depth, height and width.
    sigma : float, (float, float) or (float, float, float)
        The standard deviation in pixels, or one for each axis. Three of either make a 3-D PSF.

    Returns
    -------
    ndarray
        The PSF, which sums to 1.

    Examples
    --------
    >>> mm.gaussian_psf((1, 3), 1.0).round(3)
    array([[0.274, 0.452, 0.274]])
    """
    ndim = max(np.size(size), np.size(sigma), 2)
    if ndim > 3 or not {np.shape(size), np.shape(sigma)} <= {(), (1,), (ndim,)}:
        raise ValueError(f"size {size} and sigma {sigma} must be numbers, two pairs or two triples")
    sizes, sigmas = (np.broadcast_to(value, ndim).tolist() for value in (size, sigma))
    return reduce(np.multiply.outer, map(_gaussian, sizes, sigmas))


def _gaussian(size: int, sigma: float) -> Array:
    size = integer("the PSF size", size, 1)
    sigma = number("the PSF sigma", sigma, above=0)
    offsets = np.arange(size) - size // 2
    profile = np.exp(-0.5 * (offsets / sigma) ** 2)
    return profile / profile.sum()


def disc_psf(radius: float) -> Array:
    """Build the blur of a lens that is out of focus.

    Parameters
    ----------
    radius : float
        In pixels.

    Returns
    -------
    ndarray
        A disc with an anti-aliased rim, which sums to 1.
    """
    half = int(np.ceil(number("radius", radius, above=0) - 0.5))
    offsets = np.arange(-half, half + 1)
    psf = np.clip(radius + 0.5 - np.hypot(offsets[:, None], offsets), 0, 1)
    return psf / psf.sum()


def motion_psf(length: float, angle: float = 0.0) -> Array:
    """Build the blur of a steady, straight motion.

    Parameters
    ----------
    length : float
        In pixels.
    angle : float
        In degrees, anticlockwise from horizontal.

    Returns
    -------
    ndarray
        An anti-aliased streak, which sums to 1.
    """
    half = int(np.ceil(number("length", length, above=0) / 2))
    theta = np.radians(number("angle", angle % 360))
    down, right = (min(half, int(half * abs(f(theta))) + 2) for f in (np.sin, np.cos))
    y, x = np.ogrid[-down : down + 1, -right : right + 1]
    along = x * np.cos(theta) - y * np.sin(theta)
    across = x * np.sin(theta) + y * np.cos(theta)
    psf = np.clip(length / 2 + 0.5 - np.abs(along), 0, 1) * np.clip(1 - np.abs(across), 0, 1)
    psf[psf < _ROUNDING * psf.max()] = 0
    psf = psf[np.ix_(psf.any(axis=1), psf.any(axis=0))]
    return psf / psf.sum()


def as_weights(psf: ArrayLike) -> Array:
    """Return a PSF as floats. Integers are weights, not grey levels to be scaled."""
    values = as_array("the PSF", psf)
    return as_floats("the PSF", values.astype(float) if values.dtype.kind in "iu" else values)


def as_psf(value: ArrayLike, shape: Shape) -> Array:
    """Return a PSF checked against the image's shape, as floats and not normalised."""
    psf = as_weights(value)
    if not 2 <= psf.ndim <= min(len(shape), 3):
        raise ValueError(
            f"the PSF must be a 2-D array, or 3-D for a volume, not one of shape {psf.shape} "
            f"for data of shape {shape}"
        )
    if not psf.any():
        raise ValueError("the PSF is all zero")
    check_fits(psf.shape, shape)
    return psf


def as_image_and_psf(name: str, x: ArrayLike, psf: ArrayLike) -> tuple[Array, Array]:
    """Return both as floats. The PSF says whether x is an image or a volume."""
    x, psf = as_floats(name, x), as_weights(psf)
    name = f"under a {psf.ndim}-D PSF, {name}"
    x = as_image(name, x, finite=False, ndim=psf.ndim) if psf.ndim in (2, 3) else x
    return x, as_psf(psf, x.shape)


def check_fits(psf_shape: Shape, shape: Shape) -> None:
    """Refuse a PSF that is larger than the image."""
    if any(k > n for k, n in zip(psf_shape, shape, strict=False)):
        sides = ", ".join(str(n) if n < 1e9 else "over a billion" for n in psf_shape)
        raise ValueError(f"the PSF ({sides}) is larger than the image {shape[: len(psf_shape)]}")
