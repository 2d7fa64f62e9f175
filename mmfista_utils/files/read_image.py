"""Image files in. Pillow, imagecodecs, tifffile and NumPy do the decoding."""

import logging
import math
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..kernels.checks import Array, as_floats, as_image
from .picture import (
    MAX_PIXELS,
    ORIENTATION,
    Metadata,
    Picture,
    Refusal,
    Stored,
    check_header,
    widened,
)
from .storage import PathLike, as_path
from .tiff import read_tiff

_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PILLOW_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM")
_DEEP_JPEG = re.compile(rb"\xff\xd8.*\xff[\xc0-\xc3\xc9-\xcb]\0[\x0b\x11\x14][\x09-\x10]", re.S)
_UNREAD = {"xmp": "XMP data", "photoshop": "IPTC data", "comment": "a comment", "gamma": "a gamma"}

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # we report damage ourselves


class NotAnImage(ValueError):
    """A file in none of the formats that we know."""


def read_image(path: PathLike) -> Array:
    """Read an image file as floats.

    Parameters
    ----------
    path : path-like
        PNG, JPEG, TIFF, WebP, BMP, GIF, PPM or .npy. The content decides the format.

    Returns
    -------
    ndarray, (H, W) or (H, W, 3)
        Upright, nominally 0..1, without alpha. Further channels are left out with a warning.
    """
    picture = read_picture(path)
    if picture.extra is not None:
        warnings.warn(f"{path} has further channels; see read_picture(path).extra", stacklevel=2)
    return picture.pixels


def read_picture(path: PathLike) -> Picture:
    """Read an image file with what is needed to write it back alike.

    Parameters
    ----------
    path : path-like
        As in `read_image`. Integers are scaled by their type's maximum.

    Returns
    -------
    Picture
        Its `pixels` as `read_image` gives them, its `alpha` or None, the stored `dtype`, its
        ICC `profile` or None, and a TIFF's `extra` channels or None. Pass it to `write_image`
        as `like`, which also keeps its pixel size, EXIF data and display table.
    """
    picture = read_picture_with_gaps(path)
    as_floats(str(path), picture.pixels)
    return picture


def read_picture_with_gaps(path: PathLike) -> Picture:
    """Return `read_picture(path)`, but allow NaN and infinite pixels."""
    stored = read_samples(path)
    x = as_floats(str(path), stored.samples, finite=False)
    has_alpha = stored.has_alpha
    if has_alpha is None:
        has_alpha = as_image(str(path), x, finite=False).shape[2:] in ((2,), (4,))
    x = np.atleast_3d(x)
    x, alpha = (x[..., :-1], x[..., -1]) if has_alpha else (x, None)
    in_colour = x.shape[2] == 3 or (x.shape[2] > 3 and stored.metadata.is_rgb)
    pixels, extra = (x[..., :3], x[..., 3:]) if in_colour else (x[..., 0], x[..., 1:])
    return Picture(
        pixels=pixels,
        alpha=alpha,
        dtype=stored.samples.dtype.newbyteorder("="),
        profile=stored.profile,
        extra=extra if extra.size else None,
        metadata=stored.metadata,
    )


def read_samples(path: PathLike) -> Stored:
    """Return the stored samples, turned upright. The content decides the format."""
    path = as_path(path)
    if not path.is_file():
        raise FileNotFoundError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
    with path.open("rb") as file:
        magic = file.read(6)
    try:
        if magic == b"\x93NUMPY":
            return Stored(_read_npy(path))
        stored = read_tiff(path) if magic[:4] in _TIFF_MAGIC else None
        return _upright(stored or _read_with_pillow(path))
    except Refusal as refusal:
        raise ValueError(f"{path}: {refusal}") from None
    except (MemoryError, NotAnImage):
        raise
    except Exception as error:  # each decoder has its own exception types for damaged input
        lacking = isinstance(error, NotImplementedError) or "supported" in str(error).lower()
        cause = "unsupported" if lacking else "truncated or damaged"
        raise ValueError(f"{path}: {cause} file ({error})") from error


