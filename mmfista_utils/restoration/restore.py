"""`restore`: the best picture we can make from a blurred one, with nothing to tune."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import Array, choice, number
from ..files.srgb import decoded
from . import diagnostics
from .change import as_stored, beyond_rounding
from .channels import Channels
from .defects import CLIPPED, DATA, PASTED, about_the_defects, kinds_of_pixels
from .excerpts import highlights, with_their_trails
from .families import EstimatedPSF
from .gamma import fitting_gamma
from .grids import grown
from .inputs import colours_of, image_and_mask, psfs_for
from .priors import blend, paper_model, total_variation

GAMMAS = ("auto", "srgb", "none")
_FACTORS = {"blend": 1.0, "wavelet": 1.3, "tv": 0.5}  # times Spectrum.lam; see docs/restore.md
_SMALLEST = 32  # pixels on a side: in less, an estimate of lam can be far too low
_ERROR, _ERROR_IF_INEXACT = 0.1, 0.3  # the share of a change that is wrong; a PSF's errors add
_BANDED = "the {} have offsets of their own; this banding was reduced"
_SMOOTH = "lam allows for smooth noise, as in an enlarged picture; or else the PSF is too wide"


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
    gamma: str = "auto",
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
    gamma : {"auto", "srgb", "none"}
        With "srgb", z is decoded to light, restored, and encoded again. "auto" does so if the
        blur then explains z clearly better. "none" takes z as linear, and saves that test.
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
    guess = psf if isinstance(psf, EstimatedPSF) else None
    choice("gamma", gamma, GAMMAS)
    choice("prior", prior, _FACTORS)
    lam = choice("lam", lam, ["auto"]) if isinstance(lam, str) else number("lam", lam)
    if guess and guess.kind == "none":
        return _unchanged(z, mask, f"no blur was found: {guess.reason}")
    if guess and guess.kind == "gaussian":
        soft = "a scene that is soft by itself looks just like this Gaussian blur"
        return _unchanged(z, mask, f"{soft}; to undo it, give {guess.flag} (in Python, its .psf)")

    x, observed = image_and_mask(z, mask)
    psfs = psfs_for(psf, x.shape, len(colours_of(x)))
    if min(observed.shape) < _SMALLEST and psfs[0].size > 1 and lam == "auto":
        return _unchanged(z, mask, f"under {_SMALLEST} pixels a side its noise cannot be measured")
    notes = diagnostics.about_the_input(x, psfs, None if mask is None else observed)
    colours, kinds, gamma = _light(x, observed, psfs, gamma, says_srgb, drop)
    channels = Channels(colours, psfs, kinds == DATA, kinds == CLIPPED)
    plane, spectrum = channels.planes[0], channels.spectra[0]
    lam = _FACTORS[prior] * channels.lam if isinstance(lam, str) else lam
    doubts = diagnostics.about_the_fit(plane, spectrum)
    # A fine texture under a wide disc also gains many times its contrast, but leaves clean nulls.
    is_certain = guess and guess.kind == "disc" and spectrum.exact_psf and not doubts

    if prior == "wavelet":
        before = colours[0]
        colours, converged = paper_model(colours, psfs, kinds == DATA, lam, progress)
        doubts += diagnostics.about_the_result(before, colours[0])
    else:
        del colours
        solver = blend if prior == "blend" else total_variation
        planes, converged = solver(channels, lam, progress)
        doubts += [] if is_certain else diagnostics.about_the_result(plane.z, planes[0])
        notes += [_BANDED.format(lines) for lines in channels.banded]
        colours = channels.colours(planes, x.dtype)
    if guess and doubts:
        return _unchanged(z, mask, f"with the blur found ({guess.flag or 'a shake'}), {doubts[-1]}")

    x = x.copy()
    error = _ERROR if all(each.exact_psf for each in channels.spectra) else _ERROR_IF_INEXACT
    for target, colour, kernel in zip(colours_of(x), colours, psfs, strict=True):
        if gamma == "srgb":
            before = np.where(kinds == DATA, decoded(target), colour)
            colour = as_stored(colour, before, max(kernel.shape), error)
        if prior != "wavelet":
            colour = beyond_rounding(colour, target, kernel, kinds == DATA)
        np.copyto(target, colour, where=kinds < PASTED)

    notes += about_the_defects(kinds) + [_SMOOTH] * channels.has_smooth_noise + doubts
    notes += [] if guess else diagnostics.about_the_direction(plane)
    if not converged:
        notes.append("the solver did not converge; a larger lam makes the problem easier")
    for note in dict.fromkeys(notes):
        warnings.warn(note, stacklevel=2)
    dropped = int(np.count_nonzero(observed & (kinds != DATA)))
    return Restoration(x, lam, spectrum.noise * channels.unit, gamma, dropped, converged)


def _light(
    z: Array, observed: Array, psfs: list[Array], gamma: str, says_srgb: bool, drop: bool
) -> tuple[list[Array], Array, str]:
    """Return the colours as they were blurred, the kind of each pixel, and the gamma."""
    colours = colours_of(z)
    if not observed.all():
        colours = [np.where(observed, colour, colour[observed][0]) for colour in colours]
    kinds = kinds_of_pixels(z, colours, psfs, observed, drop)
    if gamma == "none":
        return colours, kinds, gamma
    white, green = grown(highlights(colours), 1), len(colours) // 2
    if gamma == "auto":
        hidden = grown(with_their_trails(colours[green], white), 1) | (kinds != DATA)
        if fitting_gamma(colours[green], psfs[green], hidden, says_srgb) == "none":
            return colours, kinds, "none"
    if drop and psfs[0].size > 1:  # white may have got many times the light of white
        kinds[white & (kinds == DATA)] = CLIPPED
    return [decoded(colour) for colour in colours], kinds, "srgb"


def _unchanged(z: ArrayLike, mask: ArrayLike | None, why: str) -> Restoration:
    """Return z itself, with any holes filled in."""
    warnings.warn(f"the picture is left as it is, because {why}", stacklevel=3)
    x, observed = image_and_mask(z, mask)
    x = x.copy()
    if not observed.all():
        x[~observed] = restore(z, None, mask=mask).x[~observed]
    return Restoration(x, 0.0, np.nan, why_unchanged=why)
