"""The inertial forward-backward iteration, (5d) and (5e), that every grid runs."""

from typing import Any, NamedTuple

import numpy as np

from ..backend.buffers import recycled
from ..backend.checks import Array
from ..backend.threads import chunked, dot, squared_distance
from ..backend.vectors import plus
from ..terms.protocols import Differentiable, Proximable, lipschitz, prox_steps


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
        Find the step by backtracking, from 4 tau down to at most 0.99 / L_f.
    """

    def __init__(
        self,
        f: Differentiable,
        g: Proximable,
        start: Point,
        tau: float,
        a: float | None,
        search: bool = False,
    ) -> None:
        self.f = f
        self.g = g
        self.k = 0
        self.x = start.image
        self.y = start
        self.tau = 4 * tau if search else tau
        self.movement = np.inf  # ||x_{k+1} - x_k||
        self._a = a
        self._gradient_x: Any = start.gradient  # grad f(x_k), or None while it is not known
        self._shortest_tau = min(tau, 0.99 / lipschitz(f)) if search else tau
        self._prox = prox_steps(g)
        self._quadratic = getattr(f, "quadratic", False)
        self._f_x: float | None = None  # f(x_k) and g(x_k), if a step has left them behind
        self._g_x: float | None = None

    def forward_backward(self) -> None:
        """(5d)  x_{k+1} = prox_{tau g}(y - tau grad f(y))."""
        self._previous = Point(self.x, self._gradient_x)
        while True:
            forward = plus(self.y.image, -self.tau, self.y.gradient)
            self.x, self._g_x = self._prox(forward, self.tau)
            self._gradient_x = None
            if self.tau <= self._shortest_tau or self._step_is_short_enough():
                return
            self.tau = max(0.8 * self.tau, self._shortest_tau)  # gently: tau never grows again

    def extrapolate(self) -> None:
        """(5e)  y_{k+1} = x_{k+1} + alpha_k (x_{k+1} - x_k), and the gradient there."""
        alpha = inertia(self.k, self._a)
        self.k += 1
        if self._quadratic:
            self._extrapolate_by_linearity(alpha)
        else:
            y = plus(self.x, alpha, self.x - self._previous.image) if alpha else self.x
            self.y = Point(y, self.f.gradient(y))
            self.movement = squared_distance(self.x, self._previous.image) ** 0.5
            self._f_x = None
        del self._previous  # so that the next step can reuse its memory

    def objective(self) -> float:
        """Return F(x_k)."""
        if self._f_x is None:
            self._f_x = self.f.value(self.x)
        if self._g_x is None:
            self._g_x = self.g.value(self.x)
        return float(self._f_x + self._g_x)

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

        if self._gradient_x is None:
            self._gradient_x = self.f.gradient(self.x)
        del self.y  # so that the new y can reuse its memory
        self.y = Point(*(recycled(self.x.shape, self.x.dtype) for _ in range(2)))
        moved, rise = chunked(on_chunk, self.x, self._gradient_x, *self._previous, *self.y)
        self.movement = moved**0.5
        if self._f_x is not None:
            self._f_x += rise

    def _step_is_short_enough(self) -> bool:
        """Test f(x) <= f(y) + <grad f(y), d> + ||d||^2 / (2 tau), where d = x - y."""
        y, gradient_y = self.y
        d = self.x - y
        if self._quadratic:  # the same number without cancellation, and (5e) needs this gradient
            self._gradient_x = self.f.gradient(self.x)
            excess = dot(d, self._gradient_x - gradient_y) / 2
        else:
            excess = self.f.value(self.x) - self.f.value(y) - dot(gradient_y, d)
        return 2 * self.tau * excess <= dot(d, d)
