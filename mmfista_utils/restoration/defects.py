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
from .grids import filled, grown
from .noise import local_noise, quantisation_step

# The kinds of pixels. Those before PASTED get new values, and the others keep theirs.
DATA, HIDDEN, STUCK, PASTED, CLIPPED, TRANSPARENT = range(6)
_NAMES = {
    TRANSPARENT: "transparent",
    CLIPPED: "in clipped highlights or a blank margin",
    PASTED: "in a blank margin or lettering",
    STUCK: "hot or dead",
}

# Sizes are in units of the picture's standard deviation. The factors were chosen by experiment.
_SMALLEST_SIDE = 8
_ROUNDING_STEPS = 3  # grey levels: a smaller error is rounding,
_HARMLESS = 0.05  # or does no harm
_SHARP, _STRIKING = 4, 6  # a spike, in multiples of the noise

_AREA_PRIOR = 0.3  # mu / ||psf||^2 for areas
_EDGE_ERROR = 2.3  # times the picture's median error: an edge with more is not explained
_CLIPPED_MARGIN = 0.01

_PIXEL_PRIOR = 0.003  # the same for single pixels: weak, so that x explains even stars
_STEEP, _ALONE = 0.1, 0.55  # a spike over the range nearby: worth a look; left out on trial
_SLOPE_ERROR = 0.25  # of the range nearby: what an inexact PSF leaves on a slope
_LIGHT_REACH = 3  # widths of the PSF over which a light leaves an error
_LIGHT_MARGIN = 1.5
_PEAK, _DOUBTFUL, _INNOCENT = 0.8, 0.3, 0.7  # shares of the limit on a pixel's error
_ECHO_REACH = 3  # pixels
_CROWD_WINDOW, _CROWDED = 9, 0.12  # pixels on a side, and the share of them that is stuck
_ROUNDS = 4  # of fitting: the first two may drop pixels, and all may take some back
_STEPS = 12  # of conjugate gradients in a fit


class _Survey(NamedTuple):
    """What can be told about each pixel without a fit."""

    spike: Array  # its distance from the mean of its four neighbours
    noise: Array
    nearby: Array  # the range of the 3 x 3 pixels around it
    sharp: Array
    striking: Array
    step: float  # between grey levels
    least: float  # the smallest error that counts


def kinds_of_pixels(
    z: Array, colours: list[Array], psfs: list[Array], observed: Array, drop: bool
) -> Array:
    """Return the kind of each pixel of z. Unless we may `drop` some, it is DATA or HIDDEN."""
    kinds = np.where(observed, np.uint8(DATA), np.uint8(HIDDEN))
    if drop and z.shape[2:] in ((2,), (4,)) and z[..., -1].any(where=observed):
        kinds[observed & (z[..., -1] == 0)] = TRANSPARENT
    if drop and psfs[0].size > 1:  # with no blur, any value is possible
        observed = kinds == DATA
        for colour, psf in zip(colours, psfs, strict=True):
            np.maximum(kinds, _defects(colour, psf, observed), out=kinds, where=observed)
    return kinds


def about_the_defects(kinds: Array) -> list[str]:
    """Count the pixels that were dropped."""
    counts = {name: np.count_nonzero(kinds == kind) for kind, name in _NAMES.items()}
    found = ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)
    return [f"dropped pixels that are not data: {found}"] if found else []


