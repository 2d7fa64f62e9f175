"""`restore`: the best picture we can make from a blurred one, with nothing to tune."""

import warnings
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.checks import Array, Shape, as_image, choice, number, same_shape
from ..kernels.progress import progress_bar
from ..operators.blur import blur_operator
from ..operators.mask import Mask
from ..operators.psf import as_psf
from ..operators.wavelet import Wavelet
from ..solvers.solve import solve
from ..terms.problem import Problem
from ..terms.wavelet_l1 import WaveletL1
from .scene import SHIFTS, TV_STEPS, Scene, data_term
from .spectrum import estimate_spectrum

_FACTORS = {"blend": 1.0, "wavelet": 1.3, "tv": 0.5}  # times Spectrum.lam; see docs/restore.md
_NOISE_FLOOR = 2e-3  # of the picture's standard deviation
_OPPONENT = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])


@dataclass(frozen=True)
class Restoration:
    """The picture `x`, the `lam` used and the estimated `noise`, both in the units of z."""

    x: Array
    lam: float
    noise: float


def restore(
    z: ArrayLike,
    psf: ArrayLike | None,
    lam: float | str = "auto",
    *,
    prior: str = "blend",
    mask: ArrayLike | None = None,
    progress: bool | None = None,
) -> Restoration:
    """Deblur, denoise and fill in a picture.

    Parameters
    ----------
    z : array_like, (H, W) or (H, W, channels)
        The last of two or four channels is alpha and is kept.
    psf : array_like or None
        The blur, normalised with a warning if it does not sum to 1; None for no blur.
    lam : float or "auto"
        The prior's weight, or "auto" to estimate it from z.
    prior : {"blend", "tv", "wavelet"}
        "blend" averages wavelet-l1 solutions over shifts and mixes in a Wiener filter;
        "tv" is total variation, for pictures with edges; "wavelet" is the paper's plain model.
        The last assumes a mirrored scene beyond the border; the others test that first.
    mask : array_like, (H, W), optional
        True where a pixel was observed. The other pixels may hold anything.
    progress : bool, optional
        Show a bar; by default only for long runs on a terminal or in Jupyter.

    Returns
    -------
    Restoration
        The picture `x`, the `lam` used and the estimated `noise`, both in the units of z.

    Examples
    --------
    >>> from mmfista_utils.experiments import photograph
    >>> x, psf = photograph(128), mm.disc_psf(3)
    >>> z = mm.degrade(x, psf, noise=0.005)
    >>> mm.snr(x, mm.restore(z, psf).x) > mm.snr(x, z) + 3
    True
    """
    choice("prior", prior, _FACTORS)
    if isinstance(lam, str):
        choice("lam", lam, ["auto"])
    else:
        lam = number("lam", lam)
    z, observed = _masked(z, mask)
    psf = _normalised(np.ones((1, 1)) if psf is None else psf, z.shape)
    colours = 1 if z.ndim == 2 or z.shape[2] < 3 else 3
    planes = np.moveaxis(np.atleast_3d(z)[..., :colours], 2, 0)

    # Zero mean and unit variance make the units irrelevant, and float32 precise enough.
    known = planes if observed is None else planes[:, observed]
    means = [float(plane.mean(dtype=float)) for plane in known]
    unit = max(float(plane.std(dtype=float)) for plane in known) or 1.0
    data = np.empty(planes.shape, np.float32)
    for target, plane, mean in zip(data, planes, means, strict=True):
        target[...] = (plane - mean) / unit
    if colours == 3:  # nearly independent channels, and the chroma needs few coefficients
        data = np.tensordot(_OPPONENT.astype(np.float32), data, 1)

    spectra = [estimate_spectrum(plane, psf, _NOISE_FLOOR, observed) for plane in data]
    automatic = _FACTORS[prior] * spectra[0].lam * unit
    lam = automatic if isinstance(lam, str) else lam

    x = z.copy()
    out = np.moveaxis(np.atleast_3d(x)[..., :colours], 2, 0)
    if prior == "wavelet":
        A, g = blur_operator(psf, z.shape), WaveletL1(Wavelet(z.shape), lam)
        for plane in out:
            result = solve(Problem(data_term(A, plane, observed), g), progress=progress)
            if result.interrupted:
                raise KeyboardInterrupt
            plane[...] = result.x
    else:
        steps = 1 + colours * (1 if prior == "tv" else len(SHIFTS)) + (prior == "tv") * TV_STEPS
        with progress_bar(progress, total=steps, desc="restoring") as bar:
            scene = Scene(data[0], spectra[0], psf, observed, bar.update)
            if prior == "tv":
                data = scene.total_variation(data, spectra, lam / unit)
            else:
                for plane, spectrum in zip(data, spectra, strict=True):
                    plane[...] = scene.blend(plane, spectrum, lam / automatic)[scene.frame]
        if colours == 3:
            data = np.tensordot(_OPPONENT.T.astype(np.float32), data, 1)
        for target, plane, mean in zip(out, data, means, strict=True):
            target[...] = plane.astype(x.dtype) * unit + mean
    return Restoration(x, lam, spectra[0].noise * unit)


def _masked(z: ArrayLike, mask: ArrayLike | None) -> tuple[Array, Array | None]:
    """Return z with its missing pixels set to zero, and where it was observed."""
    if mask is None:
        return as_image("z", z), None
    observed, z = Mask(mask).weights > 0, np.array(z)
    same_shape("the mask", observed.shape, z.shape[:2])
    colour = z[..., :-1] if z.ndim == 3 and z.shape[2] in (2, 4) else z
    colour[~observed] = 0
    return as_image("z", z), None if observed.all() else observed


def _normalised(psf: ArrayLike, shape: Shape) -> Array:
    psf = as_psf(psf, shape)
    total = float(psf.sum(dtype=float))
    if total <= 1e-6 * np.abs(psf).sum():
        raise ValueError(f"the PSF sums to {total:.3g}; a blur must have a positive sum")
    if abs(total - 1) > 1e-5:
        warnings.warn(f"the PSF sums to {total:.6g}; normalised to sum to 1", stacklevel=3)
    return psf / total
