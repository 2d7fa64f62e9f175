"""Find the blur from the picture alone, as the likeliest disc, straight motion or Gaussian."""

from dataclasses import dataclass, field
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import fft, ndimage

from ..backend.checks import Array
from ..operators.psf import disc_psf, gaussian_psf, motion_psf
from .grids import filled
from .inputs import colours_of, image_and_mask
from .likelihood import Likelihood
from .periodogram import frequencies

SMALLEST = 48  # pixels on a side, below which a spectrum tells too little
_SHARP = "the picture is sharp, or a part of it is, or noise and compression hide its blur"
_OTHER = "the blur is not one disc, straight motion or Gaussian, or noise hides which it is"
_PATTERN = "the picture has a regular pattern, which hides any blur"


@dataclass(frozen=True)
class EstimatedPSF:
    """What `estimate_psf` found.

    Attributes
    ----------
    kind : {"disc", "motion", "gaussian", "none"}
    parameters : dict
        The arguments of `disc_psf`, `motion_psf` or `gaussian_psf`; empty for "none". Each is an
        attribute too, such as `.radius`.
    reason : str
        Why the kind is "none", or why the estimate is doubtful; else empty.
    psf : ndarray
        The PSF. For "none" it is a single 1.
    flag : str
        The option of `mmfista restore` that gives this PSF.
    """

    kind: str
    parameters: dict[str, float] = field(default_factory=dict)
    reason: str = ""

    @property
    def psf(self) -> Array:
        build = {"disc": disc_psf, "motion": motion_psf, "gaussian": gaussian_psf}.get(self.kind)
        return build(**self.parameters) if build else np.ones((1, 1))  # type: ignore[operator]

    @property
    def flag(self) -> str:
        values = " ".join(f"{value:g}" for value in self.parameters.values())
        return values and f"--{self.kind} {values}"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> Array:
        """Let the estimate stand in for its PSF."""
        return np.asarray(self.psf, dtype)

    def __getattr__(self, name: str) -> float:
        if name in vars(self).get("parameters", ()):
            return self.parameters[name]
        raise AttributeError(name)


