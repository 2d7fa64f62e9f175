"""The paper's data term."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import Array, as_argument, as_floats, same_shape
from ..backend.foreign import is_ours
from ..backend.threads import chunked, dot, squared_distance
from ..backend.work import metered
from ..operators.base import Operator, Transfer, guarded_operator
from ..operators.blur import Blur
from ..operators.cosines import InCosines
from ..operators.kronecker import Kronecker


class LeastSquares:
    """The data term f(x) = ||A x - z||^2 / 2.

    Parameters
    ----------
    A : Operator
        The degradation.
    z : array_like
        The data, which are copied.

    Examples
    --------
    >>> f = mm.LeastSquares(mm.Mask([[1, 0]]), [[3.0, 0.0]])
    >>> f.value(np.ones((1, 2))), f.gradient(np.ones((1, 2)))
    (2.0, array([[-2.,  0.]]))
    """

    quadratic = True

    def __init__(self, A: Operator, z: ArrayLike) -> None:
        self.A = A
        self.z = as_floats("z", z).copy()
        A = guarded_operator(A)
        axes = len(A.shape_out)
        same_shape("z", self.z.shape[:axes], A.shape_out)
        self.shape = A.shape_in + self.z.shape[axes:]  # any further axis holds channels
        self.dtype = self.z.dtype

    @cached_property
    def _A(self) -> Operator:
        return guarded_operator(self.A, channels=self.shape[len(self.A.shape_in) :])

    @property
    def lipschitz(self) -> float:
        """L_f = ||A||^2."""
        return self._A.norm_squared

    @cached_property
    def back_projection(self) -> Array:
        """A^T z."""
        return self._A.adjoint(self.z)

    def value(self, x: Array) -> float:
        """Return f(x)."""
        return squared_distance(self._A(as_argument(x, self.shape)), self.z) / 2

    @metered("gradient")
    def gradient(self, x: Array) -> Array:
        """Return A^T A x - A^T z."""
        gradient = np.ascontiguousarray(self._gram(as_argument(x, self.shape)))
        chunked(_subtract, gradient, self.back_projection)
        return gradient

    def _gram(self, x: Array) -> Array:
        return self._A.gram(x)

    def hessian_operator(self) -> Operator | None:
        """Return A^T A if it is a single Kronecker product; else None."""
        return self._A.normal if is_ours(self) and isinstance(self._A, Kronecker) else None

    def coarsen(self, transfer: Transfer) -> "LeastSquares":
        """Return ||A_H x - R z||^2 / 2; data that are not on the image's grid stay as they are."""
        A_H = self._A.coarsen(transfer)
        axes = len(transfer.R.shape_in)
        if A_H.shape_out[:axes] == self._A.shape_out[:axes]:
            return LeastSquares(A_H, self.z)
        return _Restricted(A_H, self, transfer.R)


class _Restricted(LeastSquares):
    """||A_H x - R z||^2 / 2. R z waits until it is asked for: v_H cancels it in a V-cycle."""

    def __init__(self, A_H: Operator, fine: LeastSquares, R: Operator) -> None:
        self.A = A_H
        self.shape = (*A_H.shape_in, *fine.shape[len(A_H.shape_in) :])
        self.dtype = fine.dtype
        self._fine = fine
        self._R = R

    @cached_property
    def z(self) -> Array:  # type: ignore[override]
        """R z."""
        return self._R(self._fine.z)


class Prolonged(LeastSquares):
    """f(R^T x) = ||A R^T x - z||^2 / 2: f itself, on the images that a coarser grid can hold.

    The gradient needs no fine grid if A is separable or a `Blur`. For a blur it comes from the
    symmetric part of A^T A, which may not be all of it.
    """

    def __init__(self, fine: LeastSquares, R: Kronecker) -> None:
        self.A = self._A = fine.A @ R.T
        self.z = fine.z
        self.shape = (*R.shape_out, *fine.shape[len(R.shape_out) :])
        self._fine, self._R = fine, R
        self._z_squared: float = getattr(fine, "_z_squared", None) or dot(self.z, self.z)
        H = fine.A.normal_in_cosines() if isinstance(fine.A, Blur) else getattr(fine, "_H", None)
        self._H: InCosines | None = H and H.restricted(R)

    @property
    def lipschitz(self) -> float:
        """R^T keeps lengths, so L_f serves every grid."""
        return self._fine.lipschitz

    def _gram(self, x: Array) -> Array:
        return (self._H or self.hessian_operator() or self._A.gram)(x)

    def rough_value(self, x: Array, gradient: Array) -> float:
        """Return f(x) from the gradient there, with no fine grid, but as a difference of sums."""
        return (self._z_squared + dot(x, gradient - self.back_projection)) / 2

    @cached_property
    def back_projection(self) -> Array:
        """R A^T z, which is cheap if the finer grid has its own."""
        return self._R(self._fine.back_projection)


def _subtract(x: Array, y: Array) -> None:
    x -= y
