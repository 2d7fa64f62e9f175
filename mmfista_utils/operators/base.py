"""What every linear operator offers, the product of two, and the transfer between grids."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from inspect import isfunction
from typing import Any

import numpy as np

from ..backend.checks import Array, Shape, as_argument, number, same_shape
from ..backend.foreign import call, is_ours, shortcut
from ..backend.threads import dot
from ..backend.work import metered

_MOST_LANCZOS_STEPS = 100


class Operator(ABC):
    """A linear map A between arrays.

    `A(x)` is A x, `A.adjoint(y)` is A^T y and `A @ B` is the composition. The built-in
    operators return new arrays, and act on each channel of an (H, W, channels) array.
    A subclass sets the two shapes and defines `__call__` and `adjoint`; the rest is optional.
    These two may return any real array of the right shape, even a view or a reused buffer.

    Attributes
    ----------
    shape_in, shape_out : tuple of int
        The shapes of x and of A x.
    ndim : int or None
        2 if x is an image and 3 if it is a volume; None if the operator does not say.

    Examples
    --------
    >>> class Flip(mm.Operator):
    ...     shape_in = shape_out = (4, 4)
    ...     def __call__(self, x):
    ...         return x[::-1]
    ...     adjoint = __call__
    >>> Flip().gram(np.eye(4)).trace()
    np.float64(4.0)
    """

    shape_in: Shape
    shape_out: Shape
    ndim: int | None = None

    def __init_subclass__(cls, **options: Any) -> None:
        """Let a race see every product, also those of an operator of your own."""
        super().__init_subclass__(**options)
        for name in ("__call__", "adjoint", "gram"):
            if isfunction(method := vars(cls).get(name)):
                setattr(cls, name, metered(name)(method))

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
        return self._norm_bound() if is_ours(self) else lanczos_norm_squared(Guarded(self))

    def coarsen(self, transfer: "Transfer") -> "Operator":
        """Return A_H = R A P if A maps a grid to itself, else A P."""
        coarse = self @ transfer.P
        if self.shape_out == self.shape_in:
            coarse = transfer.R @ coarse
        if transfer.R.norm_squared == 1:  # as for a wavelet, which keeps smooth images' lengths
            coarse.norm_squared = transfer.eta**2 * self.norm_squared
        elif isinstance(coarse, Composition):  # the product of its factors' norms is far too large
            coarse.norm_squared = lanczos_norm_squared(coarse)
        return coarse

    def __matmul__(self, other: "Operator") -> "Operator":
        return Composition(self, other)

    def _norm_bound(self) -> float:
        return lanczos_norm_squared(self)

    def _transposed(self, eta: float) -> "Operator":
        """Return eta A^T."""
        return ByChannel(self.adjoint, self, self.shape_out, self.shape_in, eta)


def lanczos_norm_squared(A: Operator, dtype: type = float) -> float:
    """Estimate the top eigenvalue of A^T A from below, to 0.5 %, and add 1 % to make it a bound.

    SciPy's `eigsh` would keep twenty images where the recurrence needs three.
    """
    v: Array = np.random.default_rng(0).random(A.shape_in).astype(dtype)
    v, previous, beta = v / dot(v, v) ** 0.5, v, 0.0
    T = np.zeros((_MOST_LANCZOS_STEPS + 1,) * 2)  # the lower half of A^T A in the basis of the v's
    for k in range(_MOST_LANCZOS_STEPS):
        w = A.gram(v) - beta * previous
        T[k, k] = alpha = dot(w, v)
        w -= alpha * v
        T[k + 1, k] = beta = dot(w, w) ** 0.5
        values, vectors = np.linalg.eigh(T[: k + 1, : k + 1])
        # A weak eigenvector, say at the border, takes some steps to show.
        if beta * abs(vectors[-1, -1]) <= 0.005 * values[-1] and (k >= 19 or beta <= 1e-6 * alpha):
            break
        v, previous = w / beta, v
    return 1.01 * float(values[-1])


def per_channel(function: Callable[[Array], Array], x: Array, shape: Shape) -> Array:
    """Apply a function of a float array of `shape` to x, or to each of its channels."""
    x = as_argument(x, shape, channels=True)
    if x.shape == shape:
        return function(x)
    return np.stack([function(x[..., c]) for c in range(x.shape[-1])], axis=-1)


@dataclass(eq=False)
class ByChannel(Operator):
    """`scale` times the map `forward`, whose adjoint is `backward`, applied to each channel."""

    forward: Callable[[Array], Array]
    backward: Callable[[Array], Array]
    shape_in: Shape
    shape_out: Shape
    scale: float = 1.0

    def __call__(self, x: Array) -> Array:
        return self.scale * per_channel(self.forward, x, self.shape_in)

    def adjoint(self, y: Array) -> Array:
        return self.scale * per_channel(self.backward, y, self.shape_out)


class Composition(Operator):
    """x -> outer(inner(x))."""

    def __init__(self, outer: Operator, inner: Operator) -> None:
        self.outer = outer = guarded_operator(outer)
        self.inner = inner = guarded_operator(inner)
        self.ndim = agreed_ndim(outer.ndim, inner.ndim)
        # If only one of the two has a channel axis in its shapes, the product has it too.
        axes = min(len(inner.shape_out), len(outer.shape_in))
        same_shape("the inner operator's output", inner.shape_out[:axes], outer.shape_in[:axes])
        self.shape_in = inner.shape_in + outer.shape_in[axes:]
        self.shape_out = outer.shape_out + inner.shape_out[axes:]

    def __call__(self, x: Array) -> Array:
        return self.outer(self.inner(x))

    def adjoint(self, y: Array) -> Array:
        return self.inner.adjoint(self.outer.adjoint(y))

    def gram(self, x: Array) -> Array:
        return self.inner.adjoint(self.outer.gram(self.inner(x)))

    def coarsen(self, transfer: "Transfer") -> Operator:
        if not self.shape_in == self.inner.shape_out == self.shape_out:
            return super().coarsen(transfer)
        # R P scales the product once, so the outer factor gets a P for which R P is about 1.
        unscaled = Transfer(transfer.R, 1 / transfer.R.norm_squared)
        return self.outer.coarsen(unscaled) @ self.inner.coarsen(transfer)

    def _norm_bound(self) -> float:
        return self.outer.norm_squared * self.inner.norm_squared


def agreed_ndim(*claims: int | None) -> int | None:
    """Return the number of axes in space, on which all parts that have a view must agree."""
    views = {ndim for ndim in claims if ndim in (2, 3)}
    if len(views) > 1:
        raise ValueError(
            "one part of the problem takes x for a volume, and another for an image with channels: "
            "for a volume, give a 3-D PSF, and ndim=3 to the prior or its wavelet"
        )
    return views.pop() if views else None


def guarded_operator(A: Any, channels: Shape = ()) -> Operator:
    """Return A if it is ours, else a wrapper that is. `channels` extends A's own two shapes."""
    if not hasattr(A, "shape_in"):
        raise ValueError(
            f"{type(A).__name__} is no Operator with a shape_in: wrap a matrix with as_operator"
        )
    return A if is_ours(A) else Guarded(A, channels)


