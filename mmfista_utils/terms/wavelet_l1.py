"""The paper's prior."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..backend.buffers import recycled
from ..backend.checks import Array, number
from ..backend.foreign import is_ours
from ..backend.threads import chunked
from ..backend.work import metered
from ..operators.base import Operator, Transfer, guarded_operator
from ..operators.wavelet import Wavelet
from .adapters import Lifted
from .protocols import ProximableTerm, ProxStep


class WaveletL1:
    """The prior g(x) = lam ||W x||_1.

    W is orthogonal, so prox_{tau g}(x) = W^T soft(W x, tau lam).

    Parameters
    ----------
    W : Wavelet
        The transform. Any other orthogonal `Operator` will do, without the shortcuts.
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
        if not (isinstance(W, Wavelet) and is_ours(W)):
            _check_orthogonal(guarded_operator(W))
        self.W = W
        self.lam = number("lam", lam)
        self.ndim = guarded_operator(W).ndim

    def value(self, x: Array) -> float:
        """Return g(x)."""
        return self.lam * float(chunked(lambda c: np.abs(c).sum(), guarded_operator(self.W)(x)))

    def prox(self, x: Array, tau: float) -> Array:
        """Return prox_{tau g}(x)."""
        point, _ = self._prox_and_value(x, tau)
        return point

    def prox_steps(self) -> ProxStep:
        """Return a prox that also gives g at its result, which costs no second transform."""
        return self._prox_and_value

    @metered("prox")
    def _prox_and_value(self, x: Array, tau: float) -> tuple[Array, float]:
        W = guarded_operator(self.W)
        c = W(x)
        threshold = float(tau * self.lam)
        norm = chunked(lambda c: shrink(c, threshold).sum(), c)
        x = W.adjoint(c, overwrite=True) if isinstance(W, Wavelet) else W.adjoint(c)
        return x, self.lam * float(norm)

    def coarsen(self, transfer: Transfer, ratio: float) -> ProximableTerm:
        """Return g_H: lambda_H = ratio * lambda, and the wavelet transform of the coarse grid."""
        if not isinstance(self.W, Wavelet):
            return Lifted(self, transfer.R, ratio)
        W_H, ndim = self.W.coarser(), len(self.W.shape_in)
        if W_H.shape_in != transfer.R.shape_out[:ndim]:  # R does not halve the sides
            W_H = Wavelet(transfer.R.shape_out, self.W.name, ndim=ndim)
        return WaveletL1(W_H, ratio * self.lam)

    def coarse_view(self, x_H: Array, transfer: Transfer) -> "_CoarseBlock | None":
        """Return g around any y with R y = x_H, if R is W's own low-pass filter; else None."""
        W = guarded_operator(self.W)
        if is_ours(self, "coarsen") and isinstance(W, Wavelet) and W.starts_with(transfer.R):
            return _CoarseBlock(W.coarser(), self.lam, x_H, transfer.eta)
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


def _check_orthogonal(W: Operator) -> None:
    """Refuse a W for which soft thresholding is not the prox: W^T W and W W^T must both be 1."""
    x, c = (np.random.default_rng(0).random(shape) for shape in (W.shape_in, W.shape_out))
    if max(np.abs(W.adjoint(W(x)) - x).max(), np.abs(W(W.adjoint(c)) - c).max()) > 1e-5:
        raise ValueError("WaveletL1 needs an orthogonal W, and this one is not")


def shrink(c: Array, threshold: float) -> Array:
    """Soft-threshold c in place and return the new |c|."""
    c -= np.clip(c, -threshold, threshold)
    return np.abs(c)
