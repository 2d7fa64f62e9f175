"""The estimator behind `restore`: the splitting loop, with a denoiser where the prox was.

The denoiser is first told of far more noise than there is, and then of less and less. The early
iterations so settle the large shapes, and the later ones add what detail the data support.
"""

from collections.abc import Callable

import numpy as np

from ..backend.checks import Array
from ..splitting.admm import Splitting
from .canvas import Canvas
from .denoiser import denoise, offsets

STEPS = 20
_FIRST = 6.0  # times the picture's contrast: this wipes out the ripples that start at a border
_TRUST = 0.25  # mu is this times (the noise / the denoiser's level)^2
# Under a smaller mu, the bands that rounding leaves grow into stripes. Stars need far less.
_WEAKEST = 4e-3  # times (the picture's contrast / its range)^2
# These two have one value under a blur, which amplifies noise and artefacts, and one without.
_LAST = (2.0, 1.0)  # times the noise
_DAMPING = (0.15, 0.7)  # of u at each step: a denoiser is no prox, and a full memory misleads it
_GRIDS = 4  # of blocks in the denoiser,
_LAST_GRIDS = 16  # and in its last call
_INNER = 12, 30  # limits on the conjugate-gradient steps in a data step; the first may take 60
_EFFORT = 0.4  # over the noise: the most such steps, since only quiet data repay many
_REDUCTION = 0.15  # of the residual, at which they end
_CLOSING = 4  # times the last mu
_DEEPER = 20  # see darkest


def estimate(
    canvas: Canvas, steps: int = STEPS, exact_psf: bool = True, tick: Callable[[], object] = bool
) -> Array:
    """Return the sharp scene on the whole canvas, calling `tick` at each step."""
    noise = canvas.plane.noise
    first = _FIRST * float(canvas.plane.z.std())
    data = canvas.data_step(canvas.extended(canvas.plane.z, "edge"), _REDUCTION)
    unblurred = min(float(canvas.plane.psf.max()), 1) ** 2  # about 0 under any real blur
    last = float(np.interp(unblurred, (0, 1), _LAST)) * noise
    damping = float(np.interp(unblurred, (0, 1), _DAMPING))
    levels = np.geomspace(max(first, 2 * last), last, steps).tolist()
    weakest = _WEAKEST * float(canvas.plane.z.var() / (np.ptp(canvas.plane.z) ** 2 or 1))
    penalties = [max(_TRUST * (noise / level) ** 2, weakest) for level in levels]
    floor = darkest(canvas.plane.z)
    calls = iter(enumerate(levels))

    def noise_in(w: Array, mu: float) -> Array:
        k, level = next(calls)
        grids = offsets(k, _LAST_GRIDS if k == steps - 1 else _GRIDS)
        tick()
        return w - np.maximum(denoise(w, level, grids), floor)

    data.minimise(penalties[0], np.zeros_like(data.x), 2 * _INNER[1])
    state = Splitting(data, noise_in, penalties[0])
    most = round(np.clip(_EFFORT / noise, *_INNER))
    for mu in penalties[1:]:
        state.rescale(mu, damping)
        state.step(1.0, most)
    if exact_psf:
        return state.v
    # A PSF's errors spare the finest texture, which the denoiser took for noise: give some back.
    data.minimise(_CLOSING * penalties[-1], state.mismatch, most)
    return data.K(data.x)


def darkest(z: Array) -> float:
    """Return a value below which the scene cannot be.

    In most pictures it is far out of reach. Where a few lights outshine an even sky, it is about
    the sky's level, and so forbids the dark rings that would surround them.
    """
    low, typical, high = float(z.min()), float(np.median(z[::4, ::4])), float(z.max())
    if high == typical:
        return -np.inf
    return low - _DEEPER * (typical - low) ** 2 / (high - typical)
