"""Matrices, and SciPy, PyLops and PyProximal objects, as parts of a `Problem`."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..backend.checks import Array, Shape, as_argument
from ..backend.foreign import call
from ..backend.work import metered
from ..operators.base import ByChannel, Operator, Transfer
from .moreau import MoreauEnvelope
from .protocols import ProximableTerm, guarded_term, has_value

_HAIR = 1e-4  # of ||x||; PyProximal projects on a simplex by bisection, to about 1e-5


def as_operator(operator: Any, shape: Shape, shape_out: Shape | None = None) -> Operator:
    """Wrap a matrix, or a SciPy or PyLops `LinearOperator`, that acts on flattened images.

    Parameters
    ----------
    operator : LinearOperator, ndarray or sparse matrix
        A matrix, or anything with `shape`, `matvec` and `rmatvec`. Its values must be real.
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
    >>> mm.as_operator(np.ones((1, 4)), (2, 2))(np.eye(2))
    array([2.])
    """
    from scipy.sparse.linalg import aslinearoperator

    if not hasattr(operator, "matvec"):
        operator = aslinearoperator(operator)
    rows, columns = operator.shape
    if not shape_out:
        shape_out = shape if rows == columns else (rows,)
    if (math.prod(shape_out), math.prod(shape)) != (rows, columns):
        raise ValueError(
            f"an operator of shape {(rows, columns)} cannot map {shape} to {shape_out}"
        )
    forward = partial(_flat, operator.matvec, shape_out)
    return ByChannel(forward, partial(_flat, operator.rmatvec, shape), (*shape,), (*shape_out,))


def as_prior(operator: Any, coarsen: Callable[[Shape, float], Any] | None = None) -> ProximableTerm:
    """Wrap a PyProximal operator that acts on flattened images, or a denoiser.

    Parameters
    ----------
    operator : pyproximal.ProxOperator or callable
        Anything that is called for its value and has `prox(x, tau)`. Or a function
        `denoiser(x, tau)` of images, which takes the place of the prox (plug-and-play). It has no
        value, so the solvers then report F as NaN, and run without their safeguard.
    coarsen : callable, optional
        `coarsen(shape, weight)` returns the same kind of thing for a grid of that shape,
        `weight` times as strong as the finest. Without it the coarse prox goes through the
        finest grid, which costs a full-size prox on every level.

    Returns
    -------
    ProximableTerm
        The g of a `Problem`.
    """
    if not callable(operator):
        raise ValueError(f"as_prior needs a PyProximal operator or a function, not {operator!r}")
    return Prox(operator, coarsen, weight=1.0)


def _flat(function: Callable[..., Any], shape: Shape, x: Array, *arguments: Any) -> Array:
    """Call a foreign function of flattened images, and give its result that shape."""
    return call(function, x.ravel(), (math.prod(shape),), *arguments).reshape(shape)


class Prox:
    def __init__(
        self, operator: Any, coarsen: Callable[[Shape, float], Any] | None, weight: float
    ) -> None:
        self._operator, self._coarsen, self._weight = operator, coarsen, weight
        self.has_value = hasattr(operator, "prox")

    def value(self, x: Array, hair: float = _HAIR) -> float:
        if not self.has_value:
            return np.nan
        x = as_argument(x)
        value = self._operator(x.flatten())
        if not isinstance(value, bool | np.bool_):
            return float(value)
        # An indicator says "inside or not", and may reject its own projection by a hair.
        inside = value or np.linalg.norm(self.prox(x, 1.0) - x) <= hair * np.linalg.norm(x)
        return 0.0 if inside else np.inf

    @metered("prox")
    def prox(self, x: Array, tau: float) -> Array:
        x = as_argument(x)
        if not self.has_value:
            return call(self._operator, x, x.shape, tau)
        return _flat(self._operator.prox, x.shape, x, tau)

    def coarsen(self, transfer: Transfer, ratio: float) -> ProximableTerm:
        if self._coarsen is None:
            return Lifted(self, transfer.R, ratio)
        weight = ratio * self._weight
        return Prox(self._coarsen(transfer.R.shape_out, weight), self._coarsen, weight)


class Lifted:
    """The coarse prior ratio g(U x), for a g that has no coarse version of its own.

    U = R^T / ||R||^2 lifts a coarse image to the fine grid, at the fine grid's grey levels. The
    prox of g(U x) has no closed form. In its place we lift x, and restrict the move that g's own
    prox makes there: a gradient step on the Moreau envelope of g, composed with U.
    """

    def __init__(self, g: ProximableTerm, R: Operator, ratio: float) -> None:
        self._g = guarded_term(g)
        self._R = R
        self._ratio = ratio
        self.has_value = has_value(g)

    def _lift(self, x: Array) -> Array:
        return self._R.adjoint(x) / self._R.norm_squared

    def value(self, x: Array) -> float:
        return self._ratio * self._g.value(self._lift(x)) if self._ratio else 0.0  # g may be inf

    @metered("prox")
    def prox(self, x: Array, tau: float) -> Array:
        x, scale = as_argument(x), self._ratio / self._R.norm_squared
        if not scale:
            return x.copy()
        lifted = self._lift(x)
        return x + self._R(self._g.prox(lifted, scale * tau) - lifted)

    def envelope_value(self, x: Array, gamma: float) -> float:
        """Return the function whose gradient is (x - prox(x)) / gamma, finite even if g is not."""
        if not self._ratio:
            return 0.0
        envelope = MoreauEnvelope(self._g, gamma * self._ratio / self._R.norm_squared)
        return self._ratio * envelope.value(self._lift(x))

    def coarsen(self, transfer: Transfer, ratio: float) -> ProximableTerm:
        return Lifted(self, transfer.R, ratio)
