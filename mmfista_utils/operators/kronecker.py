"""Operators that act on the columns of an image and then on its rows."""

from collections.abc import Callable
from functools import cached_property

from ..kernels.banded import Banded, sandwich
from ..kernels.checks import Array, same_shape
from .base import Composition, Operator, per_channel


class Kronecker(Operator):
    """X -> M1 X M2^T, kept as its two 1-D factors."""

    def __init__(self, rows: Banded, columns: Banded) -> None:
        self.rows = rows
        self.columns = columns
        self.shape_out = (rows.shape[0], columns.shape[0])
        self.shape_in = (rows.shape[1], columns.shape[1])

    def __call__(self, x: Array) -> Array:
        if x.shape == self.shape_in and x.dtype.char in "df" and x.dtype.isnative:
            return sandwich(self.rows, x, self.columns)  # on a tiny grid, checks cost the most
        return per_channel(lambda x: sandwich(self.rows, x, self.columns), x, self.shape_in)

    def map(self, function: Callable[[Banded], Banded]) -> "Kronecker":
        """Apply `function` to both factors, once if they are the same."""
        rows = function(self.rows)
        return Kronecker(rows, rows if self.columns is self.rows else function(self.columns))

    @cached_property
    def T(self) -> "Kronecker":
        """A^T."""
        return self.map(lambda factor: factor.T)

    @cached_property
    def normal(self) -> "Kronecker":
        """A^T A as one operator."""
        return self.map(lambda factor: factor.T @ factor)

    def is_identity(self) -> bool:
        """Say whether A x = x for every x."""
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
        if isinstance(other, Kronecker):
            return self.times(other)
        return Composition(self, other)

    def times(self, other: "Kronecker") -> "Kronecker":
        """Return the composition, multiplied out factor by factor."""
        same_shape("the inner operator's output", other.shape_out, self.shape_in)
        rows = self.rows @ other.rows
        square = self.rows is self.columns and other.rows is other.columns
        return Kronecker(rows, rows if square else self.columns @ other.columns)
