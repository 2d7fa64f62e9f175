"""The estimators behind `restore`, on a canvas a little larger than the picture."""

from collections.abc import Callable

import numpy as np

from ..kernels.checks import Array, Shape
from ..kernels.threads import cores
from ..operators.base import Operator
from ..operators.blur import convolution, reflected
from ..operators.mask import Mask
from ..operators.wavelet import Wavelet
from ..solvers.interface import fista
from ..solvers.monitor import Monitor
from ..solvers.solve import BlockSearch
from ..terms.least_squares import LeastSquares
from ..terms.problem import Problem
from ..terms.total_variation import TotalVariation
from ..terms.wavelet_l1 import WaveletL1
from .spectrum import Spectrum, frequencies

SHIFTS = ((0, 0), (21, 42), (42, 63), (63, 21))  # every bit sees all four combinations
TV_STEPS = 150
_STEPS = 90  # per shift; the picture settles long before F does
_WIENER_SHARE = 0.35
_MIRROR_EXCESS = 0.6  # noise variances per resolved border sample; see docs/restore.md
_CLOSE_CALL = 12  # under a wide blur at low noise, stopping at _STEPS errs by about this much
_CAREFUL_STEPS = 8 * _STEPS  # to decide such a call


def data_term(A: Operator, z: Array, observed: Array | None) -> LeastSquares:
    """Return the misfit on the observed pixels alone."""
    if observed is None:
        return LeastSquares(A, z)
    mask = Mask(observed)
    return LeastSquares(mask @ A, mask(z))


