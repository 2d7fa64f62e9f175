"""A lens blurs light, but most files hold light after the sRGB curve."""

import io
from contextlib import suppress

import numpy as np

from ..backend.checks import Array

_KNEE = 0.04045  # where the curve's straight foot ends, as a stored value
_FOOT = 12.92
_POWER = 2.4
_OFFSET = 0.055
_STRAY = 0.2  # how far noise may take values beyond 0..1


def could_be_srgb(values: Array) -> bool:
    """Say whether some values lie in the range that the curve is meant for."""
    return bool(-_STRAY <= values.min(initial=0) and values.max(initial=0) <= 1 + _STRAY)


def has_the_srgb_curve(profile: bytes) -> bool:
    """Say whether an ICC profile gives middle grey about the light that sRGB does."""
    from PIL import Image, ImageCms

    grey = Image.new("L" if profile[16:20] == b"GRAY" else "RGB", (1, 1), "gray")
    with suppress(ImageCms.PyCMSError):
        srgb = ImageCms.createProfile("sRGB")
        shown = ImageCms.profileToProfile(grey, io.BytesIO(profile), srgb, outputMode="RGB")
        return abs(np.mean(np.asarray(shown)) - 128) < 10  # linear light would be shown at 188
    return False


def decoded(stored: Array) -> Array:
    """Return the light for sRGB values."""
    light = ((np.maximum(stored, _KNEE) + _OFFSET) / (1 + _OFFSET)) ** _POWER
    return np.where(stored < _KNEE, stored / _FOOT, light)


def encoded(light: Array) -> Array:
    """Return the sRGB values for some light. Negative light becomes black."""
    stored = (1 + _OFFSET) * np.maximum(light, _KNEE / _FOOT) ** (1 / _POWER) - _OFFSET
    return np.where(light < _KNEE / _FOOT, np.maximum(light, 0) * _FOOT, stored)