def _defects(z: Array, psf: Array, observed: Array) -> Array | int:
    """Return the kinds of one channel's pixels."""
    if np.ptp(z[::2, ::2]) == 0 or min(z.shape) < _SMALLEST_SIDE:
        return DATA
    contrast = float(z[::2, ::2].std(dtype=float))
    top = observed & (z == z.max(where=observed, initial=-np.inf))
    step = quantisation_step(z) / contrast
    least = _ROUNDING_STEPS * step + _HARMLESS
    z = filled(((z - z.flat[0]) / contrast).astype(np.float32), observed.astype(np.float32))

    # A defect is sharp, or else clipped. A picture with neither needs no fit.
    spike = np.abs(ndimage.laplace(z, mode="mirror")) / 4
    noise = local_noise(spike) / 1.25**0.5  # the spike holds the noise of five pixels
    sharp = observed & (spike > np.maximum(_SHARP * noise, least))
    striking = sharp & (spike > _STRIKING * noise)
    white = np.zeros_like(observed)  # where four pixels in a square have the top value
    white[1:, 1:] = top[1:, 1:] & top[:-1, 1:] & top[1:, :-1] & top[:-1, :-1]
    if not (striking.any() or white.any()):
        return DATA
    survey = _Survey(spike, noise, _range(z, 1), sharp, striking, step, least)

    clipped = pasted = np.zeros_like(observed)
    if white.any() or grown(striking, 2)[survey.nearby == 0].any():
        clipped, pasted = _constant_areas(z, psf, observed, top, white, survey)
    usable = observed & ~clipped & ~pasted
    if not usable.any():
        return DATA

    stuck = _stuck_pixels(z, psf, usable, survey)
    if stuck.any():  # where they crowd, fainter ones hide among them
        crowded = ndimage.uniform_filter(1.0 * stuck, _CROWD_WINDOW) > _CROWDED
        pasted = pasted | grown(crowded, _CROWD_WINDOW // 2)
    return np.select([clipped, pasted, stuck], [CLIPPED, PASTED, STUCK], DATA).astype(np.uint8)


def _constant_areas(
    z: Array, psf: Array, observed: Array, top: Array, white: Array, survey: _Survey
) -> tuple[Array, Array]:
    """Return the clipped and the pasted areas, each judged as a whole by the error along its edge.

    The edge of white paper is explained as well as the rest of the picture; that of a clipped sky
    is not.
    """
    error = ndimage.uniform_filter(_Predictor(psf, _AREA_PRIOR)(z, observed)[0], 3)
    limit = _EDGE_ERROR * np.median(error[survey.nearby > 0][::3]) + survey.step
    white = top & grown(white, 1)
    clipped = _unexplained(z, white.astype(np.uint8), error, limit + _CLIPPED_MARGIN)
    areas, _ = ndimage.label(observed & grown(survey.nearby == 0, 1) & ~top)
    pasted = _unexplained(z, areas, error, limit + survey.least)
    return grown(clipped, 2), grown(pasted, 1)


def _stuck_pixels(z: Array, psf: Array, usable: Array, survey: _Survey) -> Array:
    """Return the single pixels and lines with an error that no noise, slope or light explains."""
    spike, noise, nearby = survey.spike, survey.noise, survey.nearby
    fit = _Predictor(psf, _PIXEL_PRIOR)
    sharp = survey.sharp & usable & (spike > _STEEP * nearby)
    # At the border r / N is too small, so what looks like a spike is left out on trial.
    stuck = sharp & (spike > _STRIKING * noise + _ALONE * nearby)
    for turn in range(_ROUNDS if (sharp & survey.striking).any() else 0):
        error, x, explained = fit(z, usable & ~stuck)
        of_noise = _STRIKING * np.minimum(fit.noise_gain * noise, local_noise(error)) + survey.least
        of_slope = _SLOPE_ERROR * _range(explained, 1)
        reach = _LIGHT_REACH * max(psf.shape)
        light = np.minimum(_range(x, reach), _range(explained, reach) / psf.max())
        of_light = _LIGHT_MARGIN * fit.of_a_point * np.maximum(light, nearby / psf.max())
        limit = of_noise + of_slope + of_light
        back = stuck & (error <= (_INNOCENT * (of_noise + of_slope) if turn else limit))

        # An error has echoes, so only peaks count. Their sharp neighbours are left out on trial.
        error[stuck | ~usable] = 0
        peaks = sharp & (error > _PEAK * limit) & (error > grown(error, _ECHO_REACH) / 2)
        new = peaks & (turn < _ROUNDS - 2)
        if new.any():
            doubtful = grown(sharp & (error > _DOUBTFUL * limit), _ECHO_REACH)
            new = sharp & ~stuck & ndimage.binary_propagation(new, mask=doubtful)
        stuck = stuck & ~back | new
        if not (new.any() or (turn and back.any())):
            break
    return stuck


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
        canvas = Canvas(Plane(start, self._psf, 1.0, weights))
        x = canvas.nearest_scene(self._mu, self._reduction, _STEPS)
        explained = canvas.blur(x)
        error = np.abs(z - explained)
        return np.divide(error, self._N, out=error, where=kept), x[canvas.frame], explained


def _unexplained(z: Array, labels: Array, error: Array, limit: float) -> Array:
    """Return the labelled areas along whose edge the mean error exceeds the limit, tips and all."""
    edge = (labels > 0) & grown(labels == 0, 1)
    total, length = (np.bincount(labels[edge], v, labels.max() + 1) for v in (error[edge], None))
    found = (total > limit * length)[labels]
    alike = np.isin(z, z[found & edge])
    return ndimage.binary_propagation(found, np.ones((3, 3)), alike) if found.any() else found


def _range(z: Array, reach: int) -> Array:
    return grown(z, reach) + grown(-z, reach)
