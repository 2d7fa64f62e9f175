"""Sentences that name the likely cause when the PSF or the mask does not suit the picture."""

import numpy as np
from scipy import fft, ndimage

from ..backend.checks import Array
from .canvas import Canvas, Plane
from .estimator import estimate
from .excerpts import richest_part
from .families import SMALLEST, Evidence
from .likelihood import Likelihood
from .spectrum import Spectrum

_PEAKED = 3  # a PSF whose peak is this many times its border is not a box
_PEDESTAL = 0.1  # of a PSF's sum: a level ground that accounts for more is an offset
_NOISY = 0.02  # what a ground's noise may add to the PSF's gain, at any frequency
_OFF_CENTRE = 0.2  # of the PSF's side
_FAR_BETTER, _FAR_AHEAD = 0.05, 0.2  # in the cost of likelihood.py
_FULL_NULLS = 20  # in `Spectrum.leak`
_SYMMETRIC = 0.97  # a PSF that is this like its turned self cannot be told from it
_CLEANER = 0.97  # of the roughness: what the turned PSF must achieve to be believed
_CROP = 128  # pixels on a side, at the least
_SAMPLE = 1000  # pixels on a side
_OVERSHOOT = 0.25  # of the result's range (restored print reaches nearly as far),
_RINGING = 0.003  # and the share of pixels that ripples push that far out on both sides


def about_the_input(z: Array, psfs: list[Array], mask: Array | None) -> list[str]:
    """Look at the arguments of `restore`, before any work is done."""
    notes = [note for psf in psfs for note in about_the_psf(psf)][:1]
    if z.shape[2:] in ((2,), (4,)) and len(np.unique(z[::2, ::2, -1])) > 2:
        alone = "if it holds data, restore it on its own"
        notes.append(f"the last channel was taken for alpha and is left as it is; {alone}")
    return notes if mask is None else notes + about_the_mask(np.atleast_3d(z)[..., 0], mask)


