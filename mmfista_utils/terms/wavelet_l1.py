"""The paper's prior."""

import numpy as np

from ..kernels.checks import Array, number
from ..kernels.threads import chunked
from ..operators.transfer import Transfer
from ..operators.wavelet import Wavelet
from .protocols import ProxStep


class WaveletL1:
    """The prior g(x) = lam ||W x||_1.

    W is orthogonal, so prox_{tau g}(x) = W^T soft(W x, tau lam).

    Parameters
    ----------
    W : Wavelet
        The transform.
    lam : float
        The weight lambda.

    Examples
    --------
    On a single pixel W is the identity, and the prox is plain soft thresholding.

    >>> g = mm.WaveletL1(mm.Wavelet((1, 1)), lam=0.5)
    >>> g.prox(np.array([[2.0]]), tau=1.0)
    array([[1.5]])
    """

    def __init__(self, W: Wavelet, lam: float) -> None:
        self.W = W
        self.lam = number("lam", lam)

    def value(self, x: Array) -> float:
        """Return g(x)."""
        return self.lam * float(chunked(lambda c: np.abs(c).sum(), self.W(x)))

    def prox(self, x: Array, tau: float) -> Array:
        """Return prox_{tau g}(x)."""
        point, _ = self._prox_and_value(x, tau)
        return point

    def prox_steps(self) -> ProxStep:
        """Return a prox that also gives g at its result, which costs no second transform."""
        return self._prox_and_value

    def _prox_and_value(self, x: Array, tau: float) -> tuple[Array, float]:
        c = self.W(x)
        threshold = float(tau * self.lam)
        norm = chunked(lambda c: shrink(c, threshold).sum(), c)
        return self.W.adjoint(c, overwrite=True), self.lam * float(norm)

    def coarsen(self, transfer: Transfer, ratio: float) -> "WaveletL1":
        """Return g_H: one wavelet level fewer, and lambda_H = ratio * lambda."""
        return WaveletL1(self.W.coarser(), ratio * self.lam)


def shrink(c: Array, threshold: float | Array) -> Array:
    """Soft-threshold c in place and return the new |c|."""
    if isinstance(threshold, float):
        c -= np.clip(c, -threshold, threshold)
    else:  # np.clip is slow with array bounds
        c -= np.minimum(np.maximum(c, -threshold), threshold)
    return np.abs(c)
