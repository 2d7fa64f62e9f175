"""The inertial forward-backward iteration that every solver and every level runs."""

import numpy as np

from ._checks import Array
from ._functions import Differentiable, Proximable, ProxStep
from ._threads import chunked, dot

_HALVINGS = 10  # a correction a thousand times too long is not worth rescuing


class Zero:
    """g = 0, which turns a forward-backward step into a gradient step."""

    def value(self, x: Array) -> float:
        return 0.0

    def prox(self, x: Array, tau: float) -> Array:
        return x


class Iteration:
    """x_{k+1} = prox_{tau g}(y_k - tau grad f(y_k)), y_{k+1} = x_{k+1} + alpha_k (x_{k+1} - x_k).

    For a quadratic f, one gradient per step, taken at x_{k+1}, gives both grad f(y_{k+1}),
    by linearity, and f(x_{k+1}), by the trapezoid rule. y_k and its gradient are
    not stored, which spares memory traffic. No array that is handed out is ever written to.

    Parameters
    ----------
    tau : the step; with `safe_tau`, the first step of a backtracking search that stops there.
    a : the (AD) parameter, or None for no inertia.
    """

    def __init__(
        self,
        f: Differentiable,
        g: Proximable,
        x0: Array,
        tau: float,
        a: float | None,
        safe_tau: float | None = None,
    ) -> None:
        self.f, self.g, self.tau, self._a = f, g, tau, a
        self._safe_tau = tau if safe_tau is None else safe_tau
        self._quadratic = getattr(f, "quadratic", False)
        self._prox: ProxStep = (
            g.prox_steps() if hasattr(g, "prox_steps") else lambda x, tau: (g.prox(x, tau), None)
        )
        self.x, self.gradient_x = x0, self._gradient(x0)
        self._forward = np.empty(x0.shape, x0.dtype)
        self._place_y(self.x, self.gradient_x)
        self._f_x: float | None = None
        self._g_x: float | None = None
        self._k = 0
        self.movement = self.size = np.inf  # ||x_{k+1} - x_k|| and ||x_{k+1}||

    def _gradient(self, x: Array) -> Array:
        return np.asarray(self.f.gradient(x), x.dtype)

    def _place_y(self, y: Array, gradient: Array) -> None:
        """In general y = new + alpha (new - old), and so for its gradient. Here alpha = 0."""
        self._points, self._gradients, self._alpha = (y, y), (gradient, gradient), 0.0
        self._forward_ready = False

    def _ahead(self, new: Array, old: Array) -> Array:
        return new + self._alpha * (new - old) if self._alpha else new

    @property
    def y(self) -> Array:
        return self._ahead(*self._points)

    @property
    def gradient_y(self) -> Array:
        return self._ahead(*self._gradients)

    @property
    def objective(self) -> float:
        """F(x_k), from what the step left behind if possible."""
        if self._f_x is None:
            self._f_x = self.f.value(self.x)
        return float(self._f_x + (self.g.value(self.x) if self._g_x is None else self._g_x))

    def step(self) -> None:
        k = self._k
        alpha = 0.0 if self._a is None else max(k - 1, 0) / (k + self._a)
        x, g_x, gradient = self._forward_backward()

        def norms(x: Array, old: Array) -> tuple[float, float]:
            return np.dot(d := x - old, d), np.dot(x, x)

        def advance(x: Array, old: Array, g: Array, old_g: Array, out: Array) -> tuple[float, ...]:
            """Measure the step just made, and prepare the next y - tau grad f(y)."""
            d, e = x - old, g - old_g
            sums = np.dot(d, d), np.dot(x, x), np.dot(d, g) - np.dot(d, e) / 2
            e *= -self.tau
            e += d
            e *= alpha
            np.multiply(g, -self.tau, out=d)
            e += d
            np.add(x, e, out=out)
            return sums

        self._points, self._alpha = (x, self.x if alpha else x), alpha
        if gradient is None:
            moved, size = chunked(norms, x, self.x)
            self._place_y(y := self.y, self._gradient(y))
            self._f_x = None
        else:
            moved, size, rise = chunked(
                advance, x, self.x, gradient, self.gradient_x, self._forward
            )
            self._gradients = gradient, self.gradient_x if alpha else gradient
            self.gradient_x, self._f_x = gradient, None if self._f_x is None else self._f_x + rise
            self._forward_ready = True
        self.x, self._g_x, self._k = x, g_x, k + 1
        self.movement, self.size = moved**0.5, size**0.5

    def _forward_backward(self) -> tuple[Array, float | None, Array | None]:
        def descend(y: Array, gradient: Array, out: Array) -> None:
            np.multiply(gradient, -self.tau, out=out)
            out += y

        while True:
            if not self._forward_ready:
                chunked(descend, self.y, self.gradient_y, self._forward)
            x, g_x = self._prox(self._forward, self.tau)
            x = np.array(x, self.x.dtype, copy=np.may_share_memory(x, self._forward) or None)
            self._forward_ready = False
            gradient = self._gradient(x) if self._quadratic else None
            if self.tau <= self._safe_tau or self.tau * self._curvature(x, gradient) <= 1:
                return x, g_x, gradient
            self.tau = max(0.8 * self.tau, self._safe_tau)

    def _curvature(self, x: Array, gradient: Array | None) -> float:
        """Return the L for which f(x) = f(y) + <grad f(y), x - y> + L ||x - y||^2 / 2."""

        def products(x: Array, g: Array, *pairs: Array) -> tuple[float, float]:
            d = x - self._ahead(*pairs[:2])
            return np.dot(d, g - self._ahead(*pairs[2:])), np.dot(d, d)

        if gradient is None:
            d = x - self.y
            excess = 2 * (self.f.value(x) - self.f.value(self.y) - dot(self.gradient_y, d))
            length = dot(d, d)
        else:
            excess, length = chunked(products, x, gradient, *self._points, *self._gradients)
        return excess / length if length else 0.0

    def anchor(self, objective: float) -> None:
        """Accept a known F(x_k) instead of evaluating it."""
        self._f_x = objective - self.g.value(self.x)

    def restart(self) -> None:
        """Start the inertia afresh."""
        self._k = 0

    def correct(self, direction: Array, tau_bar: float, safeguard: bool) -> float:
        """Move y by tau_bar * direction and return the tau_bar used.

        The safeguard halves tau_bar until F does not rise, and returns 0 if that fails.
        """
        start, slope = self.y, 0.0
        y, gradient = start + tau_bar * direction, None
        if safeguard:
            known = self._g_x if start is self.x else None
            before = self.g.value(start) if known is None else known
            if self._quadratic:  # only the change in f matters
                slope = dot(direction, self.gradient_y)
            else:
                before += self.f.value(start)
            for _ in range(_HALVINGS):
                g_y = self.g.value(y)
                if self._quadratic:
                    gradient = self._gradient(y)
                    f_y = tau_bar / 2 * (slope + dot(direction, gradient))
                else:
                    f_y = self.f.value(y)
                if f_y + g_y <= before:
                    break
                tau_bar /= 2
                y = start + tau_bar * direction
            else:
                return 0.0
        self._place_y(y, self._gradient(y) if gradient is None else gradient)
        return tau_bar
