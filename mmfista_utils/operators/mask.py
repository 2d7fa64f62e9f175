"""The operator of inpainting."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.banded import Banded
from ..kernels.checks import Array, as_floats
from .base import Operator, per_channel
from .transfer import Transfer


class Mask(Operator):
    """Multiplication by a weight for each pixel, as in inpainting.

    Parameters
    ----------
    weights : array_like, (H, W)
        True or 1 where a pixel was observed, false or 0 where it is missing.

    Examples
    --------
    >>> mm.Mask([[True, False]])(np.array([[0.5, 0.5]]))
    array([[0.5, 0. ]])
    """

    def __init__(self, weights: ArrayLike) -> None:
        self.weights = as_floats("the mask", np.asarray(weights, float))
        if self.weights.ndim != 2:
            raise ValueError(f"the mask must have shape (H, W), not {self.weights.shape}")
        if not self.weights.any():
            raise ValueError("the mask leaves no pixel observed")
        self.shape_in = self.shape_out = self.weights.shape

    def __call__(self, x: Array) -> Array:
        return per_channel(lambda x: np.multiply(x, self.weights, dtype=x.dtype), x, self.shape_in)

    def adjoint(self, y: Array) -> Array:
        return self(y)

    @cached_property
    def norm_squared(self) -> float:
        return float(np.max(self.weights**2))

    def coarsen(self, transfer: Transfer) -> "Mask":
        """Return the mask whose square is the diagonal of P^T M^2 P: the share observed nearby."""
        squared = transfer.R.map(lambda factor: Banded(factor.matrix.power(2)))
        return Mask(transfer.eta * np.sqrt(squared(self.weights**2)))
