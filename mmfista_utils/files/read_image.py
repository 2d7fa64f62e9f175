"""Image files in. Pillow, imagecodecs, tifffile, astropy and NumPy do the decoding."""

import io
import logging
import math
import re
import struct
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np

from ..backend.checks import Array, as_floats, as_image
from .fits import is_fits, read_fits
from .picture import (
    MAX_PIXELS,
    ORIENTATION,
    TEXT_TAGS,
    Metadata,
    Picture,
    Refusal,
    Stored,
    check_header,
    exif_tags,
    widened,
)
from .storage import PathLike, as_path
from .tiff import read_tiff

_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_PILLOW_FORMATS = ("PNG", "JPEG", "TIFF", "BMP", "GIF", "WEBP", "PPM", "AVIF")
_TO_PNG = "export it as PNG or TIFF, for example with ImageMagick's `magick IN out.png`"
_UNSUPPORTED = {  # by how a file starts
    rb"\xff\xd8.*\xff[\xc0-\xc3\xc9-\xcb]\0[\x0b\x11\x14][\x09-\x10]": "a JPEG of more than 8 bits",
    rb"II[*+]\0|MM\0[*+]": "this kind of TIFF; save it as grey or RGB",
    rb"....ftypavi[fs]": f"an AVIF file that is damaged, or that Pillow cannot read; {_TO_PNG}",
    rb"\xff\x0a|\0\0\0\x0cJXL": "JPEG XL; convert it with `djxl IN out.png`, or with `magick`",
    rb"....ftyp(he[iv].|m[is]f1)": f"HEIC; {_TO_PNG}",
}
_UNREAD = {
    "xmp": "XMP data",
    "photoshop": "IPTC data",
    "comment": "a comment",
    "gamma": "a gamma (gAMA)",
    "chromaticity": "the colour primaries",
    "srgb": "the mark of sRGB",
    "aspect": "the pixels' aspect ratio",
}
_CURVE = re.compile(rb"(?:colrnclx\0.\0|cICP.)(.)", re.DOTALL)  # as AVIF and PNG name it
_SRGB_CURVES = (b"\x01", b"\x06", b"\x0d")  # sRGB and television's, in ITU-T H.273
_JFIF = b"\xff\xd8\xff\xe0\0\x10JFIF\0\1\1\1\0\1\0\1\0\0"  # a JPEG's start, with 1 dot per inch
_JPEG_END = b"\xff\xd9"
_LAST_BLOCKS = 17  # rows: a JPEG's last row of blocks, and one that borrows its colour

logging.getLogger("tifffile").addHandler(logging.NullHandler())  # we report damage ourselves


class NotAnImage(ValueError):
    """A file in none of the formats that we know."""


def read_image(path: PathLike) -> Array:
    """Read an image file as floats.

    Parameters
    ----------
    path : path-like
        PNG, JPEG, TIFF, WebP, AVIF, BMP, GIF, PPM, FITS or .npy. The content decides.

    Returns
    -------
    ndarray, (H, W) or (H, W, 3)
        Nominally 0..1, without alpha. A photograph is turned upright; FITS gives the array that
        astropy does. Further channels are left out with a warning.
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
        ICC `profile` or None, whether it `says_srgb`, and a TIFF's `extra` channels or None.
        Pass it to `write_image` as `like`, which also keeps its metadata.
    """
    return as_picture(str(path), read_samples(path))


def as_picture(name: str, stored: Stored, finite: bool = True) -> Picture:
    """Scale the samples, and part them into colours, further channels and alpha."""
    x = as_floats(name, stored.samples, finite=False)
    has_alpha = stored.has_alpha
    if has_alpha is None:
        has_alpha = as_image(name, x, finite=False).shape[2:] in ((2,), (4,))
    x = np.atleast_3d(x)
    x, alpha = (x[..., :-1], x[..., -1]) if has_alpha else (x, None)
    in_colour = x.shape[2] == 3 or (x.shape[2] > 3 and stored.metadata.is_rgb)
    pixels, extra = (x[..., :3], x[..., 3:]) if in_colour else (x[..., 0], x[..., 1:])
    return Picture(
        pixels=as_floats(name, pixels) if finite else pixels,
        alpha=alpha,
        dtype=stored.samples.dtype.newbyteorder("="),
        profile=stored.profile,
        extra=extra if extra.size else None,
        metadata=stored.metadata,
    )


