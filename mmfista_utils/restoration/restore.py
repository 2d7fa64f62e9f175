"""`restore`: the best picture we can make from a blurred one, with nothing to tune."""

import warnings
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import repeat

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from ..backend.checks import Array, choice, number
from ..backend.progress import progress_bar
from ..backend.threads import dot
from ..files.srgb import decoded, encoded
from ..operators.blur import blur_operator
from ..operators.mask import Mask
from ..operators.wavelet import Wavelet
from ..splitting.solve import solve
from ..terms.least_squares import LeastSquares
from ..terms.problem import Problem
from ..terms.total_variation import TotalVariation
from ..terms.wavelet_l1 import WaveletL1
from . import diagnostics
from .canvas import Canvas, is_mirrored
from .channels import Channels
from .defects import find_defects
from .estimator import STEPS, estimate, is_on_the_floor
from .excerpts import highlights, with_their_trails
from .families import EstimatedPSF
from .gamma import fitting_gamma
from .grids import grown, interpolation
from .inputs import colours_of, image_and_mask, psfs_for

GAMMAS = ("auto", "srgb", "none")
_FACTORS = {"blend": 1.0, "wavelet": 1.3, "tv": 0.5}  # times Spectrum.lam; see docs/restore.md
_CUTOFF = 0.12  # cycles per pixel at which the signal meets the noise, on a grid that is enough
_CHROMA_CUTOFF = 0.2  # colour can do with less
_SMALLEST = 32  # pixels on a side: in less, an estimate of lam can be far too low
_DOUBT = 0.1, 0.3  # the share of a change that is in error, if the PSF is exact and if it is not
_WIDEST = 1e6  # beyond this factor from the automatic lam, the denoiser removes nothing or all
_CLIPPED = "in clipped highlights or a blank margin"
_PASTED = "in a blank margin or lettering"
_STUCK = "hot or dead"
_TV_STEPS = 500
_MARGIN_STEPS = 150  # with an unknown margin, later steps are slow and change little but the margin


@dataclass(frozen=True)
class Restoration:
    """What `restore` found.

    Attributes
    ----------
    x : ndarray
        The picture.
    lam, noise : float
        The weight used and the estimated noise, in the units of z; of its light if it was decoded.
    gamma : str
        "srgb" if z was decoded, else "none".
    dropped : int
        The number of pixels found not to be data.
    converged : bool
        False if `solve` did not finish, for the priors that use it.
    why_unchanged : str
        Why x is just z; empty if it was restored.
    """

    x: Array
    lam: float
    noise: float
    gamma: str = "none"
    dropped: int = 0
    converged: bool = True
    why_unchanged: str = ""


