"""The three priors of `restore`. Each returns its pictures, and whether its solver converged."""

from dataclasses import replace

import numpy as np

from ..backend.checks import Array
from ..backend.progress import progress_bar
from ..backend.threads import dot
from ..operators.blur import blur_operator
from ..operators.mask import Mask
from ..operators.wavelet import Wavelet
from ..splitting.solve import solve
from ..terms.least_squares import LeastSquares
from ..terms.problem import Problem
from ..terms.total_variation import TotalVariation
from ..terms.wavelet_l1 import WaveletL1
from .canvas import Canvas, is_mirrored
from .channels import Channels
from .estimator import STEPS, darkest, estimate
from .grids import resized
from .inputs import colours_of

Solved = tuple[list[Array], bool]

_CUTOFF = 0.12  # cycles per pixel at which the signal meets the noise, on a grid that is enough
_CHROMA_CUTOFF = 0.2  # colour can do with less
_WIDEST = 1e6  # beyond this factor from the fitted lam, the denoiser removes nothing or all
_TV_STEPS, _MARGIN_STEPS = 500, 150  # with a margin, later steps are slow and change little else


def blend(channels: Channels, lam: float, progress: bool | None) -> Solved:
    """Run the estimator as if the noise's variance were as many times larger as lam is."""
    strength = min(max(lam / channels.lam, 1 / _WIDEST), _WIDEST)
    planes = []
    with progress_bar(progress, total=STEPS * len(channels.planes), desc="restoring") as bar:
        for i, (plane, spectrum) in enumerate(zip(channels.planes, channels.spectra, strict=True)):
            enough = _CHROMA_CUTOFF if i and channels.opponent else _CUTOFF
            noisier = replace(plane, noise=plane.noise * strength**0.5)
            canvas = Canvas(noisier.coarsened(enough / spectrum.cutoff))
            x = estimate(canvas, exact_psf=spectrum.exact_psf, tick=bar.update)
            x = _with_its_light(canvas, x, channels.has_highlights)
            planes.append(resized(x[canvas.frame], plane.z.shape))
    return planes, True


def _with_its_light(canvas: Canvas, x: Array, has_highlights: bool) -> Array:
    """Fit the brightness of x to the data, since no prior cares about it.

    The floor under a few lights cuts off their dark rings, which adds to their light. So there we
    also scale what stands above the sky, to keep the total. That of a clipped light is not known.
    """
    plane, flat = canvas.plane, canvas.A(np.ones_like(x))
    lights = x.min() < darkest(plane.z) + plane.noise and not has_highlights
    x = x + dot(flat, canvas.z - canvas.A(x)) / dot(flat, flat)
    if not lights or plane.weights is None:  # with even weights, that fit has kept the total
        return x
    sky = float(np.median(x[canvas.frame]))
    seen, made = (float(np.sum((z - sky)[plane.weights > 0])) for z in (plane.z, canvas.blur(x)))
    return sky + (x - sky) * (seen / made) if abs(seen - made) < made / 2 else x


def total_variation(channels: Channels, lam: float, progress: bool | None) -> Solved:
    """Restore colours that share a PSF together, so that their edges coincide."""
    groups = channels.planes
    if channels.opponent:
        groups = [replace(groups[0], z=np.dstack([plane.z for plane in groups]))]
    spectrum, g = channels.spectra[0], TotalVariation(lam / channels.unit)
    mirrored = is_mirrored(channels.planes[0], spectrum, _CUTOFF / spectrum.cutoff)
    canvases = [Canvas(group, mirrored) for group in groups]
    problems = [Problem(LeastSquares(canvas.A, canvas.z), g) for canvas in canvases]
    steps = _TV_STEPS if mirrored else _MARGIN_STEPS
    scenes, converged = _solved(problems, max_iter=steps, progress=progress)
    frames = (x[canvas.frame] for x, canvas in zip(scenes, canvases, strict=True))
    return [plane for x in frames for plane in colours_of(x)], converged


def paper_model(
    colours: list[Array], psfs: list[Array], observed: Array, lam: float, progress: bool | None
) -> Solved:
    """Restore each colour as it is, with a mirrored border and even noise."""
    g, M, problems = WaveletL1(Wavelet(observed.shape), lam), Mask(observed), []
    for z, psf in zip(colours, psfs, strict=True):
        A = blur_operator(psf, z.shape)
        if not observed.all():
            A, z = M if psf.size == 1 else M @ A, M(z)
        problems.append(Problem(LeastSquares(A, z), g))
    return _solved(problems, progress=progress)


def _solved(problems: list[Problem], **options: int | bool | None) -> Solved:
    results = []
    for problem in problems:
        results.append(solve(problem, **options))  # type: ignore[arg-type]
        if results[-1].interrupted:
            raise KeyboardInterrupt
    return [result.x for result in results], all(result.converged for result in results)
