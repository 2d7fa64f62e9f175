"""The wavelet-l1 problem restricted, exactly, to a coarse block of coefficients.

If x = P x_H has no details on the finest levels, then F(x) = ||A P x_H - z||^2 / 2 +
lam ||W_H x_H||_1: a problem of the same kind on a small grid. Under a wide blur it holds the
minimiser. This module guesses the block, and checks the guess on every coefficient.
"""

import numpy as np

from ..backend.checks import Array
from ..backend.threads import chunked
from ..operators.base import Operator
from ..operators.kronecker import Kronecker
from ..operators.wavelet import Wavelet

_SAMPLE = 256  # pixels on a side: enough to gauge the noise and the contrast
_TAIL = 5  # standard deviations that the noise reaches in a few coefficients of a million
_MEDIAN_TO_SIGMA = 1.48  # for the absolute value of a Gaussian


def block_of(c: Array, level: int) -> Array:
    """Return the view of interleaved coefficients without their `level` finest levels."""
    return c[:: 2**level, :: 2**level]


def guess_level(A: Operator, W: Wavelet, z: Array, lam: float) -> int:
    """Return how many of the finest levels the data seem too weak to wake.

    A coefficient leaves zero if its gradient <A psi, A x - z> exceeds lam in size. Only a separable
    A is cheaper on a block, so any other gets the whole grid.
    """
    if not isinstance(A, Kronecker) or A.shape_in != A.shape_out or min(A.shape_in) < 4:
        return 0
    corner = z[:_SAMPLE, :_SAMPLE]
    noise = _MEDIAN_TO_SIGMA * np.median(np.abs(np.diff(np.diff(corner, axis=0), axis=1))) / 2
    contrast = z[:: -(-len(z) // _SAMPLE), :: -(-z.shape[1] // _SAMPLE)].std()
    for level, step in enumerate(W.steps):
        if min(step.shape_in) < 4:
            return level
        low_down, high_down = _gains(A, W, level, 0)
        low_across, high_across = _gains(A, W, level, 1)
        seen = max(low_down * high_across, high_down * low_across, high_down * high_across)
        signal = contrast * 2**level * seen / (low_down * low_across or 1)
        if seen * (_TAIL * noise + signal) >= lam:
            return level
    return len(W.steps)


def _gains(A: Kronecker, W: Wavelet, level: int, axis: int) -> Array:
    """Return ||A psi|| along one axis, for a scaling function and a wavelet in the middle."""
    step = W.steps[level].factors[axis].matrix
    middle = step.shape[0] // 4 * 2
    shapes = step[middle : middle + 2].toarray()
    for R in reversed(W.restrictions[:level]):
        shapes = shapes @ R.factors[axis].matrix
    return np.linalg.norm(A.factors[axis].matrix @ shapes.T, axis=0)


def excess_outside(gradient: Array, level: int, lam: float) -> tuple[list[float], float]:
    """Return the sum of |gradient| - lam where that is positive, for each level outside the block.

    The finest level comes first. The largest |gradient| outside is returned too. `gradient` holds
    the coefficients W grad f, and is overwritten.
    """

    def measure(values: Array) -> float:
        sizes = np.abs(values)
        peaks.append(float(sizes.max()))
        return (sizes[sizes > lam] - lam).sum() if peaks[-1] > lam else 0.0

    sums: list[float] = []
    peaks = [0.0]
    for _ in range(level):
        coarser = gradient[::2, ::2].copy()
        gradient[::2, ::2] = 0
        sums.append(float(chunked(measure, gradient)))
        gradient = coarser
    return sums, max(peaks)