def restore(
    z: ArrayLike,
    psf: ArrayLike | None,
    lam: float | str = "auto",
    *,
    prior: str = "blend",
    mask: ArrayLike | None = None,
    gamma: str = "none",
    says_srgb: bool = False,
    drop: bool = True,
    progress: bool | None = None,
) -> Restoration:
    """Deblur, denoise and fill in a picture.

    Parameters
    ----------
    z : array_like, (H, W) or (H, W, channels)
        The last of two or four channels is alpha and is kept. A masked array's holes are filled.
    psf : array_like or None
        The blur, normalised with a warning if it does not sum to 1; None for no blur. With shape
        (h, w, channels), each channel has its own. What `estimate_psf` returns is a guess: z stays
        as it is if that is "none" or a Gaussian, or if the result would ring.
    lam : float or "auto"
        The prior's weight, or "auto" to estimate it from z. Larger is smoother.
    prior : {"blend", "tv", "wavelet"}
        "blend" alternates the data step of `solve` with a denoiser; "tv" is total variation;
        "wavelet" is the paper's plain model. The first solves for the scene beyond the border,
        the last assumes a mirror image, and "tv" tests which of the two it needs.
    mask : array_like, (H, W), optional
        True where a pixel was observed. The other pixels may hold anything.
    gamma : {"none", "srgb", "auto"}
        With "srgb", z is decoded to light, restored, and encoded again. "auto" does so if the
        blur then explains z clearly better.
    says_srgb : bool
        The file says so. "auto" then believes it, unless the pixels clearly say otherwise.
    drop : bool
        Give no weight to clipped highlights, hot and dead pixels, blank margins and alpha 0.
    progress : bool, optional
        Show a bar; by default only for long runs on a terminal or in Jupyter.

    Returns
    -------
    Restoration
        The picture `x`, the `lam` used, the estimated `noise`, the `gamma` used, the number of
        pixels `dropped`, whether a solver `converged`, and `why_unchanged` if it is.

    Warns
    -----
    UserWarning
        About dropped pixels, a PSF or mask that seems wrong, and a result that may be poor.

    Examples
    --------
    >>> from mmfista_utils.experiments import photograph
    >>> x, psf = photograph(128), mm.disc_psf(3)
    >>> z = mm.degrade(x, psf, noise=0.005)
    >>> mm.snr(x, mm.restore(z, psf).x) > mm.snr(x, z) + 3
    True
    """
    choice("gamma", gamma, GAMMAS)
    choice("prior", prior, _FACTORS)
    lam = choice("lam", lam, ["auto"]) if isinstance(lam, str) else number("lam", lam)
    guess = psf if isinstance(psf, EstimatedPSF) else None
    if guess and guess.kind == "none":
        return _unchanged(z, mask, f"no blur was found: {guess.reason}")
    if guess and guess.kind == "gaussian":
        soft = "a scene that is soft by itself looks just like this Gaussian blur"
        return _unchanged(z, mask, f"{soft}; to undo it, give {guess.flag} (in Python, its .psf)")

    job = Job(z, psf, mask, drop)
    if job.is_too_small and lam == "auto":
        return _unchanged(z, mask, f"under {_SMALLEST} pixels a side its noise cannot be measured")
    if gamma == "auto":
        gamma = job.fitting_gamma(says_srgb)
    result, rings = job.run(lam, prior, gamma, progress)
    if guess and rings:
        blur = guess.flag or "a shake"
        return _unchanged(z, mask, f"the result rings with the blur that was found ({blur})")
    doubt = [f"the blur was guessed, and {guess.reason}"] if guess and guess.reason else []
    for note in dict.fromkeys(doubt + job.notes + [diagnostics.RINGS] * rings):
        warnings.warn(note, stacklevel=2)
    return result


def _unchanged(z: ArrayLike, mask: ArrayLike | None, why: str) -> Restoration:
    """Return z itself, with any holes filled in."""
    warnings.warn(f"the picture is left as it is, because {why}", stacklevel=3)
    x, observed = image_and_mask(z, mask)
    x = x.copy()
    if not observed.all():
        x[~observed] = restore(z, None, mask=mask).x[~observed]
    return Restoration(x, 0.0, np.nan, why_unchanged=why)


