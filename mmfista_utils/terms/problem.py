"""The problem min f + g, equation (1) of the paper."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import Array, as_floats, as_ndim, same_shape
from ..operators.base import Operator, agreed_ndim
from .protocols import ProximableTerm, SmoothTerm, guarded_term


@dataclass(frozen=True)
class Problem:
    """The objective F = f + g.

    Attributes
    ----------
    f : SmoothTerm
        The data term.
    g : ProximableTerm
        The prior, its weight included.
    ndim : int
        2 if x is an image and 3 if it is a volume. It is taken from the terms' `ndim` and from that
        of an operator `f.A`, which must agree. Give it only if your own terms have none.

    Examples
    --------
    >>> z = np.array([[0.0, 1.0]])
    >>> problem = mm.Problem(mm.LeastSquares(mm.Mask([[1, 1]]), z), mm.TotalVariation(0.25))
    >>> problem.objective(z)
    0.25
    """

    f: SmoothTerm
    g: ProximableTerm
    ndim: int = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        A = getattr(self.f, "A", None)
        parts = self, self.f, self.g, A if isinstance(A, Operator) else None
        ndim = agreed_ndim(*(getattr(part, "ndim", None) for part in parts))
        object.__setattr__(self, "ndim", as_ndim(self.ndim or ndim or 2))

    def objective(self, x: ArrayLike) -> float:
        """Return F(x)."""
        x = as_point(self, "x", x)
        return guarded_term(self.f).value(x) + guarded_term(self.g).value(x)


def as_point(problem: Problem, name: str, value: ArrayLike) -> Array:
    """Return a checked argument of F, in float32 only if it and the data are float32."""
    x = as_floats(name, value)
    same_shape(name, x.shape, getattr(problem.f, "shape", x.shape))
    data_type = getattr(problem.f, "dtype", x.dtype)
    return x.astype(np.promote_types(x.dtype, data_type), copy=False)
