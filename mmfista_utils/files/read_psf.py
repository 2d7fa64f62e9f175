"""PSFs and masks from files."""

import numpy as np

from ..backend.checks import Array, as_floats
from ..operators.psf import as_weights
from .psf_text import is_text, read_psf_text
from .read_image import NotAnImage, read_picture, read_samples
from .storage import PathLike, as_path


def read_psf(path: PathLike) -> Array:
    """Read a PSF from an image, a .npy file or a table of numbers.

    Parameters
    ----------
    path : path-like
        The content decides the format. A table of up to 32 MB may have commas, semicolons,
        tabs or spaces between its columns, decimal commas or thousands separators, and numbers
        as labels. A title or a row of words above it is skipped, and so is text after #.

    Returns
    -------
    ndarray
        The PSF, not normalised. It has shape (h, w, channels) if its channels differ.
    """
    path = as_path(path)
    try:
        stored = read_samples(path)
    except NotAnImage:
        if not is_text(path):
            raise
        return as_floats(str(path), read_psf_text(path))
    with path.open("rb") as file:
        is_array = file.read(1) == b"\x93"
    if is_array:
        psf = as_weights(np.atleast_2d(stored.samples))
    else:
        picture = read_picture(path)
        psf = np.dstack([part for part in (picture.pixels, picture.extra) if part is not None])
        if picture.alpha is not None:
            psf = psf * picture.alpha[..., None]
    alike = psf.ndim == 3 and (psf == psf[..., :1]).all()
    return psf[..., 0] if alike else psf


def read_mask(path: PathLike) -> Array:
    """Return where an image is light (observed), as opposed to dark or transparent (missing)."""
    mask = np.atleast_3d(read_psf(path)).mean(axis=2)
    return mask > mask.max() / 2