class Job:
    """A picture, its PSFs, and the pixels that can be trusted."""

    def __init__(
        self, z: ArrayLike, psf: ArrayLike | None, mask: ArrayLike | None, drop: bool
    ) -> None:
        self._z, self._observed = image_and_mask(z, mask)
        self._colours = colours_of(self._z)
        self._psfs = psfs_for(psf, self._z.shape, len(self._colours))
        self.is_too_small = min(self._observed.shape) < _SMALLEST and self._psfs[0].size > 1
        self.notes = [note for psf in self._psfs for note in diagnostics.about_the_psf(psf)][:1]
        if self._z.shape[2:] in ((2,), (4,)) and len(np.unique(self._z[::2, ::2, -1])) > 2:
            self.notes.append(
                "the last channel was taken for alpha and is left as it is; if it holds data, "
                "restore it on its own"
            )
        if mask is not None:
            self.notes += diagnostics.about_the_mask(self._colours[0], self._observed)
        if not self._observed.all():
            self._colours = [
                np.where(self._observed, z, z[self._observed][0]) for z in self._colours
            ]
        self._untouched = np.zeros_like(self._observed)  # pixels that keep their values
        self._highlights = np.zeros_like(self._observed)
        self._dropped: Counter[str] = Counter()
        if (
            drop
            and self._z.shape[2:] in ((2,), (4,))
            and self._z[..., -1].any(where=self._observed)
        ):
            self._drop("transparent", self._z[..., -1] == 0)
        self._doubts_pixels = drop and self._psfs[0].size > 1  # with no blur, any value is possible
        if self._doubts_pixels:
            each = map(find_defects, self._colours, self._psfs, repeat(self._observed))
            for kind, where in zip((_CLIPPED, _PASTED, _STUCK), np.any(list(each), 0), strict=True):
                self._drop(kind, where)

    def _drop(self, kind: str, where: Array) -> None:
        where = where & self._observed
        self._dropped[kind] += int(np.count_nonzero(where))
        self._observed &= ~where
        if kind != _STUCK:
            self._untouched |= where
        if kind == _CLIPPED:
            self._highlights |= where

    @cached_property
    def _white(self) -> Array:
        """The highlights, which may have got many times the light of white."""
        return grown(highlights(self._colours), 1)

    def fitting_gamma(self, says_srgb: bool) -> str:
        """Return the gamma with which the blur explains the picture, or in a tie the file's."""
        z, psf = (each[len(each) // 2] for each in (self._colours, self._psfs))  # the green
        trails = grown(with_their_trails(z, self._white), 1)
        return fitting_gamma(z, psf, trails | ~self._observed, says_srgb)

    def run(
        self, lam: float | str, prior: str, gamma: str, progress: bool | None
    ) -> tuple[Restoration, bool]:
        """Return the result and whether it rings, and add to the `notes`."""
        if gamma == "srgb" and self._doubts_pixels:
            self._drop(_CLIPPED, self._white)
        if kinds := [f"{count:,} {kind}" for kind, count in self._dropped.items() if count]:
            self.notes.append(f"dropped pixels that are not data: {', '.join(kinds)}")
        light = [decoded(z) for z in self._colours] if gamma == "srgb" else self._colours
        channels = Channels(light, self._psfs, self._observed)
        if self._highlights.any():
            channels.distrust(self._highlights)
        automatic = _FACTORS[prior] * channels.spectra[0].lam * channels.unit
        lam = automatic if isinstance(lam, str) else lam
        notes = self.notes
        notes += channels.notes
        if self._observed.mean() > 0.5:  # filled holes are smooth, and would pass for a blur
            notes += diagnostics.about_the_fit(channels.planes[0], channels.spectra[0])
            notes += diagnostics.about_the_direction(channels.planes[0])

        converged, rings = True, False
        if prior == "wavelet":
            colours, converged = self._paper_model(light, lam, progress)
        else:
            del light
            if prior == "tv":
                planes, converged = _total_variation(channels, lam, progress)
            else:
                planes = _denoised(channels, lam / automatic, progress)
            rings = diagnostics.rings(channels.planes[0].z, planes[0])
            colours = channels.colours(planes, self._z.dtype)
        if not converged:
            notes.append("the solver did not converge; a larger lam makes the problem easier")

        x = self._z.copy()
        doubt = _DOUBT[any(not spectrum.exact_psf for spectrum in channels.spectra)]
        for target, colour, psf in zip(colours_of(x), colours, self._psfs, strict=True):
            if gamma == "srgb":
                before = np.where(self._observed, decoded(target), colour)
                colour = _as_stored(colour, before, max(psf.shape), doubt)
            np.copyto(target, colour, where=~self._untouched)
        noise = channels.spectra[0].noise * channels.unit
        return Restoration(x, lam, noise, gamma, self._dropped.total(), converged), rings

    def _paper_model(
        self, colours: list[Array], lam: float, progress: bool | None
    ) -> tuple[list[Array], bool]:
        g = WaveletL1(Wavelet(self._z.shape), lam)
        results = []
        for z, psf in zip(colours, self._psfs, strict=True):
            A = blur_operator(psf, z.shape)
            if not self._observed.all():
                M = Mask(self._observed)
                A, z = M if psf.size == 1 else M @ A, M(z)
            results.append(_solved(Problem(LeastSquares(A, z), g), progress=progress))
        return [x for x, _ in results], all(converged for _, converged in results)


def _as_stored(x: Array, z: Array, side: int, doubt: float) -> Array:
    """Encode the light x, which is darkened below the light z only as far as it is known.

    Its error is a share of the change nearby. The curve would turn that into black rings.
    """
    error = doubt * np.sqrt(np.abs(ndimage.uniform_filter((x - z) ** 2, side)))
    return encoded(np.maximum(x, np.minimum(z, error)))


def _denoised(channels: Channels, strength: float, progress: bool | None) -> list[Array]:
    """Run the default estimator as if the noise had `strength` times its variance."""
    strength = min(max(strength, 1 / _WIDEST), _WIDEST)
    planes = []
    with progress_bar(progress, total=STEPS * len(channels.planes), desc="restoring") as bar:
        for i, (plane, spectrum) in enumerate(zip(channels.planes, channels.spectra, strict=True)):
            enough = _CHROMA_CUTOFF if i and channels.opponent else _CUTOFF
            small = replace(plane, noise=plane.noise * strength**0.5)
            canvas = Canvas(small.coarsened(enough / spectrum.cutoff), mirrored=False)
            x = estimate(canvas, exact_psf=spectrum.exact_psf, tick=bar.update)
            x = _with_its_light(canvas, x, channels.has_highlights)[canvas.frame]
            planes.append(
                x if x.shape == plane.z.shape else interpolation(x.shape, plane.z.shape)(x)
            )
    return planes


def _with_its_light(canvas: Canvas, x: Array, has_highlights: bool) -> Array:
    """Fit the brightness of x to the data, since no prior cares about it.

    The floor under a few lights cuts off their dark rings, which adds to their light. So there we
    also scale what stands above the sky, to keep the total. That of a clipped light is not known.
    """
    plane, flat = canvas.plane, canvas.A(np.ones_like(x))
    lights = is_on_the_floor(x, plane) and not has_highlights
    x = x + dot(flat, canvas.z - canvas.A(x)) / dot(flat, flat)
    if not lights or plane.weights is None:  # with even weights, that fit has kept the total
        return x
    sky = float(np.median(x[canvas.frame]))
    seen, made = (float(np.sum((z - sky)[plane.weights > 0])) for z in (plane.z, canvas.blur(x)))
    return sky + (x - sky) * (seen / made) if abs(seen - made) < made / 2 else x


def _total_variation(
    channels: Channels, lam: float, progress: bool | None
) -> tuple[list[Array], bool]:
    """Colours that share a PSF are restored together, so that their edges coincide."""
    groups = channels.planes
    if channels.opponent:
        groups = [replace(groups[0], z=np.dstack([plane.z for plane in groups]))]
    spectrum = channels.spectra[0]
    mirrored = is_mirrored(channels.planes[0], spectrum, _CUTOFF / spectrum.cutoff)
    planes: list[Array] = []
    converged = True
    for group in groups:
        canvas = Canvas(group, mirrored)
        problem = Problem(LeastSquares(canvas.A, canvas.z), TotalVariation(lam / channels.unit))
        steps = _TV_STEPS if mirrored else _MARGIN_STEPS
        x, done = _solved(problem, max_iter=steps, progress=progress)
        planes += colours_of(x[canvas.frame])
        converged &= done
    return planes, converged


def _solved(problem: Problem, **options: int | bool | None) -> tuple[Array, bool]:
    result = solve(problem, **options)  # type: ignore[arg-type]
    if result.interrupted:
        raise KeyboardInterrupt
    return result.x, result.converged
