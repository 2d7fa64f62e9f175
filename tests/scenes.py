"""Pictures, PSFs and helpers that the tests of `restore` share."""

import io
import warnings

import numpy as np
import oracles
from oracles import scene
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage, special

import mmfista_utils as mm

DISC, BELL, STREAK = mm.disc_psf(5), mm.gaussian_psf(15, 2.0), mm.motion_psf(11, 20)
HOOK = np.zeros((11, 11))
HOOK[2:9, 3] = np.linspace(3, 1, 7)
HOOK[2, 3:10] = np.linspace(3, 0.5, 7)
HOOK = ndimage.gaussian_filter(np.roll(HOOK, (1, 1), (0, 1)), 0.5)
HOOK /= HOOK.sum()
X = scene(128)
Z = mm.degrade(X, BELL, 0.005, seed=1)


def gain(x, z, y):
    """Return the decibels that y gains on z, as they would be shown."""
    return mm.snr(x.clip(0, 1), y.clip(0, 1)) - mm.snr(x.clip(0, 1), z.clip(0, 1))


def restore(z, psf, **options):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        result = mm.restore(z, psf, **options)
    return result, " ".join(str(note.message) for note in notes)


def restored(z, psf):
    result, notes = restore(z, psf)
    return result.x, notes


def as_bytes(x):
    return np.rint(255 * x.clip(0, 1)).astype(np.uint8)


SMALL_DISC, SLANT = mm.disc_psf(3), mm.motion_psf(11, 25)
WORDS = ["Sphinx of black", "quartz, judge", "my vow: 1234", "five dozen jugs"]


def lettered(lines, size, left, top):
    image, font = Image.new("L", (192, 192)), ImageFont.load_default(size)
    for i, line in enumerate(lines):
        ImageDraw.Draw(image).text((left, top + int(1.3 * size) * i), line, font=font, fill=255)
    return np.asarray(image) / 255


def drawing():
    pen = ImageDraw.Draw(image := Image.new("L", (192, 192), 255))
    pen.polygon((40, 160, 40, 80, 95, 30, 150, 80, 150, 160), outline=0, width=2)
    pen.ellipse((75, 100, 115, 140), outline=0, width=2)
    return np.asarray(image) / 255


def stars(flux, sky):
    x = np.full((128, 128), float(sky))
    x[8::14, 8::14] += flux * (0.3 + np.random.default_rng(0).random((9, 9)))
    return x


def airy(first_zero):
    r = 3.8317 * np.hypot(*np.mgrid[-7:8, -7:8]) / first_zero + 1e-9
    return (psf := (special.j1(r) / r) ** 2) / psf.sum()


def photons(x, psf):
    return np.random.default_rng(0).poisson(oracles.blur(x, psf).clip(0)).astype(float)


def in_8_bits(z, quality=None):
    image = Image.fromarray(np.rint(255 * z.clip(0, 1)).astype(np.uint8))
    image.save(file := io.BytesIO(), "JPEG" if quality else "PNG", quality=quality)
    return np.asarray(Image.open(file)) / 255


PAGE = 1 - lettered(2 * WORDS, 16, 24, 14)
ROW, COLUMN = np.mgrid[:128, :128]
