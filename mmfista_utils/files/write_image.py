"""Image files out. Whatever a format cannot keep gets a warning."""

import io
import warnings
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..backend.checks import Array, Shape, as_array, as_image, same_shape
from .fits import is_bottom_up, write_fits
from .picture import Metadata, Picture
from .storage import PathLike, write_bytes
from .tiff import write_tiff

_FORMATS = {
    ".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF",
    ".webp": "WEBP", ".bmp": "BMP", ".npy": "NPY", ".fits": "FITS", ".fit": "FITS", ".fts": "FITS",
}  # fmt: skip
_OPTIONS: dict[str, dict[str, Any]] = {
    "JPEG": {"quality": 95, "subsampling": 0},
    "WEBP": {"lossless": True, "exact": True},
}
_KEPT = {
    "PNG": ("icc_profile", "exif", "dpi"),
    "JPEG": ("icc_profile", "exif", "dpi"),
    "WEBP": ("icc_profile", "exif"),
    "BMP": ("dpi",),
    "NPY": (),
    "FITS": (),
}
_MOST_DPI = {"JPEG": 65535, "PNG": 5e7, "BMP": 5e7}  # what their headers can hold
_LONGEST = {"JPEG": 65500, "WEBP": 16383}  # pixels on a side
_MOST_JPEG_EXIF = 65533  # bytes
_PNG_HEADER = 33  # bytes: the signature and the first chunk
_OVERSHOOT = 0.5  # of the range 0..1; noise and sharpened edges stray less far beyond it
_FEWEST_LEVELS = 16  # a picture whose brightest sample is below this level is as good as black


def output_format(path: PathLike, shape: Shape = (1, 1), like: Picture | None = None) -> str:
    """Return the format that the file name asks for, if it can hold such a picture.

    Parameters
    ----------
    path, shape, like : path-like, tuple of int, Picture
        The file, the shape of the pixels, and the picture whose other channels go with them.

    Returns
    -------
    str
        Such as "PNG".
    """
    kind = _FORMATS.get(Path(path).suffix.lower())
    if kind is None:
        raise ValueError(f"cannot write {path}: end its name with one of {' '.join(_FORMATS)}")
    if _has_alpha(shape, like) and kind in ("JPEG", "BMP", "FITS"):
        raise ValueError(f"cannot write {path}: {kind} would lose the alpha channel; use PNG")
    if like and like.extra is not None and kind != "TIFF":
        raise ValueError(f"cannot write {path}: {kind} would lose channels of data; use TIFF")
    if kind == "FITS" and shape[2:] == (3,):
        raise ValueError(f"cannot write {path}: we write only grey pictures as FITS; use TIFF")
    if max(shape) > _LONGEST.get(kind, np.inf):
        raise ValueError(f"cannot write {path}: {kind} ends at {_LONGEST[kind]} pixels; use PNG")
    return kind


def write_image(
    path: PathLike, x: ArrayLike, *, like: Picture | None = None, dtype: DTypeLike | None = None
) -> None:
    """Write an image atomically.

    Parameters
    ----------
    path : path-like
        Its extension names the format.
    x : array_like
        Floats, nominally 0..1. Integer files get them rounded and clipped; float files do not.
    like : Picture, optional
        A result of `read_picture`, whose alpha, extra channels, sample type and metadata to
        keep. If its samples are counts that the format cannot hold, x is stretched to fit.
        A picture from FITS is turned upright for PNG, JPEG, WebP and BMP.
    dtype : data-type, optional
        The sample type; by default `like`'s, else x's. A format that cannot hold it
        takes its deepest: 16 bits for PNG, 8 for JPEG, WebP and BMP.

    Warns
    -----
    UserWarning
        With whatever could not be kept.

    Examples
    --------
    >>> mm.write_image("ramp.png", [[0.0, 0.2, 1.5]], dtype=np.uint8)
    >>> mm.read_image("ramp.png")
    array([[0. , 0.2, 1. ]])
    """
    raw = as_array("x", x)
    x = as_image("x", raw)
    others = [part for part in (like.extra, like.alpha) if part is not None] if like else []
    if like and others:
        same_shape("x", x.shape, like.pixels.shape)
    kind = output_format(path, x.shape, like)
    wanted = np.dtype((like.dtype if like else raw.dtype) if dtype is None else dtype)
    stored = _sample_type(wanted, kind)

    notes = []
    if like and stored != like.dtype and stored.kind != "f" and like.dtype.kind != "b":
        x, note = _fitted(x, like, stored)
        if stored != wanted:
            notes.append(f"{kind} cannot hold {wanted} samples: {note}")
    if stored.kind != "f" and (clipped := _far_outside(x, stored)):
        notes.append(f"{clipped:,} samples far outside the range of {stored} were clipped")
    samples = _quantised(np.dstack([x, *others]), stored)

    profile = like.profile if like else None
    metadata = like.metadata if like else Metadata()
    file = io.BytesIO()
    if is_bottom_up(metadata.fits_header) and kind not in ("FITS", "NPY", "TIFF"):
        samples = samples[::-1]
    if kind == "TIFF":
        lost = write_tiff(file, samples, _has_alpha(x.shape, like), profile, metadata)
    else:
        options, lost = _options(kind, profile, metadata)
        samples = samples[..., 0] if samples.shape[2] == 1 else samples
        if kind == "FITS":
            lost += write_fits(file, samples, metadata.fits_header)
        else:
            _write(file, samples, kind, options)
    if metadata.fits_header is not None and kind != "FITS":
        lost.append("the FITS header")
    write_bytes(path, file.getvalue())
    if lost := [*lost, *metadata.unread]:
        notes.append(f"not carried over to {Path(path).name}: {', '.join(lost)}")
    for note in notes:
        warnings.warn(note, stacklevel=2)


