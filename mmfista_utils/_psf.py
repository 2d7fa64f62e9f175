"""Point-spread functions. The centre of a PSF of n samples is at index n // 2."""

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, Shape, as_floats, integer, number


def gaussian_psf(size: int | tuple[int, int], sigma: float | tuple[float, float]) -> Array:
    """Return a Gaussian that sums to 1; pairs give (vertical, horizontal) values, in pixels."""
    profiles = []
    for n, s in zip(np.broadcast_to(size, 2), np.broadcast_to(sigma, 2), strict=True):
        offsets = np.arange(integer("the PSF size", n.item(), 1)) - n // 2
        profile = np.exp(-0.5 * (offsets / number("the PSF sigma", s.item(), above=0)) ** 2)
        profiles.append(profile / profile.sum())
    return np.outer(*profiles)


def disc_psf(radius: float) -> Array:
    """Return a defocus disc of `radius` pixels with an anti-aliased rim, summing to 1."""
    half = int(np.ceil(number("radius", radius, above=0) - 0.5))
    offsets = np.arange(-half, half + 1)
    psf = np.clip(radius + 0.5 - np.hypot(offsets[:, None], offsets), 0, 1)
    return psf / psf.sum()


def motion_psf(length: float, angle: float = 0.0) -> Array:
    """Return a streak of `length` pixels, `angle` degrees anticlockwise from horizontal."""
    half = int(np.ceil(number("length", length, above=0) / 2))
    theta = np.radians(number("angle", angle % 360))
    y, x = np.mgrid[-half : half + 1, -half : half + 1]
    along, across = x * np.cos(theta) - y * np.sin(theta), x * np.sin(theta) + y * np.cos(theta)
    psf = np.clip(length / 2 + 0.5 - np.abs(along), 0, 1) * np.clip(1 - np.abs(across), 0, 1)
    psf[psf < 1e-9 * psf.max()] = 0
    psf = psf[np.ix_(psf.any(axis=1), psf.any(axis=0))]
    return psf / psf.sum()


def as_psf(value: ArrayLike, shape: Shape) -> Array:
    """Return a PSF checked against the image's shape, as floats and not normalised."""
    psf = np.asarray(value)
    psf = as_floats("the PSF", psf.astype(float) if psf.dtype.kind in "iu" else psf)
    if psf.ndim != 2:
        raise ValueError(f"the PSF must be a 2-D array, not one of shape {psf.shape}")
    if not psf.any():
        raise ValueError("the PSF is all zero")
    if psf.shape[0] > shape[0] or psf.shape[1] > shape[1]:
        raise ValueError(f"the PSF {psf.shape} is larger than the image {shape[:2]}")
    return psf
