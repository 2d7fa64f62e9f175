"""Argument checks whose errors name the argument and the cause."""

import math
import warnings
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

Array = np.ndarray
Shape = tuple[int, ...]
_NOT_RGB = ("P", "PA", "CMYK", "YCbCr", "LAB", "HSV", "RGBX")
_FLOATS = (np.dtype(np.float64), np.dtype(np.float32))
MOST_CHANNELS = 4  # red, green, blue and alpha
_AXES = {2: "H, W", 3: "Z, H, W"}


def computed(value: Any) -> Any:
    """Compute a dask array, because `np.asarray` would silently drop the mask of a masked one."""
    return value.compute() if hasattr(value, "__dask_graph__") else value


def as_array(name: str, value: ArrayLike) -> Array:
    """Return `np.asarray(value)`, except where that would misread it."""
    value = computed(value)
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked values; fill them in, or use a mask")
    image: Any = value
    if getattr(image, "mode", None) in _NOT_RGB and hasattr(image, "convert"):  # from Pillow
        value = image.convert("RGBA" if image.has_transparency_data else "RGB")
    return np.asarray(value)


def as_floats(name: str, value: ArrayLike, finite: bool = True) -> Array:
    """Return float32 or float64 data; integers are scaled by their type's maximum."""
    x = as_array(name, value)
    if x.dtype.kind not in "fiub":
        raise ValueError(f"{name} must hold real numbers, not {x.dtype}")
    if x.size == 0:
        raise ValueError(f"{name} is empty")
    if x.dtype.kind in "iu":
        x = x / np.iinfo(x.dtype).max
    single = x.dtype.kind == "f" and x.dtype.itemsize <= 4
    x = np.asarray(x, np.float32 if single else np.float64, order="C")
    if finite and not np.isfinite(x).all():
        raise ValueError(f"{name} contains NaN or infinite values")
    return x


def as_image(name: str, value: ArrayLike, finite: bool = True, ndim: int = 2) -> Array:
    """Return `as_floats(value)`, which must be an image or a volume, with or without channels."""
    x = as_floats(name, value, finite)
    if x.ndim - ndim not in (0, 1) or math.prod(x.shape[ndim:]) > MOST_CHANNELS:
        axes = _AXES[ndim]
        raise ValueError(f"{name} must have shape ({axes}) or ({axes}, up to 4), not {x.shape}")
    return x


def grid_of(shape: Shape, ndim: int, user: str) -> Shape:
    """Return a shape without its channels: (H, W), or (Z, H, W) if `ndim` is 3."""
    if len(shape) - as_ndim(ndim) not in (0, 1):
        raise ValueError(f"{user} an image of shape ({_AXES[ndim]}), not an array of shape {shape}")
    return tuple(shape[:ndim])


def as_ndim(ndim: object) -> int:
    """Return the number of axes in space."""
    if integer("ndim", ndim, 2) not in _AXES:
        raise ValueError(f"ndim must be 2 for an image or 3 for a volume, not {ndim}")
    return integer("ndim", ndim)


def as_argument(x: Any, shape: Shape | None = None, channels: bool = False) -> Array:
    """Return x as floats of that shape. Every term and operator begins with this check.

    With `channels`, one more axis may follow. A float array is passed on unread, so this is cheap.
    """
    if type(x) is not np.ndarray or x.dtype not in _FLOATS:
        x = as_floats("the image", x)
    if shape is not None and x.shape != shape:
        last = x.shape[len(shape) :][:1] if channels else ()
        same_shape("the image", x.shape, (*shape, *last))
        if x.shape[-1] > MOST_CHANNELS:
            warnings.warn(f"this is taken for {x.shape[-1]} channels, not a volume", stacklevel=1)
    return x


def number(name: str, value: object, *, above: float | None = None) -> float:
    """Return a finite float that exceeds `above`, or is at least zero without it."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    if above is None and float(value) < 0:
        raise ValueError(f"{name} must not be negative, got {value}")
    if above is not None and float(value) <= above:
        raise ValueError(f"{name} must be greater than {above:g}, got {value}")
    return float(value)


def integer(name: str, value: object, minimum: int = 0) -> int:
    """Return an int of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}")
    return int(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return `value`, which must be one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"unknown {name} {value!r}: choose from {', '.join(options)}")
    return value


def same_shape(name: str, shape: Shape, expected: Shape) -> None:
    """Refuse a shape other than the expected one."""
    if shape != expected:
        raise ValueError(f"{name} has shape {shape}, but shape {expected} is expected")
