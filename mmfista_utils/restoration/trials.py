"""Questions that are settled by restoring a small crop both ways."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..backend.checks import Array
from .canvas import Canvas
from .channels import Channels
from .estimator import estimate
from .gamma import could_be_srgb, decoded, encoded

_SIDE = 128  # the least side of a crop
_STEPS = 8  # of the estimator: enough to compare
_TIE = (0.75, 1.07)  # ratios of the misfits; decoding smooths the shadows, and so tends to lose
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
        self._possible = self._psf.size > 1 and min(sides) >= 32 and self._observed.mean() > 0.5

    def gamma(self) -> str | None:
        """Return "srgb" or "none", whichever lets the blur explain the data; None for a tie."""
        if not could_be_srgb(self._z[self._observed]):
            return "none"
        if not self._possible:
            return None
        as_stored = self._misfit(self._restored(self._z, self._psf)[1])
        as_light = self._misfit(encoded(self._restored(decoded(self._z), self._psf)[1]))
        if as_stored > _TIE[1] * as_light:
            return "srgb"
        return "none" if as_stored < _TIE[0] * as_light else None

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
