"""Find the blur from the picture alone. A PSF must suit both its spectrum and its edges.

Each of the two can be fooled, but by other things. Beads of one size have the spectrum of a
defocus, and only their edges show that they are sharp. The edges give some PSF for any picture,
and only the spectrum shows whether it is right.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..backend.checks import Array
from ..backend.threads import parallel_map
from ..operators.psf import disc_psf
from . import excerpts
from .families import LEAST_SIGNAL, SMALLEST, EstimatedPSF, Evidence
from .grids import filled
from .inputs import colours_of, image_and_mask
from .likelihood import Likelihood
from .shake import agreement, cropped, from_grid_to_grid

SOFT = "a scene that is soft by itself looks the same, so compare before and after"
_SHARP = "the picture is sharp, or a part of it is"
_PATTERN = "the picture has a regular pattern, or a blur that its edges do not bear out"
_OTHER = (
    "any blur varies over the frame, is not one disc, motion, Gaussian or shake, "
    "or is hidden by noise and compression"
)

_SPECTRUM_SIDE, _EDGES_SIDE = 2560, 512  # pixels of a large picture that each of the two reads
_WINDOWS = 19, 35, 75  # a path needs a window that holds it, and is found best in a small one
_COARSER = 3  # on this grid a wide defocus stands clear of JPEG's blocks
_LENS = EstimatedPSF("gaussian", {"size": 7, "sigma": 0.8})  # the softness of a sharp picture
_ALIKE, _UNLIKE = 0.9, 0.6  # limits of `agreement`
_SHAKE_GAIN = 0.12


def estimate_psf(z: ArrayLike) -> EstimatedPSF:
    """Find the blur of a picture from its power spectrum and its edges, in a few seconds.

    Parameters
    ----------
    z : array_like, (H, W) or (H, W, channels)
        The picture. Its colours are taken to share one blur.

    Returns
    -------
    EstimatedPSF
        The `psf`, its `kind` and `parameters`, and the command's `flag` for it. The kind is "disc"
        (radius 2 to 30), "motion" (5 to 80 pixels), "gaussian" (sigma from 1), "shake" (any path
        of up to about 60 pixels) or "none". It is "none" for a sharp picture, and for a blur that
        varies over the frame or cannot be told; `reason` says which. A scene that is soft by
        itself passes for a blurred one.

    Examples
    --------
    >>> from mmfista_utils.experiments import photograph
    >>> z = mm.degrade(photograph(256), mm.motion_psf(15, 30), noise=0.005)
    >>> found = mm.estimate_psf(z)
    >>> found.kind, round(found.length), round(found.angle)
    ('motion', 15, 30)
    """
    z, observed = image_and_mask(z, None)
    colours = colours_of(z)
    grey = sum(colours[1:], colours[0]) / len(colours)
    if not observed.all():
        grey = filled(np.where(observed, grey, 0), observed.astype(np.float32))
    inside = excerpts.inside_the_frame(grey, SMALLEST)
    grey, observed = grey[inside], observed[inside]
    if min(grey.shape) < SMALLEST or np.ptp(grey) == 0:
        return EstimatedPSF("none", reason="the picture is too small or too flat to show a blur")
    clipped = excerpts.highlights([np.where(observed, c[inside], grey) for c in colours])
    part = excerpts.richest_part(grey, clipped, _SPECTRUM_SIDE)
    found = _judged(excerpts.without_spikes(grey[part]), clipped[part])

    varies = found.kind != "none" and _has_a_sharp_part(grey, found.psf)
    if varies and found.kind == "disc" and found.radius > 2.5 * _COARSER:  # or are they blocks?
        varies = _has_a_sharp_part(_coarser(grey), disc_psf(found.radius / _COARSER), True)
    if varies:
        return EstimatedPSF("none", reason="the blur varies over the frame; try a crop")
    return found


def _has_a_sharp_part(z: Array, psf: Array, if_unknown: bool = False) -> bool:
    """A sharp part has the finest detail, and there the blur explains less than none."""
    if min(z.shape) < SMALLEST:
        return if_unknown
    part = excerpts.without_spikes(z[excerpts.finest_part(z)])
    if max(psf.shape) >= len(part) / 2 or np.ptp(part) == 0:
        return if_unknown
    there = Likelihood(part)
    return there.fit(psf).cost > there.fit().cost + 0.12


class _Edges:
    """What a grey picture's edges say: one PSF for each window that it has room for."""

    def __init__(self, z: Array, clipped: Array, windows: tuple[int, ...] = _WINDOWS) -> None:
        part = excerpts.richest_part(z, clipped, _EDGES_SIDE)

        def path(window: int) -> Array:
            *_, finest = from_grid_to_grid(z[part], clipped[part], window)
            return cropped(finest)

        fitting = [window for window in windows if window < min(z.shape) / 3.5] or windows[:1]
        self.paths = parallel_map(path, fitting[::-1], 100 * z[part].nbytes)[::-1]
        self.sharpness = agreement(self.paths[0], _LENS.psf)
        self._z = z[part]

    def steepness(self, found: EstimatedPSF) -> float:
        """Return the steepest slope over the steepest that a PSF leaves of the picture's range.

        A texture has no clean edges to read a path from. But above 1 it contradicts the PSF.
        """
        padded, ratios = np.pad(found.psf, 6), []
        for angle in np.radians(found.parameters.get("angle", 0) + 45 * np.arange(4)):
            usual, steepest = np.quantile(_slopes(self._z, angle), [0.5, 0.998])
            ratios.append((steepest - 3 * usual) / (_slopes(padded, angle).sum() / 2))
        return float(max(ratios) / (np.ptp(self._z) or 1))

    def agreement(self, found: EstimatedPSF) -> float:
        """Return how well the edges agree with a PSF; 0 if they clearly show a good lens."""
        scores = [agreement(path, found.psf) for path in self.paths]
        return 0.0 if self.sharpness > max(0.92, scores[0] - 0.01) else max(scores)


