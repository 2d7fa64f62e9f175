"""SciPy, PyLops and PyProximal objects as terms of a `Problem`. None of them is imported."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernels.checks import Array, Shape
from ..operators.base import Operator
from ..operators.transfer import Transfer
from .protocols import ProximableTerm

_HAIR = 1e-4  # of ||x||; PyProximal projects on a simplex by bisection, to about 1e-5


def as_operator(operator: Any, shape: Shape, shape_out: Shape | None = None) -> Operator:
    """Wrap a SciPy or PyLops `LinearOperator` that acts on flattened images.

    Parameters
    ----------
    operator : LinearOperator
        Anything with `shape`, `matvec` and `rmatvec`.
    shape : tuple of int
        The shape of the images.
    shape_out : tuple of int, optional
        The shape of the output: by default `shape` if the operator is square, else flat.

    Returns
    -------
    Operator
        It coarsens as R A P, or A P, which costs a full-size product on every level.

    Examples
    --------
    >>> from scipy.sparse.linalg import aslinearoperator
    >>> mm.as_operator(aslinearoperator(np.ones((1, 4))), (2, 2))(np.eye(2))
    array([2.])
    """
    rows, columns = operator.shape
    if not shape_out:
        shape_out = shape if rows == columns else (rows,)
    if (math.prod(shape_out), math.prod(shape)) != (rows, columns):
        raise ValueError(
            f"an operator of shape {(rows, columns)} cannot map {shape} to {shape_out}"
        )
    return _Linear(operator, tuple(shape), tuple(shape_out))


def as_prior(operator: Any, coarsen: Callable[[Shape, float], Any] | None = None) -> ProximableTerm:
    """Wrap a PyProximal operator that acts on flattened images.

    Parameters
    ----------
    operator : pyproximal.ProxOperator
        Anything that is called for its value and has `prox(x, tau)`.
    coarsen : callable, optional
        `coarsen(shape, weight)` returns the PyProximal operator for a grid of that shape,
        `weight` times as strong as the finest. Without it the coarse prox is R prox(R^T x),
        which costs a full-size prox on every level.

    Returns
    -------
    ProximableTerm
        The g of a `Problem`.
    """
    return _Prox(operator, coarsen, weight=1.0)


def _flat(function: Callable[[Array], Any], x: Array, shape: Shape) -> Array:
    """Call a foreign function on a flat copy of x, since it may work in place."""
    return np.asarray(function(x.flatten()), np.result_type(x, np.float32)).reshape(shape)


class _Linear(Operator):
    def __init__(self, operator: Any, shape_in: Shape, shape_out: Shape) -> None:
        self._operator, self.shape_in, self.shape_out = operator, shape_in, shape_out

    def __call__(self, x: Array) -> Array:
        return _flat(self._operator.matvec, x, self.shape_out)

    def adjoint(self, y: Array) -> Array:
        return _flat(self._operator.rmatvec, y, self.shape_in)


class _Prox:
    def __init__(
        self, operator: Any, coarsen: Callable[[Shape, float], Any] | None, weight: float
    ) -> None:
        self._operator, self._coarsen, self._weight = operator, coarsen, weight

    def value(self, x: Array) -> float:
        value = self._operator(x.ravel())
        if not isinstance(value, bool | np.bool_):
            return float(value)
        # An indicator says "inside or not", and may reject its own projection by a hair.
        inside = value or np.linalg.norm(self.prox(x, 1.0) - x) <= _HAIR * np.linalg.norm(x)
        return 0.0 if inside else np.inf

    def prox(self, x: Array, tau: float) -> Array:
        return _flat(lambda x: self._operator.prox(x, tau), x, x.shape)

    def coarsen(self, transfer: Transfer, ratio: float) -> ProximableTerm:
        if self._coarsen is None:
            return _Galerkin(self, transfer.R, ratio)
        weight = ratio * self._weight
        return _Prox(self._coarsen(transfer.R.shape_out, weight), self._coarsen, weight)


class _Galerkin:
    """ratio g(R^T x). Its "prox" is the step whose Moreau envelope is g's, composed with R^T."""

    def __init__(self, g: ProximableTerm, R: Operator, ratio: float) -> None:
        self._g, self._R, self._ratio = g, R, ratio

    def value(self, x: Array) -> float:
        if not self._ratio:  # g may be infinite
            return 0.0
        return self._ratio * self._g.value(self._R.adjoint(x))

    def prox(self, x: Array, tau: float) -> Array:
        if not self._ratio:
            return x
        return self._R(self._g.prox(self._R.adjoint(x), self._ratio * tau))

    def coarsen(self, transfer: Transfer, ratio: float) -> ProximableTerm:
        return _Galerkin(self, transfer.R, ratio)
