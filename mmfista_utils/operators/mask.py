"""The operator of inpainting."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..backend.banded import Banded
from ..backend.checks import MOST_CHANNELS, Array, as_floats, as_ndim
from .base import Operator, Transfer, per_channel
from .kronecker import LowPass


class Mask(Operator):
    """Multiplication by a weight for each pixel, as in inpainting.

    Parameters
    ----------
    weights : array_like, (H, W) or (Z, H, W)
        True or 1 where a pixel was observed, false or 0 where it is missing. They are copied.
    ndim : int, optional
        3 for a volume. Only weights with a last axis so short that it might hold channels need it.

    Examples
    --------
    >>> mm.Mask([[True, False]])(np.array([[0.5, 0.5]]))
    array([[0.5, 0. ]])
    """

    def __init__(self, weights: ArrayLike, ndim: int | None = None) -> None:
        self.weights = as_floats("the mask", np.array(weights, float))
        shape = self.shape_in = self.shape_out = self.weights.shape
        self.ndim = as_ndim(ndim or (3 if math.prod(shape[2:]) > MOST_CHANNELS else 2))
        if len(shape) != self.ndim:
            raise ValueError(
                f"the mask must have shape (H, W), or (Z, H, W) with ndim=3, not {shape}"
            )
        if not self.weights.any():
            raise ValueError("the mask leaves no pixel observed")

    def __call__(self, x: Array) -> Array:
        return per_channel(lambda x: np.multiply(x, self.weights, dtype=x.dtype), x, self.shape_in)

    def adjoint(self, y: Array) -> Array:
        return self(y)

    def _norm_bound(self) -> float:
        return float(np.max(self.weights**2))

    def coarsen(self, transfer: Transfer) -> Operator:
        """Return the mask whose square is the diagonal of P^T M^2 P: the share observed nearby."""
        if not isinstance(transfer.R, LowPass):
            return super().coarsen(transfer)
        squared = transfer.R.map(lambda factor: Banded(factor.matrix.power(2)))
        return Mask(transfer.eta * np.sqrt(squared(self.weights**2)), self.ndim)
