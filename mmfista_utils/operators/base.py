"""What every linear operator offers, and the product of two."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..kernels.checks import Array, Shape, as_floats, same_shape

if TYPE_CHECKING:
    from .transfer import Transfer

_LANCZOS_TOLERANCE = 5e-3  # a closer estimate would cost more products than it saves steps
_LANCZOS_MARGIN = 1 + 2 * _LANCZOS_TOLERANCE  # the estimate is low, and a step needs a bound


class Operator(ABC):
    """A linear map A between arrays.

    `A(x)` is A x, `A.adjoint(y)` is A^T y and `A @ B` is the composition. All return new
    arrays. The built-in operators act on each channel of an (H, W, channels) array.
    A subclass sets the two shapes and defines `__call__` and `adjoint`; the rest is optional.

    Attributes
    ----------
    shape_in, shape_out : tuple of int
        The shapes of x and of A x.

    Examples
    --------
    >>> class Flip(mm.Operator):
    ...     shape_in = shape_out = (4, 4)
    ...     def __call__(self, x):
    ...         return x[::-1].copy()
    ...     adjoint = __call__
    >>> Flip().gram(np.eye(4)).trace()
    np.float64(4.0)
    """

    shape_in: Shape
    shape_out: Shape

    @abstractmethod
    def __call__(self, x: Array) -> Array:
        """Return A x."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Return A^T y."""

    def gram(self, x: Array) -> Array:
        """Return A^T A x."""
        return self.adjoint(self(x))

    @cached_property
    def norm_squared(self) -> float:
        """||A||^2, or a little more."""
        return lanczos_norm_squared(self)

    def coarsen(self, transfer: "Transfer") -> "Operator":
        """Return A_H = R A P if A maps a grid to itself, else A P."""
        coarse = self @ transfer.P
        if self.shape_out == self.shape_in:
            coarse = transfer.R @ coarse
        coarse.norm_squared = transfer.eta**2 * self.norm_squared  # R has orthonormal rows
        return coarse

    def __matmul__(self, other: "Operator") -> "Operator":
        return Composition(self, other)


def lanczos_norm_squared(A: Operator) -> float:
    """Estimate ||A||^2 from below, and add 1 %."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    def gram(x: Array) -> Array:
        return A.gram(x.reshape(A.shape_in)).ravel()

    start = np.random.default_rng(0).random(A.shape_in).ravel()
    if start.size == 1:
        return float(gram(np.ones(1))[0])
    operator = LinearOperator((start.size, start.size), gram, dtype=float)
    eigenvalues, _ = eigsh(operator, k=1, v0=start, tol=_LANCZOS_TOLERANCE)
    return _LANCZOS_MARGIN * float(eigenvalues[0])


def per_channel(function: Callable[[Array], Array], x: Array, shape: Shape) -> Array:
    """Apply a function of a 2-D float array of `shape` to x, or to each of its channels."""
    same_shape("the image", x.shape[:2], shape)
    if x.dtype not in (np.float32, np.float64):
        x = as_floats("the image", x)
    if x.ndim == 2:
        return function(x)
    return np.stack([function(x[..., c]) for c in range(x.shape[2])], axis=-1)


class Composition(Operator):
    """x -> outer(inner(x))."""

    def __init__(self, outer: Operator, inner: Operator) -> None:
        same_shape("the inner operator's output", inner.shape_out[:2], outer.shape_in[:2])
        self.outer, self.inner = outer, inner
        self.shape_in, self.shape_out = inner.shape_in, outer.shape_out

    def __call__(self, x: Array) -> Array:
        return self.outer(self.inner(x))

    def adjoint(self, y: Array) -> Array:
        return self.inner.adjoint(self.outer.adjoint(y))

    def gram(self, x: Array) -> Array:
        return self.inner.adjoint(self.outer.gram(self.inner(x)))

    @cached_property
    def norm_squared(self) -> float:
        return self.outer.norm_squared * self.inner.norm_squared

    def coarsen(self, transfer: "Transfer") -> Operator:
        if not self.shape_in == self.inner.shape_out == self.shape_out:
            return super().coarsen(transfer)
        # eta scales the product once, so only one factor may have it.
        outer = self.outer.coarsen(replace(transfer, eta=1.0))
        return outer @ self.inner.coarsen(transfer)