def read_samples(path: PathLike, is_psf: bool = False) -> Stored:
    """Return the stored samples, turned upright. The content decides the format."""
    path = as_path(path)
    if not path.is_file():
        raise FileNotFoundError(f"{path}: {'not a file' if path.exists() else 'no such file'}")
    with path.open("rb") as file:
        magic = file.read(6)
    try:
        if magic == b"\x93NUMPY":
            return Stored(_read_npy(path, is_psf))
        if is_fits(path):
            return read_fits(path)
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


def _read_npy(path: Path, is_psf: bool) -> Array:
    with path.open("rb") as file:
        old = np.lib.format.read_magic(file) == (1, 0)
        read = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, _, dtype = read(file)
    if dtype.hasobject:
        raise Refusal("it holds pickled objects, which are never loaded")
    stack = len(shape) > 3 or (shape[2:] > (4,) and not is_psf)  # a PSF for each channel
    check_header(math.prod(shape if is_psf else shape[:2]), shape[0] if stack else 1)
    return np.load(path, allow_pickle=False)


def _read_with_pillow(path: Path) -> Stored:
    from PIL import Image, UnidentifiedImageError

    with path.open("rb") as file:  # given a name, Pillow maps a turned TIFF with the wrong width
        try:
            image = _opened(file)
        except UnidentifiedImageError:
            raise _why_unknown(path) from None
        except Image.DecompressionBombError:
            raise Refusal(f"its number of pixels is over the limit of {MAX_PIXELS:,}") from None
        except (OSError, ValueError, RuntimeError) as error:
            raise _why_unknown(path, error) from None
        # The extra frames of a camera's JPEG are previews and depth maps, not pages.
        pages = 1 if image.format in ("MPO", "TIFF") else getattr(image, "n_frames", 1)
        check_header(image.width * image.height, pages)
        samples = _samples(image, path)
        if image.format == "PPM":  # such files may be joined, and Pillow reads only the first
            head = rb"P[1-6]\s(?:\s|#.*+)*+%d\s+%d\s" % image.size
            check_header(0, len(re.findall(head, path.read_bytes())))
        exif = image.info.get("exif") if image.format != "TIFF" else None
        tags = exif_tags(exif)
        if image.format == "AVIF":  # Pillow writes a turned one's EXIF anew, without its accents
            exif = image._decoder.get_info()[4]
        unread = [name for key, name in _UNREAD.items() if key in image.info]
        if getattr(image, "text", None):
            unread.append("text")
        if image.format == "MPO":
            unread.append("the MPO's other frames")
        file.seek(0)
        head = file.read(4096) if image.format in ("AVIF", "PNG") else b""  # Pillow skips these
        if curve := _CURVE.search(head):
            unread.append("the code of the colour space (cICP)")
        if b"sCAL" in head:
            unread.append("the scale (sCAL)")
        profile = image.info.get("icc_profile")
        if image.mode in ("CMYK", "LAB"):
            unread.append(f"the {image.mode} values" + " and their profile" * bool(profile))
            profile = None
        from_a_camera = samples.dtype == np.uint8 and not tags.keys().isdisjoint(TEXT_TAGS[:2])
        dpi = tuple(map(float, image.info.get("dpi", (0, 0))))
        metadata = Metadata(
            resolution=(dpi[0], dpi[1]) if all(value > 1 for value in dpi) else None,
            unit="inch",
            exif=exif and _marked_upright(exif),
            unread=tuple(unread),
            srgb=curve[1] in _SRGB_CURVES if curve else "srgb" in image.info or from_a_camera,
        )
    return Stored(samples, tags.get(ORIENTATION, 1), profile, metadata)


def _opened(file: IO[bytes]) -> Any:
    from PIL import Image, UnidentifiedImageError

    if file.read(2) == _JFIF[:2]:
        with suppress(UnidentifiedImageError):
            return Image.open(file, formats=["JPEG"])
        # Pillow trips over an odd resolution in EXIF, but does not read it after one in JFIF.
        file.seek(2)
        file = io.BytesIO(_JFIF + file.read())
    return Image.open(file, formats=_PILLOW_FORMATS)


