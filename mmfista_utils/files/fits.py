"""The samples of a FITS file. Pillow finds them, but would ignore their sign, zero and scale."""

from pathlib import Path
from typing import Any

import numpy as np

from ..backend.checks import Array
from .picture import Refusal, check_header

_TYPES = {8: "u1", 16: ">i2", 32: ">i4", -32: ">f4", -64: ">f8"}  # by the keyword BITPIX
TO_CONVERT = "convert it with numpy.save('in.npy', astropy.io.fits.getdata('in.fits'))"


def fits_samples(image: Any, path: Path) -> Array:
    """Return the physical values as floats, with the first stored row at the bottom."""
    start = image.tile[0].offset
    with path.open("rb") as file:
        header = file.read(start).decode("latin-1")
    cards = {header[i : i + 8].strip(): header[i + 9 : i + 80] for i in range(0, start, 80)}

    def number(keyword: str, default: float) -> float:
        return float(cards.get(keyword, str(default)).split("/")[0].replace("D", "E"))

    if "IMAGE" not in cards.get("XTENSION", "IMAGE"):
        raise Refusal(f"unsupported: a FITS table or compressed image; {TO_CONVERT}")
    count = image.width * image.height
    check_header(count, int(number("NAXIS3", 1) * number("NAXIS4", 1)))
    stored = np.fromfile(path, _TYPES[int(number("BITPIX", 0))], count, offset=start)
    x = stored.astype(np.result_type(stored, np.float32)) * number("BSCALE", 1) + number("BZERO", 0)
    x[stored == number("BLANK", np.nan)] = np.nan
    return x.reshape(image.height, image.width)[::-1]
