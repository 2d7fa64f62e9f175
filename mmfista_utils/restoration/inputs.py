"""The arguments of `restore`, checked."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import Array, Shape, as_array, as_image, computed, same_shape
from ..operators.mask import Mask
from ..operators.psf import as_psf, as_weights

_DARK = 0.01  # integers that stay below this share of their range are counts, not grey levels
_SUM = 1e-5  # a PSF whose sum is this near 1 is normalised without a word


def colours_of(x: Array) -> list[Array]:
    """Return views of an image's channels. The last of two or four is alpha, and is left out."""
    count = 1 if x.ndim == 2 or x.shape[2] < 3 else 3
    return list(np.moveaxis(np.atleast_3d(x)[..., :count], 2, 0))


def image_and_mask(z: ArrayLike, mask: ArrayLike | None) -> tuple[Array, Array]:
    """Return z as floats, and where `mask` and a masked array's own mask say it was observed."""
    z = computed(z)
    stored = as_array("z", z.data if isinstance(z, np.ma.MaskedArray) else z)
    x = as_image("z", stored, finite=False)
    if stored.dtype.kind in "iu" and stored.itemsize > 2 and 0 < np.abs(x).max() < _DARK:
        message = f"z was divided by the largest {stored.dtype}; pass floats to keep its counts"
        warnings.warn(message, stacklevel=4)
    observed = np.ones(x.shape[:2], bool)
    if isinstance(z, np.ma.MaskedArray):
        observed &= ~np.atleast_3d(np.ma.getmaskarray(z)).any(axis=2)
    if mask is not None:
        given = Mask(mask).weights > 0
        same_shape("the mask", given.shape, observed.shape)
        observed &= given
    if not observed.any():
        raise ValueError("no pixel of z is observed")
    if not all(np.isfinite(colour).all(where=observed) for colour in colours_of(x)):
        raise ValueError("the picture contains NaN or infinite values; hide them with a mask")
    return x, observed


def psfs_for(psf: ArrayLike | None, shape: Shape, channels: int) -> list[Array]:
    """Return a PSF that sums to 1 for each channel: the same array, if they share one."""
    stack = np.ones((1, 1)) if psf is None else as_weights(psf)
    if stack.ndim != 3:
        return [_normalised(as_psf(stack, shape))] * channels
    if stack.shape[2] != channels:
        raise ValueError(f"the PSF has {stack.shape[2]} channels, but the image has {channels}")
    return [_normalised(as_psf(stack[..., i], shape)) for i in range(channels)]


def _normalised(psf: Array) -> Array:
    total = float(psf.sum(dtype=float))
    if total <= _SUM / 10 * np.abs(psf).sum():
        raise ValueError(f"the PSF sums to {total:.3g}; a blur must have a positive sum")
    if abs(total - 1) > _SUM:
        warnings.warn(f"the PSF sums to {total:.6g}; normalised to sum to 1", stacklevel=5)
    return psf / total