class Guarded(Operator):
    """A foreign operator behind the border. It is given all channels at once, and may mix them."""

    def __init__(self, A: Operator, channels: Shape = ()) -> None:
        self._A, self.ndim = A, getattr(A, "ndim", None)
        self.shape_in = (*A.shape_in, *channels)
        self.shape_out = (*A.shape_out, *channels)

    def __call__(self, x: Array) -> Array:
        x = as_argument(x, self.shape_in, channels=True)
        return call(self._A, x, (*self._A.shape_out, *x.shape[len(self._A.shape_in) :]))

    def adjoint(self, y: Array) -> Array:
        y = as_argument(y, self.shape_out, channels=True)
        return call(self._A.adjoint, y, (*self._A.shape_in, *y.shape[len(self._A.shape_out) :]))

    def gram(self, x: Array) -> Array:
        x, own = as_argument(x, self.shape_in, channels=True), shortcut(self._A, "gram")
        return call(own, x, x.shape) if own else super().gram(x)

    def coarsen(self, transfer: "Transfer") -> Operator:
        return (shortcut(self._A, "coarsen") or super().coarsen)(transfer)

    def _norm_bound(self) -> float:
        return shortcut(self._A, "norm_squared") or super()._norm_bound()


@dataclass(frozen=True)
class Transfer:
    """The restriction to a coarser grid and the prolongation back from it.

    Attributes
    ----------
    R : Operator
        The paper's I_h^H, which acts on each channel. Its rows need not be orthonormal.
    eta : float
        The factor in P = eta R^T.
    """

    R: Operator
    eta: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "eta", number("eta", self.eta, above=0))
        if not is_ours(self.R):
            foreign = guarded_operator(self.R)
            R = ByChannel(foreign, foreign.adjoint, foreign.shape_in, foreign.shape_out)
            # If R R^T leaves a random image alone, the rows are orthonormal and ||R|| is exactly 1.
            u = np.random.default_rng(0).random(R.shape_out)
            R.norm_squared = 1.0 if np.allclose(R(R.adjoint(u)), u) else foreign.norm_squared
            object.__setattr__(self, "R", R)

    @cached_property
    def P(self) -> Operator:
        """The paper's I_H^h, which is eta R^T."""
        return self.R._transposed(self.eta)