def estimate_psf(z: ArrayLike) -> EstimatedPSF:
    """Find the blur of a picture from its power spectrum, in a second or two at any size.

    Parameters
    ----------
    z : array_like, (H, W) or (H, W, channels)
        The picture. Its colours are taken to share one blur.

    Returns
    -------
    EstimatedPSF
        The `psf`, its `kind` and `parameters`, and the command's `flag` for it. The kind is "disc"
        (radius 2 to 30), "motion" (5 to 80 pixels), "gaussian" (sigma from 1) or "none". It is
        "none" for a sharp picture, and for a blur that is of another kind, varies over the frame
        or cannot be told; `reason` says which. A scene that is soft by itself passes for a
        Gaussian blur.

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
    grey = filled(np.where(observed, sum(colours) / len(colours), 0), observed.astype(np.float32))
    if min(grey.shape) < SMALLEST or np.ptp(grey) == 0:
        return EstimatedPSF("none", reason="the picture is too small or too flat to show a blur")
    grey = _without_spikes(grey)
    found = likeliest(grey)

    # A part that is sharp has the finest detail, and there the blur explains less than none.
    part = _finest_part(grey)
    if found.kind != "none" and max(found.psf.shape) < len(part) / 2 and np.ptp(part) > 0:
        there = Likelihood(part)
        if there.fit(found.psf).cost > there.fit().cost + 0.12:
            return EstimatedPSF("none", reason="the blur varies over the frame; try a crop")
    return found


def likeliest(z: Array) -> EstimatedPSF:
    """Return a disc or a motion if its dark rings or stripes are there, or else a Gaussian.

    The limits were chosen on our own photographs; benchmarks/unknown_psf.py tests them on others.
    """
    likelihood = Likelihood(z)
    smooth = likelihood.fit()
    rivals = [
        (found, likelihood.fit(found.psf)) for found in (_disc(likelihood), _motion(likelihood))
    ]
    found, fit = min(rivals, key=lambda rival: rival[1].cost)
    gain = smooth.cost - fit.cost

    # The depth is 1 if the nulls are as dark as this PSF makes them. A crooked path looks a little
    # like a straight one, and so does a scene with many parallel edges: a motion must gain more.
    nulls = smooth.errors - fit.errors
    depth = smooth.errors @ nulls / (nulls @ nulls)
    if found.kind == "disc":
        clear = gain > max(0.035 * smooth.signal, 0.003) and 1.8 < found.radius < 33
    else:
        clear = gain > max(0.25 * smooth.signal, 0.05) and 4.4 < found.length < 85
    if clear and depth > 0.72:
        # Bars or squares of one width leave the stripes of a motion too. But the model then fits
        # badly, or the picture has edges that the motion would have smeared.
        if found.kind == "motion" and (np.mean(fit.errors**2) > 1 or _is_too_steep(z, found)):
            return EstimatedPSF("none", reason=_PATTERN)
        return found

    # A Gaussian that is too wide in any direction does harm. So if the blur seems longer in one,
    # we take its width across that.
    doubtful = gain > 0.03 or (gain > 0.01 and found.kind == "motion")
    sigma = min(fit.sigma, smooth.sigma) if doubtful else smooth.sigma
    if sigma > 0.97 and smooth.signal > 0.02:
        sigma = round(float(sigma**2 - 0.1) ** 0.5, 2)  # even a sharp picture is a little soft
        rough = (
            "it is not the same in all directions, and only its core is undone"
            if sigma < 0.8 * smooth.sigma
            else ""
        )
        return EstimatedPSF("gaussian", {"size": 2 * int(3.5 * sigma) + 3, "sigma": sigma}, rough)
    if smooth.signal <= 0.02:
        return EstimatedPSF("none", reason="the picture has too little detail to show a blur")
    steepness = smooth.slope + 2 * (2 * np.pi * 0.15 * smooth.sigma) ** 2  # at 0.15 cycles a pixel
    return EstimatedPSF("none", reason=_OTHER if steepness > 3.9 or gain > 0.06 else _SHARP)


def _is_too_steep(z: Array, motion: EstimatedPSF) -> bool:
    """Along a motion of length L, no slope exceeds the scene's range over L.

    Print and stars have a wider range than their blurred picture, so we allow 2.5 times that.
    """
    z = ndimage.gaussian_filter(
        z[tuple(slice(max(n // 2 - 512, 0), n // 2 + 512) for n in z.shape)], 0.7
    )
    down, across = np.gradient(z)
    angle = np.radians(motion.angle)
    usual, steepest = np.quantile(
        np.abs(across * np.cos(angle) - down * np.sin(angle)), [0.5, 0.998]
    )
    return steepest - 3 * usual > np.ptp(z) * min(2.5 / motion.length, 0.25)


def _without_spikes(z: Array) -> Array:
    """Replace hot and dead pixels, whose flat spectrum would hide the dark rings and stripes."""
    around = [
        z[i : len(z) - 2 + i, j : z.shape[1] - 2 + j] for i, j in ((0, 1), (1, 0), (1, 2), (2, 1))
    ]
    low, high = reduce(np.minimum, around), reduce(np.maximum, around)
    reach = 2 * (high - low) + 4 * np.median((high - low)[::4, ::4])
    inner = z[1:-1, 1:-1]
    spikes = (inner > high + reach) | (inner < low - reach)
    return np.where(np.pad(spikes, 1), np.pad(low, 1), z) if spikes.any() else z


def _finest_part(z: Array) -> Array:
    """Return a square around the block whose finest differences are the largest."""
    side = min(192, min(z.shape) // 2)
    n = side // 8  # of every second pixel, in a block
    fine = np.abs(np.diff(np.diff(z, 2, axis=0)[::2], 2, axis=1)[:, ::2])
    rows, columns = len(fine) // n, fine.shape[1] // n
    blocks = np.quantile(fine[: rows * n, : columns * n].reshape(rows, n, -1, n), 0.75, (1, 3))
    centre = (np.array(np.unravel_index(blocks.argmax(), blocks.shape)) + 0.5) * 2 * n
    top, left = np.clip(centre - side / 2, 0, np.subtract(z.shape, side)).astype(int)
    return z[top : top + side, left : left + side]


def _disc(likelihood: Likelihood) -> EstimatedPSF:
    """Try radii in steps of 7 %, and then of 1.5 % and 0.3 % around the best."""
    radii = np.exp(np.arange(np.log(1.7), np.log(min(35, min(likelihood.shape) / 4)), 0.07))
    for step in (0.015, 0.003, 0):
        radius = min(radii, key=lambda radius: likelihood.fit(disc_psf(radius)).cost)
        radii = radius * (1 + step * np.arange(-3, 4))
    return EstimatedPSF("disc", {"radius": round(float(radius), 2)})


def _motion(likelihood: Likelihood) -> EstimatedPSF:
    """Start from the best of a few motions, and refine it by Nelder and Mead's method.

    A motion by the vector v leaves dark stripes that are 1 / |v| apart. So the Fourier transform
    of log p, the *cepstrum*, has a dip at v. A short motion's dip is faint, so we try those too.
    """
    from scipy.optimize import minimize

    shape = likelihood.shape
    longest = min(100, min(shape) / 2.1)

    def motion(v: Array) -> EstimatedPSF:
        length = round(float(np.clip(np.hypot(*v), 4, longest)), 2)
        angle = round(float(np.degrees(np.arctan2(-v[0], v[1])) + 90) % 180 - 90, 2)
        return EstimatedPSF("motion", {"length": length, "angle": angle})

    def cost(v: Array) -> float:
        return likelihood.fit(motion(v).psf).cost

    w = frequencies(shape)[2]
    log_p, ring = np.log(likelihood.power), np.rint(w * min(shape)).astype(int)
    log_p -= (np.bincount(ring.ravel(), log_p.ravel()) / np.bincount(ring.ravel()))[ring]
    lags = np.stack(np.meshgrid(*(n * fft.fftfreq(n) for n in shape), indexing="ij"), axis=-1)
    length = np.linalg.norm(lags, axis=-1)
    starts = [
        n * np.array([np.sin(a), np.cos(a)]) for n in (5, 8) for a in np.arange(8) * np.pi / 8
    ]
    for band in (0.3, 0.08):  # under noise, only the low frequencies show the stripes
        cepstrum = fft.irfft2(log_p * np.exp(-((w / band) ** 2)), shape)
        dips = cepstrum == ndimage.minimum_filter(cepstrum, 3, mode="wrap")
        dips &= (length > 3.5) & (length < longest) & (lags[..., 1] >= 0)
        starts += list(lags[dips][np.argsort((cepstrum * length**0.5)[dips])[:6]])
    v = min(starts, key=cost)
    simplex = v + np.array([[0, 0], [0.8, 0], [0, 0.8]])
    options = {"initial_simplex": simplex, "xatol": 0.05, "fatol": 1, "maxfev": 50}
    return motion(minimize(cost, v, method="Nelder-Mead", options=options).x)
