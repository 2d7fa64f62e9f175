"""Operators that act along one axis after another."""

import math
from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any

import scipy.sparse as sp

from ..backend.banded import Banded, multiplied
from ..backend.checks import Array, as_floats, as_ndim, same_shape
from ..backend.foreign import is_ours
from .base import Composition, Operator, per_channel


def separable_operator(rows: Any, columns: Any, *more: Any) -> Operator:
    """Build the operator X -> M1 X M2^T from two matrices, one for each axis of the image.

    It runs on the package's own kernel, which is fast if the matrices are banded. Products of such
    operators, like R A P, are multiplied out once, and a race counts their work.

    Parameters
    ----------
    rows, columns : array_like or sparse matrix
        M1, which combines the rows of X, and M2, which combines its columns.
    more : array_like or sparse matrix
        A volume takes three matrices, in the order of its axes.

    Returns
    -------
    Operator
        Its matrix is the Kronecker product of M1 and M2.

    Examples
    --------
    >>> mean_of_pairs = [[0.5, 0.5, 0, 0], [0, 0, 0.5, 0.5]]
    >>> mm.separable_operator(mean_of_pairs, mean_of_pairs)(np.eye(4))
    array([[0.5, 0. ],
           [0. , 0.5]])
    """
    factors = [sp.csr_array(M, copy=True) * 1.0 for M in (rows, columns, *more)]
    as_ndim(len(factors))
    for M in factors:
        same_shape("each matrix", M.shape, (M.shape[0], M.shape[-1]))
        as_floats("each matrix", M.data)  # refuses complex and infinite entries
    return Kronecker(*(Banded(M.astype(float)) for M in factors))


class Kronecker(Operator):
    """X -> M1 X M2^T, and the like on more axes, kept as its 1-D factors."""

    def __init__(self, *factors: Banded) -> None:
        self.factors = factors
        self.rows, self.columns = factors[-2:]  # M1 and M2 of an image
        self.ndim = len(factors)
        self.shape_out, self.shape_in = zip(*(M.shape for M in factors), strict=True)

    def __call__(self, x: Array) -> Array:
        return per_channel(partial(multiplied, self.factors), x, self.shape_in)

    def map(self, function: Callable[[Banded], Banded]) -> "Kronecker":
        """Apply `function` to each factor, once for those that are the same."""
        return Kronecker(*map(cache(function), self.factors))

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
            for M in (factor.matrix for factor in self.factors)
        )

    def adjoint(self, y: Array) -> Array:
        return self.T(y)

    def gram(self, x: Array) -> Array:
        return self.normal(x)

    def _norm_bound(self) -> float:
        return math.prod(M.largest_eigenvalue for M in self.normal.factors)

    def _transposed(self, eta: float) -> "Kronecker":
        share = eta ** (1 / len(self.factors))
        return self.T if eta == 1 else self.T.map(lambda M: Banded(share * M.matrix))

    def __matmul__(self, other: Operator) -> Operator:
        if isinstance(other, Kronecker) and is_ours(self) and is_ours(other):
            return self.times(other)
        return Composition(self, other)

    def times(self, other: "Kronecker") -> "Kronecker":
        """Return the composition, multiplied out factor by factor."""
        same_shape("the inner operator's output", other.shape_out, self.shape_in)
        return Kronecker(*map(cache(Banded.__matmul__), self.factors, other.factors))


class LowPass(Kronecker):
    """The approximation of one level of an orthogonal wavelet, the paper's R, or a like filter."""

    def _norm_bound(self) -> float:
        return 1.0  # its rows are orthonormal, or nearly
