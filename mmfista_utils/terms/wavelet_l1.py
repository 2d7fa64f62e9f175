"""The paper's prior."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..kernels.buffers import recycled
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

    def coarse_view(self, x_H: Array, transfer: Transfer) -> "_CoarseBlock | None":
        """Return g around any y with R y = x_H, if R is W's own low-pass filter; else None."""
        if type(self) is WaveletL1 and self.W.starts_with(transfer.R):  # a subclass may differ
            return _CoarseBlock(self.W.coarser(), self.lam, x_H, transfer.eta)
        return None


class _CoarseBlock:
    """g near y, without a transform on the fine grid.

    W y consists of the finest details and of c = W_H R y. A move by P d changes only c, by
    eta W_H d. Both g and its envelope are sums over coefficients, so the details drop out.
    """

    def __init__(self, W_H: Wavelet, lam: float, x_H: Array, eta: float) -> None:
        self._W_H = W_H
        self._lam = lam
        self._eta = eta
        self._c = W_H(x_H)

    def envelope_mismatch(self, gamma_h: float, g_H: Any, gamma_H: float) -> Array:
        """Both gradients are W_H^T clip(c / gamma, lambda), so they share one inverse."""
        if (gamma_h, self._lam) == (gamma_H, g_H.lam):
            return np.zeros_like(self._c)

        def subtract(c: Array, out: Array) -> None:
            np.clip(c / gamma_h, -self._lam, self._lam, out=out)
            out -= np.clip(c / gamma_H, -g_H.lam, g_H.lam)

        mismatch = recycled(self._c.shape, self._c.dtype)
        chunked(subtract, self._c, mismatch)
        return self._W_H.adjoint(mismatch, overwrite=True)

    def along(self, change: Array, gamma: float | None) -> Callable[[float], float]:
        """Return t -> g(y + t P change) without the finest details."""
        shift = self._W_H(change)

        def value(t: float, c: Array, shift: Array) -> float:
            size = np.abs(c + t * self._eta * shift) if t else np.abs(c)
            if gamma is None:
                return self._lam * size.sum()
            rounded = np.minimum(size, gamma * self._lam)  # the envelope is Huber's function
            return (np.dot(rounded, size) - np.dot(rounded, rounded) / 2) / gamma

        return lambda t: float(chunked(partial(value, t), self._c, shift))


def shrink(c: Array, threshold: float) -> Array:
    """Soft-threshold c in place and return the new |c|."""
    c -= np.clip(c, -threshold, threshold)
    return np.abs(c)
