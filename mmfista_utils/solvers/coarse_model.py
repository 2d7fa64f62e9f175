"""The coarse model, equations (8) and (9) of the paper."""

from functools import cached_property

from ..backend.checks import Array, as_argument
from ..backend.foreign import shortcut
from ..backend.threads import dot
from ..backend.vectors import plus
from ..backend.work import metered
from ..terms.moreau import smoothed
from ..terms.nearby import prior_near
from ..terms.protocols import Proximable, guarded_term, hessian
from .hierarchy import Level
from .iteration import Point


class CoarseModel:
    """The smooth part of F_H, f_H + <v_H, .>, made coherent with the grid above at y.

    v_H = R gradient - (grad f_H + grad env g_H)(R y), which is equation (9) of the paper.
    The smoothed coarse model then has the gradient R gradient at R y, which is (11).
    `mmfista` builds one of these on each coarse grid of each V-cycle.

    Parameters
    ----------
    level
        One of the levels that `hierarchy` returns.
    y : ndarray
        The point on the grid above.
    gradient : ndarray
        The gradient of the smoothed objective above, at y. With `g_h`, that of f_h alone.
    gamma : float
        gamma_H.
    g_h, gamma_h : ProximableTerm, float, optional
        The prior above and its Moreau parameter. The model then adds the gradient of that envelope
        itself, which for wavelets takes no work on the grid above.

    Attributes
    ----------
    x0, gradient0, v : ndarray
        R y, R gradient and v_H.
    g, envelope
        g_H and its smoothed version. F_H is this term plus one of them.
    start, g_near_y
        x0 with this term's gradient there, and g_h as the safeguard sees it.
    """

    def __init__(
        self, level: Level, y: Array, gradient: Array, gamma: float = 1.1, *,
        g_h: Proximable | None = None, gamma_h: float = 1.0,
    ) -> None:  # fmt: skip
        f_H, R = level.problem.f, level.transfer.R
        self._f, self._hessian = guarded_term(f_H), hessian(f_H)
        self.quadratic = bool(shortcut(f_H, "quadratic"))
        self.lipschitz = f_H.lipschitz
        self.g = level.problem.g
        self.envelope = smoothed(self.g, gamma)

        # (5a)  x_{H,0} = R y
        y = as_argument(y)
        self.x0 = R(y)

        # (9)  v_H + grad f_H(x_{H,0}) = R grad f_h(y) + [R grad env g_h(y) - grad env g_H(x_{H,0})]
        self.gradient0 = R(as_argument(gradient, y.shape))
        self.g_near_y = prior_near(g_h, y, self.x0, level.transfer)
        bracket = self.g_near_y.envelope_mismatch(gamma_h, guarded_term(self.g), gamma)
        self.start = Point(self.x0, plus(self.gradient0, 1.0, bracket))

    @cached_property
    def v(self) -> Array:
        """v_H: the gradient that (9) asks for at x0, minus the one that f_H has."""
        return self.start.gradient - self._f.gradient(self.x0)

    def value(self, x: Array) -> float:
        """Return f_H(x) + <v_H, x>."""
        x = as_argument(x, self.x0.shape)
        return self._f.value(x) + dot(self.v, x)

    def gradient(self, x: Array) -> Array:
        """Return grad f_H(x) + v_H."""
        x = as_argument(x, self.x0.shape)
        return self._by_hessian(x) if self._hessian else self._f.gradient(x) + self.v

    @metered("gradient")
    def _by_hessian(self, x: Array) -> Array:
        """H (x - x0) plus the gradient at x0, which needs neither v_H nor the data."""
        change = self._hessian(plus(x, -1.0, self.x0))  # type: ignore[misc]
        return plus(self.start.gradient, 1.0, change, overwrite=True)
