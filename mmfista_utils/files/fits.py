"""FITS files, through astropy."""

import gzip
import math
import warnings
from pathlib import Path

import numpy as np

from .picture import Metadata, Refusal, Stored, check_header


def is_fits(path: Path) -> bool:
    """Say whether a file starts as FITS does, after gunzip if need be."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    with (gzip.open if packed else open)(path, "rb") as file:
        return file.read(9) == b"SIMPLE  ="


def read_fits(path: Path) -> Stored:
    """Return the first image's physical values as floats, upright, with NaN where it is blank."""
    from astropy.io import fits
    from astropy.utils.exceptions import AstropyWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)  # on untidy headers; short data raise
        # We scale the samples ourselves, so that their type does not depend on BZERO's value.
        with fits.open(path, memmap=False, do_not_scale_image_data=True) as units:
            images = (unit for unit in units if unit.is_image and unit.shape and all(unit.shape))
            if (image := next(images, None)) is None:
                raise Refusal("unsupported: a FITS file without an image, such as a table")
            shape: list[int] = [1, *image.shape]
            *planes, height, width = shape
            check_header(height * width, math.prod(planes))
            stored, header = np.array(image.data).reshape(height, width), image.header
            further = sum(1 for _ in images)
    if further:
        message = f"{path} has {further + 1} images in its extensions; only the first is read"
        warnings.warn(message, stacklevel=2)
    x = stored.astype(np.result_type(stored, np.float32))
    x = x * header.get("BSCALE", 1) + header.get("BZERO", 0)
    if stored.dtype.kind in "iu" and isinstance(header.get("BLANK"), int):
        x[stored == header["BLANK"]] = np.nan
    top_down = str(header.get("ROWORDER", "")).upper() == "TOP-DOWN"  # as capture programs write
    metadata = Metadata(nan_is_blank=True, unread=("the FITS header",))
    return Stored(x if top_down else x[::-1], metadata=metadata)
