"""PSFs to files that `read_psf` reads back."""

from pathlib import Path

import numpy as np

from ..backend.checks import Array
from .storage import PathLike, write_text
from .write_image import write_image

_TEXT = (".txt", ".csv")
_ENDINGS = (".npy", ".tif", ".tiff", ".png", *_TEXT)


def psf_format(path: PathLike, psf: Array | None = None) -> str:
    """Return the file name's ending, if that format can hold the PSF."""
    ending = Path(path).suffix.lower()
    if ending not in _ENDINGS:
        raise ValueError(f"cannot write {path}: end a PSF's name with one of {' '.join(_ENDINGS)}")
    if psf is not None and ending != ".npy" and psf.ndim == 3:
        raise ValueError(f"cannot write {path}: a PSF for each channel needs .npy")
    if psf is not None and ending == ".png" and psf.min() < 0:
        raise ValueError(f"cannot write {path}: PNG cannot hold the PSF's negative values")
    return ending


def write_psf(path: PathLike, psf: Array) -> None:
    """Write a PSF atomically. PNG rounds it to 16 bits, with a white peak; the others are exact."""
    ending = psf_format(path, psf)
    if ending in _TEXT:
        separator = "," if ending == ".csv" else " "
        write_text(path, "".join(separator.join(map(repr, row)) + "\n" for row in psf.tolist()))
    elif ending == ".png":
        write_image(path, psf / psf.max(), dtype=np.uint16)
    else:
        write_image(path, psf)
