"""FITS files, through astropy."""

import gzip
import math
import re
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..backend.checks import Array
from .picture import MOSAIC, Metadata, Refusal, Stored, check_header


def is_fits(path: Path) -> bool:
    """Say whether a file starts as FITS does, after gunzip if need be."""
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    with (gzip.open if packed else open)(path, "rb") as file:
        return file.read(9) == b"SIMPLE  ="


def read_fits(path: Path) -> Stored:
    """Return the first image's physical values as floats, with NaN where it is blank."""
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
            stored, header = np.array(image.data).reshape(height, width), image.header.copy()
            if image is not units[0]:  # the first header describes every extension
                header.extend(units[0].header, strip=True, unique=True)
            if any(re.search("[RGB]{4}", str(header.get(key))) for key in ("BAYERPAT", "COLORTYP")):
                raise Refusal(MOSAIC)
            further = sum(1 for _ in images)
            unread = [f"the FITS table {unit.name}".strip() for unit in units if not unit.is_image]
    if further:
        message = f"{path} has {further + 1} images in its extensions; only the first is read"
        warnings.warn(message, stacklevel=2)
    x = stored.astype(np.result_type(stored, np.float32))
    x = x * header.get("BSCALE", 1) + header.get("BZERO", 0)
    if stored.dtype.kind in "iu" and isinstance(blank := image.header.get("BLANK"), int):
        x[stored == blank] = np.nan
    return Stored(x, metadata=Metadata(fits_header=header, unread=tuple(unread)))


def is_bottom_up(header: Any) -> bool:
    """Say whether a picture is from FITS, and is shown with its first row at the bottom."""
    return header is not None and str(header.get("ROWORDER", "")).upper() != "TOP-DOWN"


def write_fits(file: IO[bytes], samples: Array, header: Any) -> list[str]:
    """Write one image under its old header, but for what described the old samples.

    Return the names of the cards that astropy can neither write nor mend.
    """
    from astropy.io import fits

    if header is None:
        header = fits.Header({"ROWORDER": "TOP-DOWN"})
    samples = samples.reshape((1,) * (header.get("NAXIS", 2) - 2) + samples.shape)
    header = header.copy(strip=True)
    for name in "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM", "INHERIT":
        header.remove(name, ignore_missing=True, remove_all=True)
    cards, lost = [], []
    for card in header.cards:
        try:
            card.verify("silentfix+ignore")
            cards.append(card)
        except ValueError:
            lost.append(f"the FITS card {card.keyword}")
    fits.PrimaryHDU(samples, fits.Header(cards)).writeto(file, "silentfix+ignore", checksum=True)
    return lost
