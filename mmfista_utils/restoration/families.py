"""The disc, the straight motion and the Gaussian that explain a picture's spectrum best."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft, ndimage

from ..backend.checks import Array
from ..operators.psf import disc_psf, gaussian_psf, motion_psf
from .likelihood import Fit, Likelihood
from .periodogram import frequencies

SMALLEST = 48  # pixels on a side, below which a spectrum tells too little
_LEAST_SIGNAL = 0.02  # the share of frequencies that must rise above the noise
_FAINT, _FAINTEST, _DARKEST = 0.72, 0.65, 2.5  # in `depth`: other rings are the scene's own
_RADII, _LENGTHS = (1.8, 33), (4.7, 85)  # at the ends of its range, a search has found nothing
# The `gain` that is evidence: a multiple of the share of frequencies with signal, and a least one.
_OF_A_DISC, _OF_A_MOTION, _OF_A_STRAIGHT_ONE = (0.035, 0.003), (0.25, 0.05), (0.12, 0.05)
_NOT_GAUSSIAN = {"disc": 0.03, "motion": 0.01}  # a `gain` that casts doubt on a Gaussian's width
_NARROWEST, _SHARP = 0.97, 0.1  # sigma that can be told from a lens's, and sigma^2 of a sharp one


@dataclass(frozen=True)
class EstimatedPSF:
    """What `estimate_psf` found.

    Attributes
    ----------
    kind : {"disc", "motion", "gaussian", "shake", "none"}
    parameters : dict
        The arguments of `disc_psf`, `motion_psf` or `gaussian_psf`; empty for the other kinds.
        Each is an attribute too, such as `.radius`.
    reason : str
        Why the kind is "none"; else empty.
    psf : ndarray
        The PSF. For "none" it is a single 1.
    flag : str
        The option of `mmfista restore` that gives this PSF. A shake has none: it needs a file.
    """

    kind: str
    parameters: dict[str, float] = field(default_factory=dict)
    reason: str = ""
    _path: Array | None = field(default=None, repr=False, compare=False)  # of a shake

    @property
    def psf(self) -> Array:
        if self._path is not None:
            return self._path.copy()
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


class Evidence:
    """What a grey picture's spectrum says. The limits were chosen on our own photographs."""

    def __init__(self, z: Array, hidden: Array | None = None, discs_only: bool = False) -> None:
        self.likelihood = Likelihood(z, hidden=hidden)
        self.smooth = self.likelihood.fit()  # with no PSF but a Gaussian
        rivals = [
            search(self.likelihood) for search in ([_disc] if discs_only else [_disc, _motion])
        ]
        fits = [(found, self.likelihood.fit(found.psf)) for found in rivals]
        self.best, self.fit = min(fits, key=lambda rival: rival[1].cost)

    def gain(self, fit: Fit) -> float:
        """Return how much better than any Gaussian a PSF explains the spectrum."""
        return self.smooth.cost - fit.cost

    def depth(self, fit: Fit) -> float:
        """Return how dark the spectrum's rings or stripes are: 1 if as dark as the PSF's."""
        nulls = self.smooth.errors - fit.errors
        return float(self.smooth.errors @ nulls / (nulls @ nulls or 1))

    def misfit(self, fit: Fit) -> float:
        """Return what a PSF leaves unexplained, beyond chance. Regular structures leave much."""
        return float(np.mean(fit.errors**2)) - self.likelihood.scatter

    def shows_the_best(self, lenient: bool = False) -> bool:
        """Say whether the rings of the best disc, or the stripes of the best motion, are there.

        A crooked path looks a little like a straight one, and so does a scene with many parallel
        edges. So a motion must gain more, unless we know from elsewhere that it is straight.
        """
        if self.best.kind == "disc":
            is_inside, (factor, least) = _RADII[0] < self.best.radius < _RADII[1], _OF_A_DISC
        else:
            is_inside = _LENGTHS[0] < self.best.length < _LENGTHS[1]
            factor, least = _OF_A_STRAIGHT_ONE if lenient else _OF_A_MOTION
        clear = is_inside and self.gain(self.fit) > max(factor * self.smooth.signal, least)
        return clear and (_FAINTEST if lenient else _FAINT) < self.depth(self.fit) < _DARKEST

    def gaussian(self) -> EstimatedPSF:
        """Return the Gaussian blur, if there is one.

        One that is too wide in any direction does harm. So if the blur seems longer in one, we
        take its width across that.
        """
        sigma = self.smooth.sigma
        if self.gain(self.fit) > _NOT_GAUSSIAN[self.best.kind]:
            sigma = min(self.fit.sigma, sigma)
        if sigma <= _NARROWEST or self.smooth.signal <= _LEAST_SIGNAL:
            return EstimatedPSF("none")
        sigma = round(float(sigma**2 - _SHARP) ** 0.5, 2)
        return EstimatedPSF("gaussian", {"size": 2 * int(3.5 * sigma) + 3, "sigma": sigma})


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
