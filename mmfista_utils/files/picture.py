"""What an image file holds, whatever its format."""

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backend.checks import Array
from .srgb import has_the_srgb_curve

MAX_PIXELS = 160_000_000  # more than cameras make; a header that claims more is not followed
ORIENTATION = 0x0112  # the EXIF and TIFF tag
TEXT_TAGS = (0x010F, 0x0110, 0x0132, 0x013B, 0x8298)  # make, model, date, artist, copyright
MOSAIC = "unsupported: a Bayer mosaic; demosaic it to a linear TIFF first"
PER_INCH = {"inch": 1, "cm": 2.54, "mm": 25.4, "um": 25400, "micron": 25400, "nm": 2.54e7}
PER_INCH |= {"m": 0.0254, "angstrom": 2.54e8, "pm": 2.54e10}
_FINEST_PRINT = 2400  # dots per inch; a coarser figure is a wish for printing, not a measurement


@dataclass(frozen=True)
class Metadata:
    """What a file says besides its samples and its ICC profile."""

    resolution: tuple[float, float] | None = None  # pixels per unit, across and down
    unit: str = ""
    exif: bytes | None = None
    display_table: Array | None = None  # colours in which ImageJ shows grey levels
    is_rgb: bool = True  # if there are three channels: colours, rather than three measurements
    unread: tuple[str, ...] = ()  # the names of whatever else was there
    white_is_zero: bool = False  # a TIFF stores the negative of the pixels
    fits_header: Any = None  # in such a file NaN marks a pixel that was not observed
    srgb: bool = False  # it says so other than by its profile

    @property
    def dpi(self) -> tuple[float, float] | None:
        if self.resolution is None or self.unit not in PER_INCH:
            return None
        across, down = self.resolution
        return across * PER_INCH[self.unit], down * PER_INCH[self.unit]

    def pixels_over(self, other: "Metadata") -> tuple[float, float] | None:
        """Return the size of our pixels over the other's, if both files have measured it."""
        ours, theirs = self.dpi, other.dpi
        if self.unit == other.unit and self.unit not in ("", "inch", "cm"):
            ours, theirs = self.resolution, other.resolution
        elif ours and theirs and min(*ours, *theirs) <= _FINEST_PRINT:
            return None
        return (theirs[0] / ours[0], theirs[1] / ours[1]) if ours and theirs else None


def exif_tags(exif: bytes | None) -> dict[int, Any]:
    """Return the first directory of some EXIF data, or nothing if it cannot be read."""
    from PIL import Image

    tags = Image.Exif()
    with suppress(Exception):
        tags.load(exif or b"")
        return dict(tags)
    return {}


@dataclass(frozen=True)
class Picture:
    """A decoded file: float `pixels`, `alpha` or None, stored `dtype`, ICC `profile`.

    `extra` holds a TIFF's further channels of data, as (H, W, channels), if it has any.
    """

    pixels: Array
    alpha: Array | None
    dtype: np.dtype
    profile: bytes | None
    extra: Array | None = None
    metadata: Metadata = field(default_factory=Metadata)

    @property
    def says_srgb(self) -> bool:
        """Whether the file says that its values are light after the sRGB curve, or one like it."""
        return has_the_srgb_curve(self.profile) if self.profile else self.metadata.srgb


@dataclass(frozen=True)
class Stored:
    """What a decoder returns: the samples as they are stored, alpha last if there is one."""

    samples: Array
    orientation: int = 1
    profile: bytes | None = None
    metadata: Metadata = field(default_factory=Metadata)
    has_alpha: bool | None = None  # None: two or four channels mean that there is


class Refusal(ValueError):
    """A file that is not damaged, but is not one image that we can use."""


def check_header(pixels: int, pages: int = 1) -> None:
    """Refuse a stack or a huge image before decoding it."""
    if pages > 1:
        raise Refusal(f"a multi-page stack of {pages} images; save one page on its own")
    if pixels > MAX_PIXELS:
        raise Refusal(f"{pixels:,} pixels is over the limit of {MAX_PIXELS:,}")


def widened(x: Array, top: int) -> Array:
    """Scale unsigned samples that end at `top` to the full range of their type."""
    full = np.iinfo(x.dtype).max
    return x if top == full else np.rint(np.minimum(x, top) * (full / top)).astype(x.dtype)