def _slopes(z: Array, angle: float) -> Array:
    down, across = (ndimage.gaussian_filter(z, 1, order) for order in ((1, 0), (0, 1)))
    return np.abs(across * np.cos(angle) - down * np.sin(angle))


def _judged(z: Array, clipped: Array) -> EstimatedPSF:
    """Return the PSF that both bear out, or the reason why there is none."""
    spectrum, edges = Evidence(z), _Edges(z, clipped)
    signal, gain = spectrum.smooth.signal, spectrum.gain(spectrum.fit)
    shake, shake_gain = _shake(spectrum, edges)
    support = edges.agreement(spectrum.best)
    shown = spectrum.shows_the_best(lenient=support > _ALIKE)
    borne_out = shown and spectrum.fit.is_close
    borne_out = borne_out and (support > _UNLIKE or edges.steepness(spectrum.best) < 1)

    # A path has far more freedom than a disc or a line, so it must do clearly better than they.
    if shake_gain > max(_SHAKE_GAIN, 1.3 * gain + 0.03 if shown else 0):
        return shake
    if borne_out:
        return replace(spectrum.best, reason=SOFT if spectrum.fit.sigma > 2 else "")
    if shown:
        return EstimatedPSF("none", reason=_PATTERN)
    if edges.sharpness < _ALIKE and (disc := _wide_disc(z)):
        return disc
    gaussian = spectrum.gaussian()
    if gaussian.kind != "none" and (gaussian.sigma < 1.5 or edges.agreement(gaussian)):
        return gaussian  # a narrow one is too like a good lens for the edges to object
    if signal <= LEAST_SIGNAL:
        return EstimatedPSF("none", reason="the picture has too little detail to show a blur")
    # Only clean steps that are steep, with no doubt from the spectrum, show that it is sharp.
    is_sharp = edges.sharpness > _ALIKE and edges.steepness(_LENS) > 1 / 3
    is_sharp = is_sharp and max(gain, shake_gain) < 0.06
    return EstimatedPSF("none", reason=_SHARP if is_sharp else _OTHER)


def _shake(spectrum: Evidence, edges: _Edges) -> tuple[EstimatedPSF, float]:
    """Return the edges' path that the spectrum bears out best, and its gain there."""
    best, most = EstimatedPSF("none"), 0.0
    for path in edges.paths:
        fit = spectrum.likelihood.fit(path)
        fits = 0.7 < spectrum.depth(fit) < 1.45 and fit.is_close
        if fits and agreement(path, _LENS.psf) < 0.95 and spectrum.gain(fit) > most + 0.02:
            best = EstimatedPSF("shake", {}, SOFT if fit.sigma > 2 else "", path)
            most = spectrum.gain(fit)
    return best, most


def _wide_disc(z: Array) -> EstimatedPSF | None:
    """Look for a defocus on a coarser grid."""
    z = _coarser(z)
    if min(z.shape) < 2 * SMALLEST:
        return None
    spectrum = Evidence(z, discs_only=True)
    if (
        not (spectrum.shows_the_best() and spectrum.fit.is_close)
        or not 2.5 < spectrum.best.radius < 11
    ):
        return None
    if _Edges(z, np.zeros(z.shape, bool), _WINDOWS[:2]).agreement(spectrum.best) < _UNLIKE:
        return None
    return EstimatedPSF("disc", {"radius": round(_COARSER * spectrum.best.radius, 2)})


def _coarser(z: Array) -> Array:
    height, width = (n // _COARSER for n in z.shape)
    return (
        z[: _COARSER * height, : _COARSER * width].reshape(height, -1, width, _COARSER).mean((1, 3))
    )
