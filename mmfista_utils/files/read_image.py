"""Image files in. Pillow, imagecodecs, tifffile and NumPy do the decoding."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..kernels.checks import Array, as_image
from .storage import PathLike

MAX_PIXELS = 160_000_000  # more than cameras make; a header that claims more is not followed
_ORIENTATION = 0x0112  # the EXIF tag
_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


@dataclass(frozen=True)
class Picture:
    """A decoded file: upright float `pixels`, `alpha` or None, stored `dtype`, ICC `profile`."""

    pixels: Array
    alpha: Array | None
    dtype: np.dtype
    profile: bytes | None


class _Refusal(ValueError):
    """A file that decodes, or might, but is not one usable image."""


def read_image(path: PathLike) -> Array:
    """Read an image file as floats.

    Parameters
    ----------
    path : path-like
        PNG, JPEG, TIFF, WebP, BMP, GIF, PPM or .npy. The content decides the format.

    Returns
    -------
    ndarray, (H, W) or (H, W, 3)
        Upright, nominally 0..1, without alpha.
    """
    return read_picture(path).pixels


def read_picture(path: PathLike) -> Picture:
    """Read an image file with what is needed to write it back alike.

    Parameters
    ----------
    path : path-like
        As in `read_image`. Integers are scaled by their type's maximum.

    Returns
    -------
    Picture
        Its `pixels` as `read_image` gives them, its `alpha` or None, the stored `dtype`, and
        its ICC `profile` or None. Pass it to `write_image` as `like`.
    """
    raw, profile = read_samples(path)
    x = as_image(str(path), raw)
    alpha = None
    if x.ndim == 3 and x.shape[2] in (2, 4):
        x, alpha = x[..., :-1], x[..., -1]
    if x.ndim == 3 and x.shape[2] == 1:
        x = x[..., 0]
    return Picture(x, alpha, raw.dtype.newbyteorder("="), profile)


def read_samples(path: PathLike) -> tuple[Array, bytes | None]:
    """Return the stored samples, upright, and the ICC profile. The content decides the format."""
    path = Path(path)
    if not path.is_file():
        raise FileNotFoundError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
    with path.open("rb") as file:
        magic = file.read(6)
    try:
        with _quiet_decoders():
            if magic == b"\x93NUMPY":
                return _read_npy(path), None
            return _read_tiff(path) if magic[:4] in _TIFF_MAGIC else _read_with_pillow(path)
    except _Refusal as refusal:
        raise ValueError(f"{path}: {refusal}") from None
    except MemoryError:
        raise
    except Exception as error:  # each decoder has its own exception types for damaged input
        raise ValueError(f"{path}: truncated or damaged file ({error})") from error


@contextmanager
def _quiet_decoders() -> Iterator[None]:
    logger = logging.getLogger("tifffile")
    disabled, logger.disabled = logger.disabled, True
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.disabled = disabled


def _check_header(pixels: int, pages: int = 1) -> None:
    if pages > 1:
        raise _Refusal(f"a multi-page stack of {pages} images; save one page on its own")
    if pixels > MAX_PIXELS:
        raise _Refusal(f"{pixels:,} pixels is over the limit of {MAX_PIXELS:,}")


def _upright(x: Array, orientation: int) -> Array:
    """Undo an EXIF orientation."""
    if orientation in (5, 6, 7, 8):
        x = x.swapaxes(0, 1)
    if orientation in (3, 4, 7, 8):
        x = x[::-1]
    if orientation in (2, 3, 6, 7):
        x = x[:, ::-1]
    return x


def _read_npy(path: Path) -> Array:
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(file)
    if dtype.hasobject:
        raise _Refusal("it holds pickled objects, which are never loaded")
    stack = len(shape) > 3 or (len(shape) == 3 and shape[2] > 4)
    _check_header(math.prod(shape[:2]), shape[0] if stack else 1)
    return np.load(path, allow_pickle=False)


def _read_tiff(path: Path) -> tuple[Array, bytes | None]:
    import tifffile

    with tifffile.TiffFile(path) as tiff:
        if not tiff.pages:
            raise ValueError("no image directory")
        pages: list[Any] = [page.aspage() for page in tiff.pages]
        pages = [page for page in pages if not page.is_reduced] or pages  # skip thumbnails
        page = pages[0]
        count = max(len(pages), page.imagedepth, (tiff.imagej_metadata or {}).get("images", 1))
        _check_header(page.imagewidth * page.imagelength, count)
        pieces = zip(page.dataoffsets, page.databytecounts, strict=True)
        if max(offset + length for offset, length in pieces) > tiff.filehandle.size:
            raise ValueError("the pixel data end early")
        kind = tifffile.PHOTOMETRIC(page.photometric).name
        decoded_to_rgb = kind == "YCBCR" and page.compression == tifffile.COMPRESSION.JPEG
        if kind not in ("MINISBLACK", "MINISWHITE", "RGB") and not decoded_to_rgb:
            return _read_with_pillow(path)  # palette, CMYK, Lab
        x = page.asarray()
        if page.axes.startswith("S"):
            x = np.moveaxis(x, 0, -1)
        if x.dtype.kind == "u" and page.bitspersample < 8 * x.itemsize:
            x = np.rint(x * (np.iinfo(x.dtype).max / (2**page.bitspersample - 1))).astype(x.dtype)
        if kind == "MINISWHITE":
            grey = x if x.ndim == 2 else x[..., 0]
            grey[...] = 1 - grey if x.dtype.kind == "f" else ~grey
        if tuple(page.extrasamples) == (tifffile.EXTRASAMPLE.ASSOCALPHA,):
            alpha = as_image(str(path), x[..., -1:])
            x[..., :-1] = np.minimum(x[..., :-1], x[..., -1:]) / np.maximum(alpha, 1e-12)
        return _upright(x, page.tags.valueof(_ORIENTATION, 1)), page.iccprofile


def _read_with_pillow(path: Path) -> tuple[Array, bytes | None]:
    from PIL import Image, ImageOps, UnidentifiedImageError

    try:
        image = Image.open(path, formats=("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM"))
    except UnidentifiedImageError:
        raise _Refusal("not an image in a known format (PNG, JPEG, TIFF, .npy, ...)") from None
    except Image.DecompressionBombError:
        raise _Refusal(f"its number of pixels is over the limit of {MAX_PIXELS:,}") from None
    with image:
        # The extra frames of a camera's JPEG are previews and depth maps, not pages.
        pages = 1 if image.format in ("MPO", "TIFF") else getattr(image, "n_frames", 1)
        _check_header(image.width * image.height, pages)
        profile = None if image.mode in ("CMYK", "LAB") else image.info.get("icc_profile")
        if image.format == "PNG" and ";16" in str(image.tile[0].args):
            import imagecodecs  # Pillow would keep only 8 bits of a colour image

            image.load()
            x = imagecodecs.png_decode(path.read_bytes())
            return _upright(x, image.getexif().get(_ORIENTATION, 1)), profile
        upright = ImageOps.exif_transpose(image)
        if image.mode == "I":  # a PGM of more than 8 bits, which Pillow scales to 16
            return np.asarray(upright).astype(np.uint16), profile
        if image.mode == "F":
            return np.asarray(upright), profile
        grey = image.mode in ("1", "L", "LA")
        mode = ("L" if grey else "RGB") + ("A" if upright.has_transparency_data else "")
        return np.asarray(upright.convert(mode)), profile
