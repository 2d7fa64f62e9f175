"""What the solvers ask of the two terms of F = f + g. A term of your own starts here."""

from collections.abc import Callable
from typing import Any, Protocol

from ..backend.checks import Array, number
from ..backend.foreign import adopted, call, is_ours, shortcut
from ..backend.work import metered
from ..operators.base import Operator, Transfer, guarded_operator

ProxStep = Callable[[Array, float], tuple[Array, float | None]]


class Differentiable(Protocol):
    """A convex function with a Lipschitz gradient."""

    @property
    def lipschitz(self) -> float:
        """L_f: the gradient changes by at most L_f times the distance moved."""

    def value(self, x: Array) -> float:
        """Return f(x)."""

    def gradient(self, x: Array) -> Array:
        """Return grad f(x)."""


class SmoothTerm(Differentiable, Protocol):
    """What f must offer: `value`, `gradient`, `lipschitz` and, for `mmfista`, `coarsen`.

    Notes
    -----
    Optionally, an attribute `quadratic = True` promises an affine gradient, which lets the
    solvers get F without calling `value`. Such a term may also have `hessian_operator()`,
    which returns an `Operator` or None. If its product with P is cheap, so is a correction.
    A subclass of `LeastSquares` that overrides `value` or `gradient` inherits neither.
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
    the fine grid; see terms/nearby.py. A subclass of one of our priors that overrides `value` or
    `prox` inherits none of the three.
    """

    def coarsen(self, transfer: Transfer, ratio: float) -> "ProximableTerm":
        """Return g_H, on the grid that `transfer.R` maps to, weighted `ratio` times as much."""


def lipschitz(f: Differentiable) -> float:
    """Return L_f, which must be a positive number."""
    return number("the Lipschitz constant", f.lipschitz, above=0)


def has_value(g: object) -> bool:
    """Say whether g is a function with a value, and not a mere denoiser."""
    return getattr(g, "has_value", True)


def prox_steps(g: Proximable) -> ProxStep:
    """Return g's own `prox_steps()` if it has one, else its plain prox in the same form."""
    own = shortcut(g, "prox_steps")
    return own() if own else lambda x, tau: (g.prox(x, tau), None)


def hessian(f: Differentiable) -> Operator | None:
    """Return the Hessian of a quadratic f, if f offers it."""
    own = shortcut(f, "quadratic") and shortcut(f, "hessian_operator")
    H = own() if own else None
    return None if H is None else guarded_operator(H)


def guarded_term(term: Any) -> Any:
    """Return a term if it is ours, else a wrapper that is; see backend/foreign.py."""
    if not hasattr(term, "value"):
        raise ValueError(
            f"{type(term).__name__} has no value method: wrap a prox or a denoiser with as_prior"
        )
    return term if is_ours(term) else _Guarded(term)


class _Guarded:
    """A foreign f or g behind the border, with only those shortcuts that it defines itself."""

    def __init__(self, term: Any) -> None:
        self._term = term
        for name in ("quadratic", "hessian_operator", "envelope", "coarse_view"):
            setattr(self, name, shortcut(term, name))

    def __getattr__(self, name: str) -> Any:
        return getattr(vars(self).get("_term"), name)  # unpickling asks before there is a term

    @metered("value")
    def value(self, x: Array) -> float:
        return float(self._term.value(x.copy()))

    @metered("gradient")
    def gradient(self, x: Array) -> Array:
        return call(self._term.gradient, x, x.shape)

    @metered("prox")
    def prox(self, x: Array, tau: float) -> Array:
        return call(self._term.prox, x, x.shape, tau)

    def prox_steps(self) -> ProxStep:
        own = prox_steps(self._term)

        @metered("prox")
        def step(x: Array, tau: float) -> tuple[Array, float | None]:
            point, value = own(x.copy(), tau)
            return adopted(point, x.shape, x.dtype, self._term.prox), value

        return step
