"""The inertial forward-backward iteration, (5d) and (5e), that every grid runs."""

from collections import deque
from typing import Any, NamedTuple

import numpy as np

from ..backend.buffers import recycled
from ..backend.checks import Array
from ..backend.threads import chunked, dot, squared_distance
from ..backend.vectors import plus
from ..terms.protocols import Differentiable, Proximable, has_value, lipschitz, prox_steps

_FRESH = 100  # steps after which a value of f that is carried along is computed afresh
_LOOK = 10  # steps between attempts at a longer step, where the curvature of f varies
_LOOSEST = 1e20  # the most by which a step may exceed 1 / L_f: at a minimiser any step passes


class Point(NamedTuple):
    """An image and the gradient of f there. Neither array is ever written to."""

    image: Array
    gradient: Array


def inertia(k: int, a: float | None) -> float:
    """Return alpha_k = (k - 1) / (k + a), which meets the (AD) conditions; 0 without an a."""
    return 0.0 if a is None else max(k - 1, 0) / (k + a)


class Iteration:
    """The iterate x_k, the extrapolated point y_k, and the two steps that move them.

    Parameters
    ----------
    f, g
        The terms, ours or guarded.
    start : Point
        x_0, which is also y_0.
    tau : float
        The step.
    a : float or None
        See `inertia`.
    search : bool
        Find the step by backtracking, from 4 tau down to at most 0.99 / L_f. Where f bends far
        less than L_f allows, the step is lengthened first.
    """

    def __init__(
        self, f: Differentiable, g: Proximable, start: Point, tau: float, a: float | None,
        search: bool,
    ) -> None:  # fmt: skip
        self.f = f
        self.g = g
        self.k = 0
        self.x = start.image
        self.y = start
        self.tau = 4 * tau if search else tau
        self.movement = np.inf  # ||x_{k+1} - x_k||
        self._a = a
        self._search = search
        self._gradient_x: Any = start.gradient  # grad f(x_k), or None while it is not known
        self._shortest_tau = min(tau, 0.99 / lipschitz(f)) if search else tau
        self._prox = prox_steps(g)
        self._quadratic = getattr(f, "quadratic", False)
        self._last_F = np.inf  # for `_should_restart`
        self._known: deque[tuple[Array, float]] = deque(maxlen=3)  # for `_f`
        self._f_x: float | None = None  # f(x_k) and g(x_k), if a step has left them behind
        self._g_x: float | None = None
        self._carried = 0.0  # the sum of the changes that went into `_f_x`

    def forward_backward(self) -> None:
        """(5d)  x_{k+1} = prox_{tau g}(y - tau grad f(y))."""
        self._previous = Point(self.x, self._gradient_x)
        self._try(self.tau)
        if self._search and (self.k == 0 or not (self._quadratic or self.k % _LOOK)):
            while self.tau < _LOOSEST * self._shortest_tau and self._step_is_far_too_short():
                self._try(4 * self.tau)
        while self.tau > self._shortest_tau and not self._step_is_short_enough():
            self._try(max(0.8 * self.tau, self._shortest_tau))  # gently: tau seldom grows again

    def _try(self, tau: float) -> None:
        self.tau = tau
        self.x, self._g_x = self._prox(plus(self.y.image, -tau, self.y.gradient), tau)
        self._gradient_x = None

    def extrapolate(self, watched: bool = True) -> None:
        """(5e)  y_{k+1} = x_{k+1} + alpha_k (x_{k+1} - x_k), and the gradient there.

        An iteration that is not `watched`, as on a coarse grid, keeps no `movement` and no f(x).
        """
        if self._a and self._should_restart():
            self.k = 0
        alpha = inertia(self.k, self._a)
        self.k += 1
        if self._quadratic and (watched or self._search):
            self._extrapolate_by_linearity(alpha)
        else:
            x, old = self.x, self._previous.image
            y = plus(x, alpha, plus(x, -1.0, old), overwrite=True) if alpha else x
            if self._search and not np.isfinite(self._f(y)):  # outside the domain of f
                y = x
            self.y = Point(y, self.f.gradient(y))
            self.movement = squared_distance(x, old) ** 0.5 if watched else np.inf
            self._f_x = None
        del self._previous  # so that the next step can reuse its memory

    def tilt(self, f: Differentiable, gradient: Array) -> None:
        """Go on with an f that differs by a linear term, and has this gradient at y."""
        if self._gradient_x is not None:
            self._gradient_x = self._gradient_x + (gradient - self.y.gradient)
        self.f, self.y = f, Point(self.y.image, gradient)
        self._f_x, self._last_F = None, np.inf
        self._known.clear()

    def _should_restart(self) -> bool:
        """Growing inertia is safe only if the prox is that of some g, and if tau never grows."""
        if not has_value(self.g):  # does the step oppose the inertia?
            return dot(self.x - self.y.image, self.x - self._previous.image) < 0
        if self._quadratic or not self._search:
            return False
        last, self._last_F = self._last_F, self._f(self.x) + self.g.value(self.x)
        return self._last_F > last

    def objective(self, afresh: bool = False) -> float:
        """Return F(x_k)."""
        if self._g_x is None:
            self._g_x = self.g.value(self.x)
        return float(self.data_term(afresh) + self._g_x)

    def data_term(self, afresh: bool = False) -> float:
        """Return f(x_k). One that was carried along has the rounding of all its changes."""
        if self._f_x is None or afresh or self._carried > abs(self._f_x):
            self._f_x, self._carried = self.f.value(self.x), 0.0
        return self._f_x

    def _extrapolate_by_linearity(self, alpha: float) -> None:
        """Do (5e) for a quadratic f, where one gradient, at x_{k+1}, also gives f(x_{k+1}).

        The gradient is affine. With d = x_{k+1} - x_k and e = grad f(x_{k+1}) - grad f(x_k),

            y_{k+1} = x_{k+1} + alpha d,        grad f(y_{k+1}) = grad f(x_{k+1}) + alpha e,

        and the trapezoid rule is exact: f(x_{k+1}) - f(x_k) = <d, grad f(x_{k+1}) - e / 2>.
        """

        def on_chunk(
            x: Array, gradient: Array, old_x: Array, old_gradient: Array, y: Array, at_y: Array
        ) -> tuple[float, float]:
            d = np.subtract(x, old_x, out=y)
            e = np.subtract(gradient, old_gradient, out=at_y)
            sums = np.dot(d, d), np.dot(d, gradient) - np.dot(d, e) / 2
            y *= alpha
            y += x
            at_y *= alpha
            at_y += gradient
            return sums

        gradient = self._gradient()
        del self.y  # so that the new y can reuse its memory
        self.y = Point(*(recycled(self.x.shape, self.x.dtype) for _ in range(2)))
        moved, rise = chunked(on_chunk, self.x, gradient, *self._previous, *self.y)
        self.movement = moved**0.5
        self._f_x = self._f_x + rise if self._f_x is not None and self.k % _FRESH else None
        self._carried += abs(rise)

    def _f(self, x: Array) -> float:
        """Return f(x), for which the line search, the restart and (5e) ask at the same points."""
        for point, value in self._known:
            if point is x:
                return value
        self._known.append((x, self.f.value(x)))
        return self._known[-1][1]

    def _gradient(self) -> Array:
        """Return grad f(x), which the line search and (5e) may share."""
        if self._gradient_x is None:
            self._gradient_x = self.f.gradient(self.x)
        return self._gradient_x

    def _step_is_far_too_short(self) -> bool:
        """Say whether 4 tau is at most <d, e> / ||e||^2, where the gradient changes by e along d.

        That ratio is a local 1 / L_f. The parts of d = x - y along which f is flat do not raise it.
        """
        e = self._gradient() - self.y.gradient
        return 4 * self.tau * dot(e, e) <= abs(dot(self.x - self.y.image, e))

    def _step_is_short_enough(self) -> bool:
        """Test f(x) <= f(y) + <grad f(y), d> + ||d||^2 / (2 tau), where d = x - y.

        Near the minimiser the two values of f cancel to rounding. The gradients then decide: the
        excess of f over its tangent is <d, e> / 2 if f is quadratic, and at most <d, e> if not.
        """
        y, gradient_y = self.y
        d = self.x - y
        allowed = dot(d, d) / (2 * self.tau)
        if self._quadratic:
            return dot(d, self._gradient() - gradient_y) / 2 <= allowed
        excess = self._f(self.x) - self._f(y) - dot(gradient_y, d)
        if excess <= allowed or not np.isfinite(excess):
            return excess <= allowed
        return dot(d, self._gradient() - gradient_y) <= allowed
