"""Image files out."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ..kernels.checks import Array, as_image, same_shape
from .read_image import Picture
from .storage import PathLike, atomic

_FORMATS = {
    ".png": "PNG", ".jpg": "JPEG", ".jpeg": "JPEG", ".tif": "TIFF", ".tiff": "TIFF",
    ".webp": "WEBP", ".bmp": "BMP", ".npy": "NPY",
}  # fmt: skip


def output_format(path: PathLike, alpha: bool = False) -> str:
    """Return the format that the file name asks for, if it can hold the picture."""
    kind = _FORMATS.get(Path(path).suffix.lower())
    if kind is None:
        raise ValueError(f"cannot write {path}: end its name with one of {' '.join(_FORMATS)}")
    if alpha and kind in ("JPEG", "BMP"):
        raise ValueError(f"cannot write {path}: {kind} would lose the alpha channel; use PNG")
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
        A result of `read_picture`, whose alpha, sample type and ICC profile to keep.
    dtype : data-type, optional
        The sample type; by default `like`'s, else x's. A format that cannot hold it
        takes its deepest: 16 bits for PNG, 8 for JPEG, WebP and BMP.

    Examples
    --------
    >>> mm.write_image("ramp.png", [[0.0, 0.2, 1.5]], dtype=np.uint8)
    >>> mm.read_image("ramp.png")
    array([[0. , 0.2, 1. ]])
    """
    raw = np.asarray(x)
    x = as_image("x", raw)
    profile = like.profile if like else None
    if like is not None and like.alpha is not None:
        same_shape("x", x.shape, like.pixels.shape)
        x = np.dstack([x, like.alpha])
    if x.ndim == 3 and x.shape[2] == 1:
        x = x[..., 0]
    channels = 1 if x.ndim == 2 else x.shape[2]
    kind = output_format(path, alpha=channels in (2, 4))
    if dtype is None:
        dtype = like.dtype if like else raw.dtype
    dtype = np.dtype(dtype)
    if dtype.kind == "b" or kind in ("JPEG", "WEBP", "BMP"):
        dtype = np.dtype(np.uint8)
    elif kind == "PNG" and dtype != np.uint8:
        dtype = np.dtype(np.uint16)
    samples = _quantised(x, dtype)

    with atomic(path) as temporary, temporary.open("wb") as file:
        if kind == "NPY":
            np.save(file, samples, allow_pickle=False)
        elif kind == "TIFF":
            import tifffile

            tifffile.imwrite(
                file,
                samples,
                photometric="rgb" if channels > 2 else "minisblack",
                extrasamples=["unassalpha"] if channels in (2, 4) else None,
                iccprofile=profile,
                compression="zlib",
            )
        elif dtype == np.uint16 and channels > 1:
            import imagecodecs  # Pillow cannot write these

            file.write(imagecodecs.png_encode(samples))
        else:
            from PIL import Image

            options: dict[str, dict[str, object]] = {
                "JPEG": {"quality": 95, "subsampling": 0},
                "WEBP": {"lossless": True},
            }
            Image.fromarray(samples).save(file, kind, icc_profile=profile, **options.get(kind, {}))


def _quantised(x: Array, dtype: np.dtype) -> Array:
    if dtype.kind == "f":
        return np.clip(x, np.finfo(dtype).min, np.finfo(dtype).max, dtype=float).astype(dtype)
    limits = np.iinfo(dtype)
    scaled = np.rint(np.multiply(x, limits.max, dtype=float))
    # The maximum of a 64-bit type rounds up as a float, and would wrap.
    top = limits.max if dtype.itemsize < 8 else np.nextafter(float(limits.max), 0)
    return np.clip(scaled, limits.min, top, out=scaled).astype(dtype, order="C")
