"""Sentences that name the likely cause when the PSF or the mask does not suit the picture."""

import numpy as np

from ..kernels.checks import Array
from .spectrum import Spectrum

_PEAKED = 3  # a PSF whose peak is this many times its border is not a box
_PEDESTAL = 0.3  # of a PSF's sum: a level border that accounts for more is an offset
_OFF_CENTRE = 0.2  # of the PSF's side
_TOO_WIDE = 20  # times: the rise in the sharp picture's spectrum that no scene has
_WRONG_SHAPE = 20  # times the noise's variance; a well-measured PSF's errors add about 10
_SAMPLE = 1000  # pixels on a side
_FLAT = 1.2  # a slope of the spectrum that only noise and stars have; photographs have 2 to 3
_STARRY = 10  # times further above the typical pixel than below it
_CHANGED = 0.4  # of the contrast
_OVERSHOOT = 0.15  # of the result's range,
_RINGING = 0.003  # and the share of pixels that ripples push that far out on both sides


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

    border = np.concatenate([psf[0], psf[-1], psf[1:-1, 0], psf[1:-1, -1]])
    low, level, high = np.percentile(border, [10, 50, 90])
    if level * psf.size > _PEDESTAL and psf.max() > _PEAKED * level and high - low < level / 2:
        share = f"{level * psf.size:.0%} of its sum"
        return [f"the PSF stands on a pedestal that holds {share}; subtract its background"]

    down, across = (
        np.average(np.arange(n) - n // 2, weights=np.abs(psf).sum(axis=1 - axis))
        for axis, n in enumerate(psf.shape)
    )
    if max(abs(down) / psf.shape[0], abs(across) / psf.shape[1]) > _OFF_CENTRE:
        shift = f"{down:+.0f} rows and {across:+.0f} columns"
        return [f"the PSF is off-centre by {shift}, which shifts the result; centre it"]
    return []


def about_the_fit(spectrum: Spectrum) -> list[str]:
    """Compare the PSF with what the picture's spectrum shows."""
    if spectrum.rise > _TOO_WIDE:
        return [
            "the picture has detail that this PSF would have erased, so the PSF is probably "
            "too wide (a FWHM is 2.35 sigma, and a disc is given by its radius)"
        ]
    if spectrum.leak > _WRONG_SHAPE:
        return [
            "the PSF does not match the picture's spectrum; check its size and direction, "
            "and whether the picture is gamma-encoded"
        ]
    return []


def about_the_mask(z: Array, mask: Array) -> list[str]:
    """Look for a mask that is true on the holes."""
    from scipy.ndimage import minimum_filter

    kept, hidden = z[mask], z[~mask]
    if not hidden.size or not np.isfinite(hidden).all() or np.ptp(hidden) == 0:
        return []
    blank = kept.size > 1 and np.ptp(kept) == 0
    a_few_patches = mask.mean() < 0.25 and minimum_filter(mask, 2).sum() > kept.size / 2
    if not (blank or a_few_patches):
        return []
    return [
        f"the mask keeps {mask.mean():.1%} of the picture and may be inverted; "
        "it must be true, or white, where pixels were observed"
    ]


def about_the_result(z: Array, x: Array, spectrum: Spectrum) -> list[str]:
    """Look for the ripples that a wrong model leaves. A sample of the pixels is enough."""
    every = np.s_[:: 1 + len(z) // _SAMPLE, :: 1 + z.shape[1] // _SAMPLE]
    low, high = float(z.min()), float(z.max())
    z, x = z[every], x[every]
    typical = float(np.median(z))
    points_of_light = high - typical > _STARRY * (typical - low)
    changed = (x - z).std() > _CHANGED * z.std()
    if spectrum.slope < _FLAT and changed and not points_of_light:
        return [
            "the result has more fine detail than photographs do and may be worse than the "
            "input; the PSF is probably too wide"
        ]
    margin = _OVERSHOOT * np.ptp(np.quantile(x, [_RINGING, 1 - _RINGING]))
    if min(np.mean(x < low - margin), np.mean(x > high + margin)) > _RINGING:
        return [
            "the result swings far beyond the input's range and may be worse than the input; "
            "check the PSF, or raise lam"
        ]
    return []