class Scene:
    """A periodic canvas holding the frame, what the blur sees around it, and a free margin.

    The margin absorbs the jump where the wavelets wrap around, and rounds the size up.
    Around a real photograph the scene is unknown. In an experiment it is often a mirror
    image, which is worth knowing, so that model is used if it explains z about as well.
    """

    def __init__(
        self,
        z: Array,
        spectrum: Spectrum,
        psf: Array,
        observed: Array | None,
        tick: Callable[[], object],
    ) -> None:
        from scipy.fft import next_fast_len

        self._psf, self._observed, self._tick = psf, observed, tick
        sides = list(zip(z.shape, psf.shape, strict=True))
        self._seen = tuple(n + k - 1 for n, k in sides)
        self._canvas = tuple(16 * next_fast_len(n // 16 + 2) for n in self._seen)
        self.frame = tuple(slice((k - 1) // 2, (k - 1) // 2 + n) for n, k in sides)

        unknown = [np.arange(n) for n in self._seen]
        mirror = [
            source + part.start
            for source, part in zip(reflected(z.shape, psf.shape), self.frame, strict=True)
        ]
        self._sources = unknown
        if psf.size > 1:
            excess = self._mirror_excess(z, spectrum, mirror, unknown, _STEPS)
            if 1 <= excess < _CLOSE_CALL:
                excess = self._mirror_excess(z, spectrum, mirror, unknown, _CAREFUL_STEPS)
            self._sources = mirror if excess < 1 else unknown
        tick()

    def _mirror_excess(
        self, z: Array, spectrum: Spectrum, mirror: list[Array], unknown: list[Array], steps: int
    ) -> float:
        """Return how much worse a mirror fits z than a free scene, over what noise explains."""
        misfits = []
        for sources in (mirror, unknown):
            self._sources = sources
            x, _ = self._search(z, spectrum, 1.0, (0, 0), steps).image()
            misfits.append(2 * self._data_term(z, self._canvas).value(x))
        border = 2 * sum(z.shape) * 2 * spectrum.cutoff
        return (misfits[0] - misfits[1]) / (_MIRROR_EXCESS * border * spectrum.noise**2)

    def _data_term(self, z: Array, canvas: Shape, shift: Shape = (0, 0)) -> LeastSquares:
        sources = [(i + s) % n for i, s, n in zip(self._sources, shift, canvas, strict=True)]
        return data_term(convolution(self._psf, sources, canvas), z, self._observed)

    def _search(
        self, z: Array, spectrum: Spectrum, strength: float, shift: Shape, steps: int = _STEPS
    ) -> BlockSearch:
        f = self._data_term(z, self._canvas, shift)
        g = WaveletL1(Wavelet(self._canvas, "sym4"), strength * spectrum.lam)
        slack = 2e-3 * z.size * spectrum.noise**2
        search = BlockSearch(f, g, Monitor(None, progress=False), 0.0, slack)
        search.advance(steps)
        return search

    def blend(
        self, z: Array, spectrum: Spectrum, strength: float, shifts: tuple[Shape, ...] = SHIFTS
    ) -> Array:
        """Return the canvas for one channel, `strength` times as regularised as estimated."""
        x = np.zeros(self._canvas, np.float32)
        for shift in shifts:
            shifted = self._search(z, spectrum, strength, shift).image()[0]
            x += np.roll(shifted, (-shift[0], -shift[1]), (0, 1)) / len(shifts)
            self._tick()

        variance = strength * spectrum.caution * spectrum.noise**2
        balance = np.maximum(variance / spectrum.signal(frequencies(x.shape)), 1e-7)
        # Make the canvas show what the blur saw. A gradient folded at a mirrored border is
        # not a convolution, and the Wiener step would blow the difference up.
        x[: self._seen[0], : self._seen[1]] = x[np.ix_(*self._sources)]
        # Wavelets fit scattered pixels with spikes, so with a mask they get less say.
        share = _WIENER_SHARE if self._observed is None else 0.85
        return x + share * self._towards_wiener(z, x, balance)

    def _towards_wiener(self, z: Array, x: Array, balance: Array) -> Array:
        """Return the step from x to the minimiser of f + <x, balance x> / 2, in Fourier terms."""
        from scipy import fft
        from scipy.sparse.linalg import LinearOperator, cg

        def filtered(v: Array, response: Array) -> Array:
            spectrum = fft.rfft2(v.reshape(x.shape), workers=cores())
            return fft.irfft2(spectrum * response, x.shape, workers=cores()).ravel()

        plain = convolution(self._psf, [np.arange(n) for n in self._seen], self._canvas)
        f = data_term(plain, z, self._observed)
        gain = np.abs(fft.rfft2(self._psf.astype(np.float32), x.shape, workers=cores())) ** 2
        descent = -f.gradient(x).ravel() - filtered(x, balance)
        if self._observed is None:  # one step is the Wiener filter, with A x beyond the frame
            return filtered(descent, 1 / (gain + balance)).reshape(x.shape)
        inverse = 1 / (np.float32(self._observed.mean()) * gain + balance)
        hessian, guess = (
            LinearOperator((x.size, x.size), product, dtype=x.dtype)
            for product in (
                lambda v: f.A.gram(v.reshape(x.shape)).ravel() + filtered(v, balance),
                lambda v: filtered(v, inverse),
            )
        )
        return cg(hessian, descent, rtol=1e-3, maxiter=100, M=guess)[0].reshape(x.shape)

    def total_variation(self, planes: Array, spectra: list[Spectrum], lam: float) -> Array:
        """Return all channels, restored together from a wavelet start."""
        starts = [
            self.blend(z, spectrum, 1.0, SHIFTS[:1])[: self._seen[0], : self._seen[1]]
            for z, spectrum in zip(planes, spectra, strict=True)
        ]
        x0, z = (np.stack(v, axis=-1) if len(planes) > 1 else v[0] for v in (starts, list(planes)))
        values = [np.inf]

        def stalled(k: int, x: Array, objective: float) -> bool:
            """With the inner iterations capped, F stops falling once their errors dominate."""
            self._tick()
            values.append(objective)
            return k > 10 and objective > values[-5]

        problem = Problem(self._data_term(z, self._seen), TotalVariation(lam, max_inner=12))
        result = fista(problem, x0, max_iter=TV_STEPS, progress=False, callback=stalled)
        if result.interrupted:
            raise KeyboardInterrupt
        return np.moveaxis(np.atleast_3d(result.x[self.frame]), 2, 0)
