"""What the solvers ask of the two terms of F = f + g. A term of your own starts here."""

from collections.abc import Callable
from typing import Protocol

from ..kernels.checks import Array, number
from ..operators.base import Operator
from ..operators.transfer import Transfer

ProxStep = Callable[[Array, float], tuple[Array, float | None]]


class Differentiable(Protocol):
    """A convex function with a Lipschitz gradient."""

    @property
    def lipschitz(self) -> float:
        """L_f: the gradient changes by at most L_f times the distance moved."""

    def value(self, x: Array) -> float:
        """Return f(x)."""

    def gradient(self, x: Array) -> Array:
        """Return grad f(x), as a new array."""


class SmoothTerm(Differentiable, Protocol):
    """What f must offer: `value`, `gradient`, `lipschitz` and, for `mmfista`, `coarsen`.

    Notes
    -----
    Optionally, an attribute `quadratic = True` promises an affine gradient, which lets the
    solvers get F without calling `value`. Such a term may also have `hessian_operator()`,
    which returns an `Operator` or None. If its product with P is cheap, so is a correction.
    """

    def coarsen(self, transfer: Transfer) -> "SmoothTerm":
        """Return f_H, on the grid that `transfer.R` maps to."""


class Proximable(Protocol):
    """A convex function with a proximity operator."""

    def value(self, x: Array) -> float:
        """Return g(x)."""

    def prox(self, x: Array, tau: float) -> Array:
        """Return argmin_y tau g(y) + ||y - x||^2 / 2."""


class ProximableTerm(Proximable, Protocol):
    """What g must offer: `value`, `prox` and, for `mmfista`, `coarsen`.

    Notes
    -----
    Three further methods are optional. `envelope(gamma)` returns a smooth term to use instead
    of the Moreau envelope. `prox_steps()` returns a function (x, tau) -> (prox, g(prox)) that
    serves one run of a solver, and so may keep a warm start. `coarse_view(R y, transfer)`
    returns None, or an object that gives v_H and the safeguard what they need without work on
    the fine grid; see terms/nearby.py.
    """

    def coarsen(self, transfer: Transfer, ratio: float) -> "ProximableTerm":
        """Return g_H, on the grid that `transfer.R` maps to, weighted `ratio` times as much."""


def lipschitz(f: Differentiable) -> float:
    """Return L_f, which must be a positive number."""
    return number("the Lipschitz constant", f.lipschitz, above=0)


def prox_steps(g: Proximable) -> ProxStep:
    """Return g's own `prox_steps()` if it has one, else its plain prox in the same form."""
    if hasattr(g, "prox_steps"):
        return g.prox_steps()
    return lambda x, tau: (g.prox(x, tau), None)


def hessian(f: Differentiable) -> Operator | None:
    """Return the Hessian of a quadratic f, if f offers it."""
    if getattr(f, "quadratic", False) and hasattr(f, "hessian_operator"):
        return f.hessian_operator()
    return None
