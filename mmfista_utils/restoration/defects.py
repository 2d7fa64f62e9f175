"""Pixels that are not data: no sharp picture, once blurred, gives them their values.

We fit a scene x to the picture, under so weak a prior that it explains even text and stars:

    x = argmin ||A x - z||^2 + mu ||x - z||^2.

What is left, r = z - A x, lies at the frequencies that the blur removes, where a clean picture has
only noise. An error e in one pixel leaves N e there, where N is the mean of mu / (|H|^2 + mu) over
all frequencies. So r / N, the pixel's *error*, is how far it is from what the others predict.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from ..backend.checks import Array
from .canvas import Canvas, Plane
from .grids import filled
from .noise import local_noise, quantisation_step

_ROUNDS = 4  # of fitting: the first two may drop pixels, and all may take some back
_STEPS = 12  # of conjugate gradients in a fit


class Defects(NamedTuple):
    """Where each kind lies, as (H, W) arrays of bool."""

    clipped: Array  # areas at the top value
    pasted: Array  # other constant areas, and lettering
    stuck: Array  # single pixels and lines


def find_defects(z: Array, psf: Array, observed: Array) -> Defects:
    """Return the pixels of one channel that the blur cannot explain."""
    nothing = np.zeros_like(observed)
    if np.ptp(z[::2, ::2]) == 0 or min(z.shape) < 8:
        return Defects(nothing, nothing, nothing)
    contrast = float(z[::2, ::2].std(dtype=float))
    top = observed & (z == z.max(where=observed, initial=-np.inf))
    step = quantisation_step(z) / contrast
    least = 3 * step + 0.05  # a smaller error is rounding, or does no harm
    z = filled(((z - z.flat[0]) / contrast).astype(np.float32), observed.astype(np.float32))

    # A defect is sharp, or else clipped. A picture with neither needs no fit.
    spike = np.abs(ndimage.laplace(z, mode="mirror")) / 4
    noise = local_noise(spike) / 1.25**0.5  # the spike holds the noise of five pixels
    sharp = observed & (spike > np.maximum(4 * noise, least))
    striking = sharp & (spike > 6 * noise)
    white = nothing.copy()  # where four pixels in a square have the top value
    white[1:, 1:] = top[1:, 1:] & top[:-1, 1:] & top[1:, :-1] & top[:-1, :-1]
    if not (striking.any() or white.any()):
        return Defects(nothing, nothing, nothing)

    # A constant area is judged as a whole, by the error along its edge. The edge of white paper
    # is explained as well as the rest of the picture; that of a clipped sky is not.
    nearby = _range(z, 1)
    clipped = pasted = nothing
    if white.any() or _grown(striking, 2)[nearby == 0].any():
        error = ndimage.uniform_filter(_Predictor(psf, prior=0.3)(z, observed)[0], 3)
        limit = 2.3 * np.median(error[nearby > 0][::3]) + step
        white = top & _grown(white, 1)
        clipped = _grown(_unexplained(z, white.astype(np.uint8), error, limit + 0.01), 2)
        areas, _ = ndimage.label(observed & _grown(nearby == 0, 1) & ~top)
        pasted = _grown(_unexplained(z, areas, error, limit + least), 1)
    usable = observed & ~clipped & ~pasted
    if not usable.any():
        return Defects(nothing, nothing, nothing)

    fit = _Predictor(psf, prior=0.003)
    sharp &= usable & (spike > 0.1 * nearby)
    # At the border r / N is too small, so what looks like a spike is left out on trial.
    stuck = sharp & (spike > 6 * noise + 0.55 * nearby)
    for turn in range(_ROUNDS if (sharp & striking).any() else 0):
        error, x, explained = fit(z, usable & ~stuck)
        # Noise leaves some error; so does an inexact PSF on a slope, and a light further away.
        of_noise = 6 * np.minimum(fit.noise_gain * noise, local_noise(error)) + least
        of_slope = 0.25 * _range(explained, 1)
        reach = 3 * max(psf.shape)
        light = np.minimum(_range(x, reach), _range(explained, reach) / psf.max())
        limit = of_noise + of_slope + 1.5 * fit.of_a_point * np.maximum(light, nearby / psf.max())
        back = stuck & (error <= (0.7 * (of_noise + of_slope) if turn else limit))

        # An error has echoes, so only peaks count. Their sharp neighbours are left out on trial.
        error[stuck | ~usable] = 0
        peaks = sharp & (error > 0.8 * limit) & (error > _grown(error, 3) / 2)
        new = peaks & (turn < _ROUNDS - 2)
        if new.any():
            doubtful = _grown(sharp & (error > 0.3 * limit), 3)
            new = sharp & ~stuck & ndimage.binary_propagation(new, mask=doubtful)
        stuck = stuck & ~back | new
        if not (new.any() or (turn and back.any())):
            break
    if stuck.any():  # where they crowd, fainter ones hide among them
        pasted = pasted | _grown(ndimage.uniform_filter(1.0 * stuck, 9) > 0.12, 4)
    return Defects(clipped & observed, pasted & observed & ~clipped, stuck & ~pasted)


class _Predictor:
    """The fit with mu = prior ||psf||^2, and the error left by unit noise or by a unit point."""

    def __init__(self, psf: Array, prior: float) -> None:
        self._psf = psf
        self._reduction = prior / 10
        self._mu = prior * float(np.sum(psf**2))
        H = fft.fft2(psf, [fft.next_fast_len(3 * k + 32) for k in psf.shape])
        left = self._mu / (np.abs(H) ** 2 + self._mu)
        self._N = float(left.mean())
        self.noise_gain = float(np.mean(left**2)) ** 0.5 / self._N
        self.of_a_point = float(np.abs(fft.ifft2(left * H)).max()) / self._N

    def __call__(self, z: Array, kept: Array) -> tuple[Array, Array, Array]:
        """Fit the kept pixels. Return every pixel's error, x, and A x."""
        weights = None if kept.all() else kept.astype(np.float32)
        start = z if weights is None else filled(z, weights)
        canvas = Canvas(Plane(start, self._psf, 1.0, weights), mirrored=False)
        data = canvas.data_step(canvas.extended(start, "edge"), reduction=self._reduction)
        data.minimise(self._mu, np.zeros_like(data.x), _STEPS)
        x = data.K(data.x)
        explained = canvas.blur(x)
        error = np.abs(z - explained)
        return np.divide(error, self._N, out=error, where=kept), x[canvas.frame], explained


def _unexplained(z: Array, labels: Array, error: Array, limit: float) -> Array:
    """Return the labelled areas along whose edge the mean error exceeds the limit, tips and all."""
    edge = (labels > 0) & _grown(labels == 0, 1)
    total, length = (np.bincount(labels[edge], v, labels.max() + 1) for v in (error[edge], None))
    found = (total > limit * length)[labels]
    alike = np.isin(z, z[found & edge])
    return ndimage.binary_propagation(found, np.ones((3, 3)), alike) if found.any() else found


def _range(z: Array, reach: int) -> Array:
    return _grown(z, reach) + _grown(-z, reach)


def _grown(x: Array, reach: int) -> Array:
    """Return the maximum within `reach` pixels, as SciPy's filter does, but sooner."""
    for _ in range(2):
        done = 0
        while done < reach:
            n = min(done + 1, reach - done)
            wider = x.copy(order="K")
            np.maximum(wider[n:], x[:-n], out=wider[n:])
            np.maximum(wider[:-n], x[n:], out=wider[:-n])
            x, done = wider, done + n
        x = x.T
    return x
