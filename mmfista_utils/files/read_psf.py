"""PSFs and masks from files."""

from pathlib import Path

import numpy as np

from ..backend.checks import Array, as_floats
from ..operators.psf import as_weights
from .psf_text import read_psf_text
from .read_image import NotAnImage, as_picture, read_samples
from .srgb import decoded
from .storage import PathLike, as_path


def read_psf(path: PathLike) -> Array:
    """Read a PSF from an image, a .npy or MATLAB file, or a table of numbers.

    Parameters
    ----------
    path : path-like
        The content decides the format. A table of up to 32 MB may have commas, semicolons,
        tabs or spaces between its columns, decimal commas, and numbers as labels.
        A title or a row of words above it is skipped, and so is text after #.

    Returns
    -------
    ndarray
        The PSF, not normalised. It has shape (h, w, channels) if its channels differ. A picture
        that says it is sRGB is decoded to light.
    """
    return _weights(as_path(path), as_light=True)


def read_mask(path: PathLike) -> Array:
    """Return where an image is light (observed), as opposed to dark or transparent (missing)."""
    mask = np.atleast_3d(_weights(as_path(path), as_light=False)).mean(axis=2)
    return mask > mask.max() / 2


def _weights(path: Path, as_light: bool) -> Array:
    try:
        stored = read_samples(path, is_psf=True)
    except NotAnImage:
        stored = None
    with path.open("rb") as file:
        start = file.read(6)
    if stored is None:
        is_matlab = start == b"MATLAB" or (path.suffix == ".mat" and b"\0" in start)  # or -v4
        return as_floats(str(path), (_from_matlab if is_matlab else read_psf_text)(path))
    if start == b"\x93NUMPY":
        psf = as_weights(np.atleast_2d(stored.samples))
    else:
        picture = as_picture(str(path), stored)
        pixels = decoded(picture.pixels) if as_light and picture.says_srgb else picture.pixels
        psf = np.dstack([part for part in (pixels, picture.extra) if part is not None])
        if picture.alpha is not None:
            psf = psf * picture.alpha[..., None]
    alike = psf.ndim == 3 and (psf == psf[..., :1]).all()
    return psf[..., 0] if alike else psf


def _from_matlab(path: Path) -> Array:
    """Return the only matrix in the file, or the only one that sums to 1."""
    from scipy.io import loadmat

    try:
        variables = loadmat(path)
    except Exception as error:  # SciPy has many exception types for damaged input
        raise ValueError(f"{path}: a MATLAB file that is damaged, or not saved with -v7") from error
    arrays = {n: x for n, x in variables.items() if isinstance(x, np.ndarray) and x.size > 1}
    arrays = {n: as_weights(x) for n, x in arrays.items() if x.dtype.kind in "fiu"}
    found = [x for x in arrays.values() if len(arrays) == 1 or abs(x.sum() - 1) < 0.01]
    if len(found) != 1:
        held = f"the matrices {[*arrays]}" if arrays else "no full matrix outside a struct or cell"
        raise ValueError(f"{path} holds {held}; save the PSF on its own")
    return found[0]
