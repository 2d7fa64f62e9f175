"""How much of the change from z to its restoration x the stored values bear out."""

import numpy as np
from scipy import ndimage

from ..backend.checks import Array
from ..files.srgb import encoded
from ..operators.blur import blur_operator
from .grids import grown
from .noise import quantisation_step

_LEVELS = 64, 1000  # fewer are a drawing's own greys, and more are as good as unrounded


def as_stored(x: Array, z: Array, side: int, share: float) -> Array:
    """Encode the light x, which is darkened below the light z only as far as it is known.

    Its error is a `share` of the change nearby. The curve would turn that into black rings.
    """
    error = share * np.sqrt(np.abs(ndimage.uniform_filter((x - z) ** 2, side)))
    return encoded(np.maximum(x, np.minimum(z, error)))


def beyond_rounding(x: Array, z: Array, psf: Array, is_data: Array) -> Array:
    """Return x, but z where rounding is all the detail it has, as in a sky without noise.

    There a second blur moves no value by a grey level, and deblurring would only sharpen the bands.
    """
    if psf.max() >= 1:
        return x
    z = np.where(is_data, z, x)
    step = min(quantisation_step(z[is_data]), float(np.abs(z).max()) / _LEVELS[0])
    if step * _LEVELS[1] <= np.ptp(z):
        return x
    levels = ((z - z.flat[0]) / (step * (1 - psf.max()))).astype(np.float32)
    reach = max(psf.shape) // 2
    levels = np.pad(levels, reach, "reflect", reflect_type="odd")  # a mirror would fold a slope
    moved = np.abs(levels - blur_operator(psf, levels.shape)(levels))[reach:-reach, reach:-reach]
    moved = ndimage.uniform_filter(grown(moved, reach + 2), 2 * reach + 1)
    return z + np.clip(moved - 1, 0, 1) * (x - z)
