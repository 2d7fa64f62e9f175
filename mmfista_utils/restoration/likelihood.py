"""How well a PSF explains a picture's power spectrum.

A blur multiplies the power at the frequency w by |H(w)|^2, and a sharp scene's power is a smooth
function of w. So we compare the measured power p with the model

    m(w) = |H(w)|^2 exp(c - slope log|w| - (2 pi sigma |w|)^2 + terms in the direction) + noise(w).

The factor in sigma is a Gaussian blur, or else the softness that every lens adds. The noise may
fall with |w| and away from the axes, as that of a JPEG does; else a blob would fit a soft JPEG
better than any Gaussian. For each H these ten numbers are fitted, and the *cost* is the mean of
log(p / m)^2: a negative log-likelihood, if log p has Gaussian errors.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from ..backend.checks import Array
from .periodogram import frequencies, periodogram, smeared_gain

_TILE = 256  # it resolves the rings of a disc of radius 30

# A weak prior on the ten numbers: photographs have a slope near 2.5, and most noise is white.
_USUAL = np.array([0, 2.5, 0, 0, 0, 0, 0, 0, 0, 0])
_STIFFNESS = np.array([1e-9, 0.03, 1e-9, 1e-3, 1e-3, 1e-3, 1e-3, 1e-9, 0.005, 1e-3])
_POSITIVE = np.isin(np.arange(10), (2, 8, 9))  # sigma^2, and the two falls of the noise


class Fit(NamedTuple):
    """The fitted model for one PSF."""

    cost: float
    sigma: float  # in pixels
    errors: Array  # log(p / m) at each frequency
    signal: float  # the share of those frequencies at which there is more signal than noise


class Likelihood:
    """A grey picture's power, in up to `tiles` x `tiles` tiles, at about `count` frequencies.

    The tiles fade out towards `hidden` pixels, which the blur does not explain.
    """

    def __init__(
        self, z: Array, tiles: int = 8, count: int = 3000, hidden: Array | None = None
    ) -> None:
        self.shape = shape = tuple(min(fft.prev_fast_len(3 * n // 4), _TILE) for n in z.shape)
        observed = ~hidden if hidden is not None and hidden.any() else None
        found = periodogram(z, shape, tiles, taper=0.5, stride=0.25, observed=observed)
        self.power, self._lags = found.power + 1e-14 * found.power.max(), found.lags
        # Chance alone scatters log p by this much. Tiles that overlap by half count as independent.
        independent = np.prod(np.minimum(2 * np.divide(z.shape, shape) - 1, tiles))
        self.scatter = float(special.polygamma(1, independent))
        down, across, radius = frequencies(shape)

        # The axes are left out, since frames, horizons and JPEG's blocks put their power there.
        usable = (np.minimum(abs(down), across) > 1.5 / min(shape)) & (radius < 0.45)
        chance = usable / np.maximum(radius, 0.05)  # the low frequencies are few, but tell most
        self.used = np.random.default_rng(0).random(chance.shape) < chance * count / chance.sum()
        w, angle = radius[self.used], np.arctan2(down, across)[self.used]
        self._log_p = np.log(self.power[self.used])
        turns = [f(k * angle) for k in (2, 4) for f in (np.cos, np.sin)]
        self._scene = np.stack([np.ones_like(w), -np.log(w), -((2 * np.pi * w) ** 2), *turns])
        off_axis = (np.hypot(down, 0.03) * np.hypot(across, 0.03))[self.used] / np.hypot(w, 0.03)
        self._noise = np.stack([np.ones_like(w), *-np.log([np.hypot(w, 0.15), off_axis / 0.03])])
        self._lowest = w <= np.quantile(w, 0.01)
        self._band = np.unique(np.digitize(w, [0.06, 0.09, 0.13, 0.2, 0.3]), return_inverse=True)[1]

    def fit(self, psf: Array | None = None) -> Fit:
        """Return the best fit with this PSF, or with none but the Gaussian factor.

        The cost has local minima, so we start from white and from falling noise, without a PSF
        from several widths, and once from the flat spectrum of stars.
        """
        gain = np.ones(self.used.shape) if psf is None else smeared_gain(psf, self._lags)
        log_gain = np.log(np.maximum(gain[self.used], 1e-14))
        starts = [*product([2.5], (0.5, 1.5, 3, 6) if psf is None else [0.5], (0, 3)), (0, 0.5, 0)]
        return min((self._descend(log_gain, *start) for start in starts), key=lambda fit: fit.cost)

    def _descend(self, log_gain: Array, slope: float, sigma: float, fall: float) -> Fit:
        """Take Gauss-Newton steps in the ten numbers theta."""
        S, N, log_p = self._scene, self._noise, self._log_p
        # At first the signal meets p at the lowest frequencies, and the noise touches p from below.
        theta = np.array([0, slope, sigma**2, 0, 0, 0, 0, 0, fall, 0])
        theta[0] = np.mean((log_p - log_gain - theta[:7] @ S)[self._lowest])
        theta[7] = np.min(np.bincount(self._band, log_p - fall * N[1]) / np.bincount(self._band))
        fits = []
        for _ in range(7):
            log_signal, log_noise = log_gain + theta[:7] @ S, theta[7:] @ N
            ratio = np.exp(np.clip(log_noise - log_signal, -60, 60))
            share = 1 / (1 + ratio)  # of m that is signal
            errors = log_p - np.maximum(log_signal, log_noise - 60) + np.log(share)
            cost = errors @ errors / errors.size + _STIFFNESS @ (theta - _USUAL) ** 2
            fits.append(Fit(cost, theta[2] ** 0.5, errors, share.mean()))

            J = np.vstack([share * S, (1 - share) * N])  # the derivatives of log m
            downhill = J @ errors / errors.size - _STIFFNESS * (theta - _USUAL)
            free = ~_POSITIVE | (theta > 0) | (downhill > 0)
            hessian = (J @ J.T / errors.size + np.diag(_STIFFNESS))[np.ix_(free, free)]
            step = np.linalg.solve(hessian + 1e-4 * np.diag(hessian.diagonal()), downhill[free])
            theta[free] += step / max(1, np.abs(step @ J[free]).max() / 6)
            theta[_POSITIVE] = np.maximum(theta[_POSITIVE], 0)
            if step @ downhill[free] < 2e-4:
                break
        return min(fits, key=lambda fit: fit.cost)
