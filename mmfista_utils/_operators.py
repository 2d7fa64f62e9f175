"""Linear operators on images, and the transfer between two grids."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ._banded import Banded, sandwich
from ._checks import Array, Shape, as_floats, same_shape


class Operator(ABC):
    """A linear map A from arrays of `shape_in` to arrays of `shape_out`.

    `A(x)` is A x, `A.adjoint(y)` is A^T y and `A @ B` is the composition. All return new
    arrays. The built-in operators act on each channel of an (H, W, channels) array.
    """

    shape_in: Shape
    shape_out: Shape

    @abstractmethod
    def __call__(self, x: Array) -> Array: ...

    @abstractmethod
    def adjoint(self, y: Array) -> Array: ...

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
    return 1.01 * float(eigsh(operator, k=1, v0=start, tol=5e-3)[0][0])


def per_channel(function: Callable[[Array], Array], x: Array, shape: Shape) -> Array:
    """Apply a function of a 2-D float array of `shape` to x, or to each of its channels."""
    same_shape("the image", x.shape[:2], shape)
    if x.dtype not in (np.float32, np.float64):
        x = as_floats("the image", x)
    if x.ndim == 2:
        return function(x)
    return np.stack([function(x[..., c]) for c in range(x.shape[2])], axis=-1)


class Kronecker(Operator):
    """X -> M1 X M2^T, kept as its two 1-D factors."""

    def __init__(self, rows: Banded, columns: Banded) -> None:
        self.rows, self.columns = rows, columns
        self.shape_out, self.shape_in = zip(rows.shape, columns.shape, strict=True)

    def __call__(self, x: Array) -> Array:
        return per_channel(lambda x: sandwich(self.rows, x, self.columns), x, self.shape_in)

    def map(self, function: Callable[[Banded], Banded]) -> "Kronecker":
        """Apply `function` to both factors, once if they are the same."""
        rows = function(self.rows)
        return Kronecker(rows, rows if self.columns is self.rows else function(self.columns))

    @cached_property
    def T(self) -> "Kronecker":
        return self.map(lambda factor: factor.T)

    @cached_property
    def normal(self) -> "Kronecker":
        """A^T A as one operator."""
        return self.map(lambda factor: factor.T @ factor)

    def is_identity(self) -> bool:
        return self.shape_in == self.shape_out and all(
            M.count_nonzero() == M.shape[0] and (M.diagonal() == 1).all()
            for M in (self.rows.matrix, self.columns.matrix)
        )

    def adjoint(self, y: Array) -> Array:
        return self.T(y)

    def gram(self, x: Array) -> Array:
        return self.normal(x)

    @cached_property
    def norm_squared(self) -> float:
        return self.normal.rows.largest_eigenvalue * self.normal.columns.largest_eigenvalue

    def __matmul__(self, other: Operator) -> Operator:
        return self.times(other) if isinstance(other, Kronecker) else Composition(self, other)

    def times(self, other: "Kronecker") -> "Kronecker":
        """Return the composition, multiplied out factor by factor."""
        same_shape("the inner operator's output", other.shape_out, self.shape_in)
        rows = self.rows @ other.rows
        square = self.rows is self.columns and other.rows is other.columns
        return Kronecker(rows, rows if square else self.columns @ other.columns)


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
        return self.outer.coarsen(Transfer(transfer.R)) @ self.inner.coarsen(transfer)


class Mask(Operator):
    """Pixel-wise weights: true or 1 where a pixel was observed, false or 0 where it is missing."""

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

    def coarsen(self, transfer: "Transfer") -> "Mask":
        """Return the mask whose square is the diagonal of P^T M^2 P: the share observed nearby."""
        squared = transfer.R.map(lambda factor: Banded(factor.matrix.power(2)))
        return Mask(transfer.eta * np.sqrt(squared(self.weights**2)))


@dataclass(frozen=True)
class Transfer:
    """The restriction R (the paper's I_h^H, orthonormal rows) and prolongation P = eta R^T."""

    R: Kronecker
    eta: float = 1.0

    @cached_property
    def P(self) -> Kronecker:
        if self.eta == 1:
            return self.R.T
        return self.R.T.map(lambda factor: Banded(self.eta**0.5 * factor.matrix))
