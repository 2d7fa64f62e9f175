"""Find the blur from the picture alone. A PSF must suit both its spectrum and its edges.

Each of the two can be fooled, but by other things. Beads of one size have the spectrum of a
defocus, and only their edges show that they are sharp. The edges give some PSF for any picture,
and only the spectrum shows whether it is right.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import Array
from ..files.srgb import could_be_srgb, decoded
from ..operators.psf import disc_psf
from . import excerpts
from .edges import LENS, WINDOWS, Edges
from .families import SMALLEST, EstimatedPSF, Evidence
from .gamma import fitting_gamma
from .grids import filled
from .inputs import colours_of, image_and_mask
from .likelihood import Fit, Likelihood
from .shake import agreement

_PATTERN = "the picture has a regular pattern, or a blur that its edges do not bear out"
_VARIES = "the blur varies over the frame; try a crop"
_OTHER = (
    "the picture may have no blur, or one that varies over the frame, "
    "or too few clear edges to show its blur"
)

_LARGE = 2e7  # pixels: of a larger picture, only the green is read
_SPECTRUM_SIDE = 2560  # pixels of a large picture that the spectrum reads
_COARSER = 3  # on this grid a wide defocus stands clear of JPEG's blocks
_WIDE = 2.5, 11  # the radii that are sought there
_NARROW_SIGMA = 1.5  # pixels: under this, the edges cannot tell a Gaussian from a good lens

# In the edges' `agreement`: a path that is no blur, the same one again, a blob, and another PSF.
_A_LENS, _ALIKE, _BLOB, _UNLIKE = 0.93, 0.9, 0.8, 0.6
_POINTS = 1.05  # in `added_contrast`: shaken print stays below it, and repeated sharp marks do not

# In the spectrum's `gain`: chance, a second choice, a crooked path, and a blob or a sharp part.
_TIE, _SLIGHT, _CLEAR, _STRONG = 0.01, 0.02, 0.06, 0.12
_FREER = 1.3, 0.03  # a factor and a margin: a path has far more freedom than a line, so needs more
_DEPTH = 0.7, 1.45  # a path's stripes are about as dark as the picture's
_MISFIT = 0.3  # a regular pattern leaves more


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
        itself passes for a Gaussian blur, so `restore` undoes that kind only if given its `psf`.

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
    if observed.size > _LARGE:
        colours = [np.ascontiguousarray(colours[len(colours) // 2])]
    grey = sum(colours[1:], colours[0]) / len(colours) if colours[1:] else colours[0]
    if not observed.all():
        grey = filled(np.where(observed, grey, 0), observed.astype(np.float32))
        colours = [np.where(observed, colour, grey) for colour in colours]
    inside = excerpts.inside_the_frame(grey, SMALLEST)
    grey = grey[inside]
    if min(grey.shape) < SMALLEST or np.ptp(grey) == 0:
        return EstimatedPSF("none", reason="the picture is too small or too flat to show a blur")
    clipped = excerpts.highlights([colour[inside] for colour in colours])
    part = excerpts.richest_part(grey, clipped, _SPECTRUM_SIDE)
    trails = excerpts.with_their_trails(grey[part], clipped[part])
    found = _judged(cleaned := excerpts.without_spikes(grey[part]), trails)
    if found.kind == "gaussian" and (cleaned != grey[part]).any():
        return EstimatedPSF("none", reason="the picture has sharp points, such as stars")
    if found.kind != "none" and _has_a_sharp_part(grey, clipped, found):
        return EstimatedPSF("none", reason=_VARIES)
    return found


class _Verdict(NamedTuple):
    """A PSF that both witnesses bear out, and its gain in the spectrum."""

    found: EstimatedPSF
    gain: float


class _Witnesses:
    """The spectrum and the edges of one grey picture, and the `simple` PSF that both bear out."""

    def __init__(self, z: Array, clipped: Array) -> None:
        self.spectrum = spectrum = Evidence(z, excerpts.lamps(clipped))
        self.edges = edges = Edges(z, clipped)
        self._fits = [spectrum.likelihood.fit(path) for path in edges.paths]

        # The edges judge a disc or a motion in three ways, and a texture can upset any one.
        best, gain = spectrum.best, spectrum.gain(spectrum.fit)
        support, is_possible = edges.agreement(best), edges.added_contrast(best.psf) < _POINTS
        self.shown = spectrum.shows_the_best(lenient=is_possible and support > _ALIKE)
        is_faint = gain < np.clip(spectrum.misfit(spectrum.fit) / 2, _TIE, _CLEAR)
        if self.shown and best.kind == "disc" and is_faint:  # such a ring may be JPEG's
            self.shown = support > max(_BLOB, edges.agreement(spectrum.gaussian()))
        self.simple: _Verdict | None = None
        if self.shown and sum([support > _UNLIKE, is_possible, edges.steepness(best) < 1]) >= 2:
            self.simple = _Verdict(best, gain) if support or best.kind == "motion" else None

    def verdict(self, all_paths: list[Array]) -> _Verdict | None:
        """Return the best PSF that both bear out. `all_paths` are those of every search."""
        spectrum, best = self.spectrum, self.simple
        least = _FREER[0] * spectrum.gain(spectrum.fit) + _FREER[1] if self.shown else 0
        for path, fit in zip(self.edges.paths, self._fits, strict=True):
            recurs = any(agreement(path, p) > _ALIKE for p in all_paths if p is not path)
            if spectrum.gain(fit) > least and self._bear_out(path, fit, recurs):
                best = _Verdict(EstimatedPSF("shake", _path=path), spectrum.gain(fit))
                least = best.gain + _SLIGHT
        return best

    def _bear_out(self, path: Array, fit: Fit, recurs: bool) -> bool:
        """A wrong path explains little of the spectrum, and seldom comes out of two searches."""
        spectrum = self.spectrum
        gain, misfit = spectrum.gain(fit), spectrum.misfit(fit)
        like_a_lens = agreement(path, LENS.psf)
        is_a_blob = like_a_lens > _ALIKE or agreement(path, spectrum.gaussian().psf) > _BLOB
        return (
            gain > max(_STRONG if is_a_blob else _CLEAR, misfit / 2 if recurs else misfit)
            and _DEPTH[0] < spectrum.depth(fit) < _DEPTH[1]
            and misfit < _MISFIT
            and like_a_lens < _A_LENS
            and self.edges.added_contrast(path) < _POINTS
        )


def _judged(z: Array, clipped: Array) -> EstimatedPSF:
    """Return the PSF that both bear out, or the reason why there is none."""
    searches = [stored := _Witnesses(z, clipped)]
    # It is the light that was blurred. In sRGB values, edges are skewed and dark lines filled in.
    if could_be_srgb(z) and (
        stored.simple is None or fitting_gamma(z, stored.simple.found.psf, clipped, True) == "srgb"
    ):
        searches.append(_Witnesses(decoded(z), clipped))
    # A real lens's disc is uneven, so some path fits it better, but restores it worse.
    discs = [s.simple for s in searches if s.simple and s.simple.found.kind == "disc"]
    if discs:
        return max(discs, key=lambda disc: disc.gain).found
    all_paths = [path for search in searches for path in search.edges.paths]
    best = stored.verdict(all_paths)
    if searches[1:] and (light := searches[1].verdict(all_paths)):
        best = light if light.gain > (best.gain + _TIE if best else _SLIGHT) else best
    if best:
        return best.found
    if stored.shown:
        return EstimatedPSF("none", reason=_PATTERN)
    if stored.edges.sharpness < _ALIKE and (disc := _wide_disc(z)):
        return disc
    gaussian = stored.spectrum.gaussian()
    if gaussian.kind != "none":  # a narrow one is so like a good lens that only a slope can object
        is_narrow = gaussian.sigma < _NARROW_SIGMA
        if stored.edges.agreement(gaussian) or (is_narrow and stored.edges.steepness(gaussian) < 1):
            return gaussian
    return EstimatedPSF("none", reason=_OTHER)


def _wide_disc(z: Array) -> EstimatedPSF | None:
    """Look for a defocus on a coarser grid."""
    if min(z.shape) < 2 * SMALLEST * _COARSER:
        return None
    z = _coarser(z)
    spectrum = Evidence(z, discs_only=True)
    if not (spectrum.shows_the_best() and _WIDE[0] < spectrum.best.radius < _WIDE[1]):
        return None
    if Edges(z, np.zeros(z.shape, bool), WINDOWS[:2]).agreement(spectrum.best) < _UNLIKE:
        return None
    return EstimatedPSF("disc", {"radius": round(_COARSER * spectrum.best.radius, 2)})


def _has_a_sharp_part(z: Array, clipped: Array, found: EstimatedPSF) -> bool:
    """A sharp part has the finest detail, and there the blur explains less than none."""
    psf, is_wide = found.psf, found.kind == "disc" and found.radius > _WIDE[0] * _COARSER
    if is_wide and min(z.shape) >= _COARSER * max(SMALLEST, 4 * len(psf) / _COARSER):
        z, psf = _coarser(z), disc_psf(found.radius / _COARSER)  # or JPEG's blocks would be sharp
        clipped = clipped[1::_COARSER, 1::_COARSER]
    part = excerpts.without_spikes(z[excerpts.finest_part(z, clipped)])
    if max(psf.shape) >= len(part) / 2 or np.ptp(part) == 0:
        return False
    there = Likelihood(part)
    return there.fit(psf).cost > there.fit().cost + _STRONG


def _coarser(z: Array) -> Array:
    height, width = (n // _COARSER for n in z.shape)
    return (
        z[: _COARSER * height, : _COARSER * width].reshape(height, -1, width, _COARSER).mean((1, 3))
    )
