"""A picture made ready for an estimator: holes filled, units removed, noise measured."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..backend.checks import Array
from .banding import row_offsets
from .canvas import Plane
from .glare import glare
from .grids import filled
from .noise import excess_variance, relative_variance
from .spectrum import Spectrum, estimate_spectrum

_SPARSER = 1.05  # on a tie we take luminance and chroma, which is quicker
_FAINTEST = 1e-6  # of the luminance's power: a grey picture has no chroma at all
_FAR_FROM_WHITE = 6  # in `variance_factor`: a JPEG whose blocks are plain
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


class Channels:
    """The planes to be restored, each with its spectrum.

    Three colours that share a PSF and their edges become luminance and two chroma channels, which
    are nearly independent. Zero mean and unit contrast make the units irrelevant, and float32
    enough.
    """

    def __init__(
        self, colours: Sequence[Array], psfs: Sequence[Array], observed: Array, clipped: Array
    ) -> None:
        gaps = None if observed.all() else observed
        known = [z[::3, ::3] if gaps is None and z.size > 1e6 else z[observed] for z in colours]
        self._means = [float(values.mean(dtype=float)) for values in known]
        self.unit = max(float(values.std(dtype=float)) for values in known) or 1.0
        del known
        data = np.empty((len(colours), *observed.shape), np.float32)
        for target, z, mean in zip(data, colours, self._means, strict=True):
            target[...] = np.where(observed, (z - mean) / self.unit, 0)
        self.opponent = len(colours) == 3 and all(psf is psfs[0] for psf in psfs)
        self.opponent = self.opponent and _share_their_edges(data)
        if self.opponent:
            data = np.tensordot(_OPPONENT.astype(np.float32), data, 1)

        self.has_highlights = bool(clipped.any())
        self.banded: list[str] = []
        self.planes: list[Plane] = []
        self.spectra: list[Spectrum] = []
        share = observed.astype(np.float32)
        for i, (z, psf) in enumerate(zip(data, psfs, strict=True)):
            z = z if gaps is None else filled(z, share)
            for name, lines, kernel in (("rows", z, psf), ("columns", z.T, psf.T)):
                if (offsets := row_offsets(lines, kernel)) is not None:
                    lines -= offsets
                    self.banded.append(name)
            if i == 0 or not self.opponent:  # the chroma's noise follows the luminance
                variance = relative_variance(z, gaps) if psf.size > 1 else None
                weights = None if gaps is None else share
                if variance is not None:
                    weights = share / variance
            spectrum = estimate_spectrum(z, psf, gaps, variance)
            if i and self.opponent:
                power = float(z.var()) / (float(data[0].var()) or 1)
                spectrum, psf = _of_a_chroma(spectrum, self.spectra[0], power, psf)
            excess = excess_variance(z, psf, spectrum, variance)
            trust = weights if excess is None else (share if weights is None else weights) / excess
            if (unknown := glare(z, psf, clipped, float(np.ptp(data[0])))).any():
                trust = (share if trust is None else trust) / (1 + (unknown / spectrum.error) ** 2)
            self.planes.append(Plane(z, psf, spectrum.error, trust))
            self.spectra.append(spectrum)
        without_chroma = self.spectra[:1] if self.opponent else self.spectra  # cameras smooth it
        self.has_smooth_noise = any(spectrum.smooth for spectrum in without_chroma)
        self.lam = self.spectra[0].lam * self.unit  # in the picture's own units

    def colours(self, planes: Sequence[Array], dtype: np.dtype) -> list[Array]:
        """Return restored planes as colours in the picture's own units."""
        if self.opponent:
            planes = list(np.tensordot(_OPPONENT.T.astype(np.float32), planes, 1))
        colours = [np.multiply(x, self.unit, dtype=dtype) for x in planes]
        for colour, mean in zip(colours, self._means, strict=True):
            colour += mean
        return colours


def _of_a_chroma(
    own: Spectrum, luminance: Spectrum, power: float, psf: Array
) -> tuple[Spectrum, Array]:
    """Do not believe that a chroma with less `power` than the luminance has finer detail.

    Cameras and JPEG smooth the chroma's noise, which then passes for blurred detail. If even the
    luminance's noise is far from white, the chroma gets no PSF: deblurring would make blotches.
    """
    if power >= 1 or own.cutoff <= luminance.cutoff:
        return own, psf
    if luminance.exact_psf and luminance.variance_factor > _FAR_FROM_WHITE:
        return replace(own, cutoff=0.5), np.ones((1, 1))
    return replace(luminance, level=luminance.level * max(power, _FAINTEST)), psf


def _share_their_edges(colours: Array) -> bool:
    """Say whether the edges are about as sparse in luminance and chroma as in the colours.

    They are in a photograph. In a picture of three dyes they are not, and there a luminance would
    carry light from one channel into another.
    """
    step = max(2, round((colours[0].size / 1e5) ** 0.5))
    sample = ndimage.gaussian_filter(colours[:, ::step, ::step], (0, 1, 1))
    edges = np.hstack([np.diff(sample, axis=axis).reshape(3, -1) for axis in (1, 2)])
    strengths = np.sum(edges**2, axis=0)  # as weights, so that the noise does not count
    apart, mixed = (np.abs(basis @ edges).sum(axis=0) for basis in (np.eye(3), _OPPONENT))
    return bool(np.sum(strengths * mixed) <= _SPARSER * np.sum(strengths * apart))
