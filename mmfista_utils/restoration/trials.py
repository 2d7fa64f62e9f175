"""Questions that are settled by trying both answers on a crop."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..backend.checks import Array
from ..files.srgb import could_be_srgb, decoded, encoded
from ..operators.psf import gaussian_psf
from .canvas import Canvas
from .channels import Channels
from .diagnostics import spread
from .estimator import estimate
from .excerpts import around
from .families import SMALLEST
from .likelihood import Likelihood

_SIDE = 128  # the least side of a crop
_STEPS = 8  # of the estimator: enough to compare
_SPECTRUM_SIDE = 640  # of the larger crop whose spectrum is read

# The spectrum and the misfits each vote on the gamma, and a sum beyond 1 decides.
_CLEAR_GAIN, _CLEAR_RATIO = 0.02, 1.19  # what counts as 1
_EVEN = 0.9  # the ratio of the misfits in a tie: decoding smooths the shadows, and so tends to lose
_MOST_AGAINST = -2  # from the misfits, since deep shadows alone can give far less

_SYMMETRIC = 0.97  # a PSF that is this like its turned self cannot be told from it
_CLEANER = 0.97  # of the roughness: what the turned PSF must achieve to be believed


class Trials:
    """The crop of a picture that has the most edges."""

    def __init__(self, colours: Sequence[Array], psfs: Sequence[Array], observed: Array) -> None:
        middle = len(colours) // 2  # green carries most of the luminance
        z, self._psf = colours[middle], psfs[middle]
        sides = [min(n, max(_SIDE, 4 * k)) for n, k in zip(z.shape, self._psf.shape, strict=True)]
        tops, lefts = (
            np.linspace(0, n - s, 5, dtype=int) for n, s in zip(z.shape, sides, strict=True)
        )
        windows = [np.s_[i : i + sides[0], j : j + sides[1]] for i in tops for j in lefts]

        def edges(window: tuple[slice, ...]) -> float:
            coarse = np.where(observed[window], z[window], np.nan)[::4, ::4]
            return sum(np.nansum(np.diff(coarse, axis=axis) ** 2) for axis in (0, 1))

        window = max(windows, key=edges)
        self._z = z[window]
        self._observed = observed[window]
        wider = around([(part.start + part.stop) / 2 for part in window], _SPECTRUM_SIDE, z)
        self._wider = z[wider], ~observed[wider]
        self._possible = self._psf.size > 1 and min(sides) >= 32 and self._observed.mean() > 0.5

    def gamma(self, says_srgb: bool) -> str:
        """Return "srgb" or "none", whichever the blur explains better; in a tie, the file's."""
        if not could_be_srgb(self._z[self._observed]):
            return "none"
        if not self._possible:
            return "srgb" if says_srgb else "none"
        for_light = self._deeper() / _CLEAR_GAIN
        if abs(for_light) <= 1 - _MOST_AGAINST:  # else the slower trial is not needed
            as_stored = self._misfit(self._restored(self._z, self._psf)[1])
            as_light = self._misfit(encoded(self._restored(decoded(self._z), self._psf)[1]))
            ratio = (as_stored + 1e-30) / (as_light + 1e-30)
            for_light += max(np.log(ratio / _EVEN) / np.log(_CLEAR_RATIO), _MOST_AGAINST)
        return "srgb" if for_light > (-1 if says_srgb else 1) else "none"

    def _deeper(self) -> float:
        """Return how much more the PSF gains in the light's spectrum. A curve fills its nulls."""
        (z, hidden), psf = self._wider, self._psf
        if min(z.shape) < max(SMALLEST, 2 * max(psf.shape)) or np.ptp(z) == 0:
            return 0.0
        bell = gaussian_psf(max(psf.shape), max(spread(psf) / 2, 0.1) ** 0.5)  # it has no nulls

        def gain(values: Array) -> float:
            spectrum = Likelihood(values, tiles=4, count=1500, hidden=hidden)
            return min(spectrum.fit().cost, spectrum.fit(bell).cost) - spectrum.fit(psf).cost

        return gain(decoded(z)) - gain(z)

    def psf_is_turned(self) -> bool:
        """Say whether the PSF turned by 180 degrees gives a picture with fewer ripples."""
        psf = self._psf
        spectrum = fft.rfft2(psf, [2 * k for k in psf.shape])
        if not self._possible or fft.irfft2(spectrum**2).max() > _SYMMETRIC * np.sum(psf**2):
            return False
        given, turned = (_roughness(self._restored(self._z, k)[0]) for k in (psf, psf[::-1, ::-1]))
        return turned < _CLEANER * given

    def _restored(self, z: Array, psf: Array) -> tuple[Array, Array]:
        """Return the restored crop, and that blurred again."""
        channels = Channels([z], [psf], self._observed)
        canvas = Canvas(channels.planes[0], mirrored=False)
        x = estimate(canvas, _STEPS)
        return x[canvas.frame], channels.colours([canvas.blur(x)], z.dtype)[0]

    def _misfit(self, explained: Array) -> float:
        return float(np.mean((explained - np.maximum(self._z, 0))[self._observed] ** 2))


def _roughness(x: Array) -> float:
    return sum(float(np.abs(np.diff(x, axis=axis)).mean()) for axis in (0, 1))