def about_the_psf(psf: Array) -> list[str]:
    """Look at a normalised PSF alone."""
    if min(psf.shape) < 5:
        return []
    total = np.abs(psf).sum()
    inner = tuple(slice(n // 4, n - n // 4) for n in psf.shape)
    in_the_corners = np.abs(np.fft.fftshift(psf)[inner]).sum() / total
    corners = np.abs(psf[[0, 0, -1, -1], [0, -1, 0, -1]])
    if in_the_corners > 0.6 and corners.min() > 0 and psf[0, 0] == psf.max() > psf[inner].max():
        return ["the PSF seems centred on its corner, as for an FFT; apply numpy.fft.fftshift"]

    # A PSF's own tail falls towards the border. A ground does not, however noisy it is.
    down, across = (np.abs(np.linspace(-1, 1, n)) for n in psf.shape)
    distance = np.maximum(down[:, None], across)
    border, within = psf[distance == 1], psf[(distance >= 0.5) & (distance < 1)]
    quartiles = np.percentile(border, [25, 50, 75])
    level, scatter = quartiles.mean(), np.ptp(quartiles) / 1.35
    is_ground = np.mean(border != 0) > 0.4 and np.median(within) <= 1.25 * level + scatter / 3
    if is_ground and psf.max() > _PEAKED * level:
        if level * psf.size > _PEDESTAL:
            share = f"{min(level * psf.size, 1):.0%} of its sum"
            return [f"the PSF stands on a pedestal that holds {share}; subtract its background"]
        if scatter * psf.size**0.5 > _NOISY:
            return ["the PSF stands on a noisy ground; set that to zero, or crop it"]

    down, across = (
        np.average(np.arange(n) - n // 2, weights=np.abs(psf).sum(axis=1 - axis))
        for axis, n in enumerate(psf.shape)
    )
    if max(abs(down) / psf.shape[0], abs(across) / psf.shape[1]) > _OFF_CENTRE:
        shift = f"{down:+.0f} rows and {across:+.0f} columns"
        return [f"the PSF is off-centre by {shift}, which shifts the result; centre it"]
    return []


def about_the_fit(plane: Plane, spectrum: Spectrum) -> list[str]:
    """Name a PSF that explains the picture's spectrum far better than the given one.

    The whole search takes a second. So it is made only if the mirror image or a Gaussian already
    wins, or if the PSF gains little on them and its nulls are full.
    """
    z, psf = plane.z, plane.psf
    is_made_up = plane.weights is not None and np.mean(plane.weights > 0) <= 0.5  # and so smooth
    if psf.size == 1 or min(z.shape) < SMALLEST or np.ptp(z) == 0 or is_made_up:
        return []
    if _spread(psf) > max(z.shape) ** 2 / 16:
        return ["the PSF spreads over most of the picture; check that it is the right one"]
    quick = Likelihood(z, tiles=3, count=1000)
    if max(psf.shape) > 0.6 * min(quick.shape):
        return []

    def cost(psf: Array | None) -> float:
        """Leave out the prior, which print and stars do not follow."""
        return float(np.mean(quick.fit(psf).errors ** 2))

    given = cost(psf)
    mirrored = given if np.allclose(psf, psf[:, ::-1]) else cost(psf[:, ::-1])
    lead = min(cost(None), mirrored) - given
    if lead > (_FAR_AHEAD if spectrum.leak >= _FULL_NULLS else -_FAR_BETTER):
        return []
    evidence = Evidence(z)
    found = evidence.best if evidence.shows_the_best() else evidence.gaussian()
    best = cost(None if found.kind in ("none", "gaussian") else found.psf)
    if mirrored < min(given, best) - _FAR_BETTER:
        return ["the PSF fits far better mirrored; try psf[:, ::-1] or psf[::-1]"]
    if given < best + _FAR_BETTER * (3 if found.kind == "none" else 1):  # JPEG can pass for detail
        return []
    wide = _spread(psf) > 1.2 * _spread(found.psf)
    verdict = "is too wide" if wide else "does not match the picture; check its size and direction"
    better = found.flag or "a blur that is slight or none"
    return [f"the PSF {verdict}: {better} fits far better"]


def about_the_direction(plane: Plane) -> list[str]:
    """Try the PSF turned by 180 degrees on a crop: the spectrum cannot tell the two apart."""
    psf, trusted = plane.psf, plane.weights
    spectrum = fft.rfft2(psf, [2 * k for k in psf.shape])
    if fft.irfft2(spectrum**2).max() > _SYMMETRIC * np.sum(psf**2):
        return []
    hidden = np.zeros(plane.z.shape, bool) if trusted is None else trusted == 0
    part = richest_part(plane.z, hidden, max(_CROP, 4 * max(psf.shape)))

    def roughness(psf: Array) -> float:
        crop = Plane(plane.z[part], psf, plane.noise, None if trusted is None else trusted[part])
        x = estimate(canvas := Canvas(crop), steps=8)[canvas.frame]
        return sum(float(np.abs(np.diff(x, axis=axis)).sum()) for axis in (0, 1))

    if roughness(psf[::-1, ::-1]) < _CLEANER * roughness(psf):
        return ["the PSF fits better turned by 180 degrees; try psf[::-1, ::-1]"]
    return []


def _spread(psf: Array) -> float:
    """Return the mean square of the distance from the PSF's centre."""
    down, across = (np.arange(n) - n // 2 for n in psf.shape)
    return float(np.sum(psf * (down[:, None] ** 2 + across**2)))


def about_the_mask(z: Array, mask: Array) -> list[str]:
    """Look for a mask that is true on the holes."""
    kept, hidden = z[mask], z[~mask]
    if not hidden.size or not np.isfinite(hidden).all() or np.ptp(hidden) == 0:
        return []
    blank = kept.size > 1 and np.ptp(kept) == 0
    a_few_patches = mask.mean() < 0.25 and ndimage.minimum_filter(mask, 2).sum() > kept.size / 2
    if not (blank or a_few_patches):
        return []
    return [
        f"the mask keeps {mask.mean():.1%} of the picture and may be inverted; "
        "it must be true, or white, where pixels were observed"
    ]


def about_the_result(z: Array, x: Array) -> list[str]:
    """Look for the ripples that a wrong model leaves. A sample of the pixels is enough."""
    every = np.s_[:: 1 + len(z) // _SAMPLE, :: 1 + z.shape[1] // _SAMPLE]
    low, high = float(z.min()), float(z.max())
    z, x = z[every], x[every]
    margin = _OVERSHOOT * np.ptp(np.quantile(x, [_RINGING, 1 - _RINGING]))
    rings = min(np.mean(x < low - margin), np.mean(x > high + margin)) > _RINGING
    return ["the result rings far beyond the input's range; check the PSF"] if rings else []