def _upright(stored: Stored) -> Stored:
    """Undo an EXIF orientation."""
    x, metadata = stored.samples, stored.metadata
    if stored.orientation in (5, 6, 7, 8):
        x = x.swapaxes(0, 1)
        if metadata.resolution:
            metadata = replace(metadata, resolution=metadata.resolution[::-1])
    if stored.orientation in (3, 4, 7, 8):
        x = x[::-1]
    if stored.orientation in (2, 3, 6, 7):
        x = x[:, ::-1]
    return replace(stored, samples=x, orientation=1, metadata=metadata)


def _read_npy(path: Path) -> Array:
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(file)
    if dtype.hasobject:
        raise Refusal("it holds pickled objects, which are never loaded")
    stack = len(shape) > 3 or (len(shape) == 3 and shape[2] > 4)
    check_header(math.prod(shape[:2]), shape[0] if stack else 1)
    return np.load(path, allow_pickle=False)


def _read_with_pillow(path: Path) -> Stored:
    from PIL import Image, UnidentifiedImageError

    with path.open("rb") as file:  # given a name, Pillow maps a turned TIFF with the wrong width
        try:
            image = Image.open(file, formats=_PILLOW_FORMATS)
        except UnidentifiedImageError:
            raise _why_unknown(path) from None
        except Image.DecompressionBombError:
            raise Refusal(f"its number of pixels is over the limit of {MAX_PIXELS:,}") from None
        # The extra frames of a camera's JPEG are previews and depth maps, not pages.
        pages = 1 if image.format in ("MPO", "TIFF") else getattr(image, "n_frames", 1)
        check_header(image.width * image.height, pages)
        samples = _samples(image, path)
        exif = image.getexif()
        orientation = exif.pop(ORIENTATION, 1)  # of a TIFF, Pillow has applied and removed it
        unread = [name for key, name in _UNREAD.items() if image.info.get(key)]
        unread += ["text"] * bool(getattr(image, "text", None))
        unread += [f"the {image.mode} values"] * (image.mode in ("CMYK", "LAB"))
        dpi = tuple(map(float, image.info.get("dpi", (0, 0))))
        metadata = Metadata(
            resolution=(dpi[0], dpi[1]) if all(value > 1 for value in dpi) else None,
            unit="inch",
            exif=exif.tobytes() if exif and image.format != "TIFF" else None,
            unread=tuple(unread),
        )
    profile = None if image.mode in ("CMYK", "LAB") else image.info.get("icc_profile")
    return Stored(samples, orientation, profile, metadata)


def _why_unknown(path: Path) -> Exception:
    with path.open("rb") as file:
        start = file.read(1 << 20)
    if _DEEP_JPEG.match(start):
        return Refusal("unsupported: a JPEG of more than 8 bits")
    if start.startswith((b"\xff\xd8", b"\x89PNG")):
        return ValueError("its header cannot be read")
    if start[:4] in _TIFF_MAGIC:
        return Refusal("unsupported: this kind of TIFF; save it as grey or RGB")
    known = "PNG, JPEG, TIFF, WebP, BMP, GIF, PNM or .npy"
    return NotAnImage(f"{path}: not an image, or an unsupported format; use {known}")


def _samples(image: Any, path: Path) -> Array:
    """Decode with Pillow, except where it would lose bits or a transparent grey."""
    tile: Any = image.tile[0] if image.tile else None
    if image.format == "PPM" and image.mode == "RGB" and np.ndim(tile.args) and tile.args[-1] > 255:
        data = path.read_bytes()[tile.offset :]
        count = 3 * image.width * image.height
        if tile.codec_name == "ppm_plain":
            x = np.array(re.sub(rb"#.*", b"", data).split()[:count], np.uint16)
        else:
            x = np.frombuffer(data, ">u2", count).astype(np.uint16)
        return widened(x.reshape(image.height, image.width, 3), tile.args[-1])
    image.load()
    grey = image.mode in ("1", "L", "LA")
    if image.format == "PNG" and (
        ";16" in str(tile.args) or (grey and "transparency" in image.info)
    ):
        import imagecodecs

        return imagecodecs.png_decode(path.read_bytes())
    if image.mode == "I":  # a PGM of more than 8 bits, which Pillow scales to 16
        return np.asarray(image).astype(np.uint16)
    if image.mode == "F":
        return np.asarray(image)
    mode = ("L" if grey else "RGB") + ("A" if image.has_transparency_data else "")
    return np.asarray(image.convert(mode))