def _has_alpha(shape: Shape, like: Picture | None) -> bool:
    return shape[2:] in ((2,), (4,)) or bool(like and like.alpha is not None)


def _sample_type(wanted: np.dtype, kind: str) -> np.dtype:
    if wanted.kind == "b" or kind in ("JPEG", "WEBP", "BMP"):
        return np.dtype(np.uint8)
    if kind == "PNG" and wanted != np.uint8:
        return np.dtype(np.uint16)
    if kind == "FITS" and wanted == np.float16:
        return np.dtype(np.float32)
    return np.dtype(float) if wanted.itemsize > 8 else wanted


def _fitted(x: Array, like: Picture, stored: np.dtype) -> tuple[Array, str]:
    """Stretch x if the source's samples, as they are, would come out black or white."""
    source = like.pixels[np.isfinite(like.pixels)]
    unit = 1 if like.dtype.kind == "f" else np.iinfo(like.dtype).max
    dark = source.max(initial=0) * np.iinfo(stored).max < _FEWEST_LEVELS
    negative = source.min(initial=0) < -_OVERSHOOT * source.max(initial=0)
    signed = stored.kind == "u" and (negative or like.dtype.kind == "i")
    low, high = float(x.min()), float(x.max())
    if low == high or not (dark or signed or _far_outside(source, stored)):
        return x, f"they were rounded to {stored}"
    note = f"{low * unit:.6g} became black and {high * unit:.6g} white; TIFF keeps the values"
    return (x - low) / (high - low), note


def _far_outside(x: Array, stored: np.dtype) -> int:
    bottom = 0 if stored.kind == "u" else -1
    return int(np.count_nonzero((x < bottom - _OVERSHOOT) | (x > 1 + _OVERSHOOT)))


def _options(kind: str, profile: bytes | None, metadata: Metadata) -> tuple[dict, list[str]]:
    """Return Pillow's options for the metadata that the format holds, and the names of the rest."""
    dpi, exif = metadata.dpi, metadata.exif
    if dpi and max(dpi) > _MOST_DPI.get(kind, 0):
        dpi = None
    if exif and kind == "JPEG" and len(exif) > _MOST_JPEG_EXIF:
        exif = None
    values = {"icc_profile": profile, "exif": exif, "dpi": dpi}
    options = {key: values[key] for key in _KEPT[kind] if values[key]}
    present = {
        "the ICC profile": profile and "icc_profile" not in options,
        "the EXIF data": metadata.exif and "exif" not in options,
        "the pixel size": metadata.resolution and "dpi" not in options,
        "the display table": metadata.display_table is not None,
    }
    return options, [name for name, is_lost in present.items() if is_lost]


def _write(file: IO[bytes], samples: Array, kind: str, options: dict[str, Any]) -> None:
    from PIL import Image

    if kind == "NPY":
        np.save(file, samples, allow_pickle=False)
    elif samples.dtype == np.uint16 and samples.ndim == 3:
        import imagecodecs

        # Pillow cannot write these samples, nor imagecodecs the metadata: splice the two.
        Image.new("L", (1, 1)).save(stub := io.BytesIO(), "PNG", **options)
        chunks = stub.getvalue()[_PNG_HEADER : stub.getvalue().rindex(b"IDAT") - 4]
        encoded = bytes(imagecodecs.png_encode(samples))
        file.write(encoded[:_PNG_HEADER] + chunks + encoded[_PNG_HEADER:])
    else:
        Image.fromarray(samples).save(file, kind, **options, **_OPTIONS.get(kind, {}))


def _quantised(x: Array, dtype: np.dtype) -> Array:
    if dtype.kind == "f":
        return np.clip(x, np.finfo(dtype).min, np.finfo(dtype).max, dtype=float).astype(dtype)
    limits = np.iinfo(dtype)
    scaled = np.multiply(x, limits.max, dtype=float)
    np.rint(scaled, out=scaled)
    # The maximum of a 64-bit type rounds up as a float, and would wrap.
    top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return np.clip(scaled, limits.min, top, out=scaled).astype(dtype, order="C")