def _marked_upright(exif: bytes) -> bytes:
    """Set the orientation to 1 where it stands: writing EXIF anew would spoil the maker's notes."""
    data = exif.removeprefix(b"Exif\0\0")
    order = "<" if data.startswith(b"II") else ">"
    entry = re.escape(struct.pack(f"{order}H", ORIENTATION))  # then its type, count and value
    entry += rb"[\1-\11]\0[\1\2]\0{3}" if order == "<" else rb"\0[\1-\11]\0{3}[\1\2]"
    upright = struct.pack(f"{order}HHIH2x", ORIENTATION, 3, 1, 1)
    return b"Exif\0\0" + re.sub(entry + b"....", upright, data, count=1, flags=re.DOTALL)


def _why_unknown(path: Path, error: Exception | None = None) -> Exception:
    with path.open("rb") as file:
        start = file.read(1 << 20)
    for pattern, what in _UNSUPPORTED.items():
        if re.match(pattern, start, re.DOTALL):
            return Refusal(f"unsupported: {what}")
    if error or start.startswith((b"\xff\xd8", b"\x89PNG")):
        return error or ValueError("its header cannot be read")
    known = "PNG, JPEG, TIFF, WebP, AVIF, BMP, GIF, PNM, FITS or .npy"
    return NotAnImage(f"{path}: not an image, or an unsupported format; use {known}")


def _avif_depth(data: bytes) -> int:
    """Read the bits per sample from the flags of the AV1 configuration box."""
    flags = data[data.index(b"av1C") + 6]
    if flags & 0x20:
        return 12
    return 10 if flags & 0x40 else 8


def _samples(image: Any, path: Path) -> Array:
    """Decode with Pillow, except where it would lose bits or a transparent grey."""
    import imagecodecs

    tile: Any = image.tile[0] if image.tile else None
    if image.format == "AVIF" and (depth := _avif_depth(path.read_bytes())) > 8:
        return widened(imagecodecs.avif_decode(path.read_bytes()), 2**depth - 1)
    if (
        image.format == "PPM"
        and tile.codec_name != "raw"
        and image.mode != "1"
        and tile.args[-1] > 255
    ):
        data = path.read_bytes()[tile.offset :]  # these are counts, which Pillow would rescale
        shape = (image.height, image.width, 3)[: 2 + (image.mode == "RGB")]
        if tile.codec_name == "ppm_plain":
            words = re.sub(rb"#.*", b"", data).split()
            return np.array(words[: math.prod(shape)], np.uint16).reshape(shape)
        return np.frombuffer(data, ">u2", math.prod(shape)).astype(np.uint16).reshape(shape)
    try:
        image.load()
    except OSError:
        if image.format not in ("JPEG", "MPO") or (image := _jpeg_with_an_end(path)) is None:
            raise
    grey = image.mode in ("1", "L", "LA")
    if image.format == "PNG" and (
        ";16" in str(tile.args) or (grey and "transparency" in image.info)
    ):
        return imagecodecs.png_decode(path.read_bytes())
    if image.mode == "I":  # a PGM of 16 bits
        return np.asarray(image).astype(np.uint16)
    if image.mode == "F":
        return np.asarray(image)
    mode = ("L" if grey else "RGB") + ("A" if image.has_transparency_data else "")
    return np.asarray(image.convert(mode))


def _jpeg_with_an_end(path: Path) -> Any:
    """Return a JPEG that lacks only its last bytes, or None if it lacks more.

    We decode it with two different endings. The pixels that differ are the ones that were lost.
    """
    endings = (_JPEG_END, 4 * bytes(range(255)) + _JPEG_END)
    image, other = (_opened(io.BytesIO(path.read_bytes() + end)) for end in endings)
    x = np.asarray(image)
    differs: Array = np.any(np.atleast_3d(x != np.asarray(other)), axis=2)
    lost = np.flatnonzero(differs.any(axis=1))
    above = x[:-_LAST_BLOCKS][-1:]  # the decoder paints blocks without any data grey
    if (lost < len(x) - _LAST_BLOCKS).any() or differs.mean() > 0.1 or (above == 128).all():
        return None
    harm = f"its last {len(x) - lost[0]} rows may be wrong" if lost.size else "no pixel is lost"
    warnings.warn(f"{path} lacks its last bytes; {harm}", stacklevel=2)
    return image
