"""The inertial forward-backward iteration that every solver and every level runs."""

from typing import NamedTuple

import numpy as np

from ..kernels.checks import Array
from ..kernels.threads import chunked, dot, squared_distance
from ..operators.transfer import Transfer
from ..terms.protocols import Differentiable, Proximable, prox_steps

_HALVINGS = 10  # a correction a thousand times too long is not worth rescuing
_FIRST_TRIAL = 4  # a line search starts from this many times the fixed step
_BACKTRACK = 0.8  # it never lengthens a step again, so it shortens it gently
_SAFE = 0.99  # of 1 / L: convergence needs tau < 1 / L, so the search may stop there


class Zero:
    """g = 0, which turns a forward-backward step into a gradient step."""

    def value(self, x: Array) -> float:
        return 0.0

    def prox(self, x: Array, tau: float) -> Array:
        return x


class Correction(NamedTuple):
    """The tau_bar of a coarse correction, 0 if it was skipped, and ||y_bar - y||."""

    tau_bar: float
    norm: float


class Iteration:
    """x_{k+1} = prox_{tau g}(y_k - tau grad f(y_k)), y_{k+1} = x_{k+1} + alpha_k (x_{k+1} - x_k).

    For a quadratic f, one gradient per step, taken at x_{k+1}, gives both grad f(y_{k+1}),
    by linearity, and f(x_{k+1}), by the trapezoid rule. y_k and its gradient are
    not stored, which spares memory traffic. No array that is handed out is ever written to.

    Parameters
    ----------
    tau : float
        The step; with `safe_tau`, the first step of a backtracking search that stops there.
    a : float or None
        The parameter of the (AD) conditions, or None for no inertia.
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
        self.f = f
        self.g = g
        self.tau = tau
        self._a = a
        self._safe_tau = tau if safe_tau is None else safe_tau
        self._quadratic = getattr(f, "quadratic", False)
        self._prox = prox_steps(g)
        self._k = 0
        self.x = x0
        self.gradient_x = self._gradient(x0)
        self._f_x: float | None = None
        self._g_x: float | None = None
        self._forward = np.empty(x0.shape, x0.dtype)  # y - tau grad f(y), if it is ready
        self._forward_ready = False
        self._place_y(self.x, self.gradient_x)
        self.movement = np.inf  # ||x_{k+1} - x_k||
        self.size = np.inf  # ||x_{k+1}||
        self.corrections: list[Correction] = []

    @property
    def y(self) -> Array:
        return self._ahead(*self._points)

    @property
    def gradient_y(self) -> Array:
        return self._ahead(*self._gradients)

    def objective(self) -> float:
        """Return F(x_k), from what the step left behind if possible."""
        if self._f_x is None:
            self._f_x = self.f.value(self.x)
        g_x = self.g.value(self.x) if self._g_x is None else self._g_x
        return float(self._f_x + g_x)

    def forward_backward(self) -> None:
        """Set x to prox_{tau g}(y - tau grad f(y)), shortening tau if there is a line search."""

        def descend(y: Array, gradient: Array, out: Array) -> None:
            np.multiply(gradient, -self.tau, out=out)
            out += y

        while True:
            if not self._forward_ready:
                chunked(descend, self.y, self.gradient_y, self._forward)
            x, g_x = self._prox(self._forward, self.tau)
            x = np.asarray(x, self.x.dtype)
            if np.may_share_memory(x, self._forward):
                x = x.copy()
            self._forward_ready = False
            gradient = self._gradient(x) if self._quadratic else None
            if self.tau <= self._safe_tau or self.tau * self._curvature(x, gradient) <= 1:
                break
            self.tau = max(_BACKTRACK * self.tau, self._safe_tau)
        self._step = (self.x, gradient)
        self.x = x
        self._g_x = g_x

    def extrapolate(self) -> None:
        """Set y to x_{k+1} + alpha_k (x_{k+1} - x_k), and measure the step just made."""
        alpha = 0.0 if self._a is None else max(self._k - 1, 0) / (self._k + self._a)
        previous, gradient = self._step
        del self._step

        def advance(x: Array, old: Array, g: Array, old_g: Array, out: Array) -> tuple[float, ...]:
            """Measure the step, and prepare the next y - tau grad f(y), in one pass."""
            d = x - old
            e = g - old_g
            rise = np.dot(d, g) - np.dot(d, e) / 2  # f(x) - f(old)
            sums = np.dot(d, d), np.dot(x, x), rise
            e *= -self.tau
            e += d
            e *= alpha
            np.multiply(g, -self.tau, out=d)
            e += d
            np.add(x, e, out=out)
            return sums

        self._alpha = alpha
        self._points = (self.x, previous if alpha else self.x)
        if gradient is None:
            moved = squared_distance(self.x, previous)
            size = dot(self.x, self.x)
            y = self.y
            self._place_y(y, self._gradient(y))
            self._f_x = None
        else:
            moved, size, rise = chunked(
                advance, self.x, previous, gradient, self.gradient_x, self._forward
            )
            self._forward_ready = True
            self._gradients = (gradient, self.gradient_x if alpha else gradient)
            self.gradient_x = gradient
            if self._f_x is not None:
                self._f_x += rise
        self.movement = moved**0.5
        self.size = size**0.5
        self._k += 1

    def move_y(self, transfer: Transfer, change: Array, tau_bar: float, safeguard: bool) -> None:
        """Move y by tau_bar P change.

        The safeguard halves tau_bar until F does not rise, and leaves y alone if that fails.
        """
        start = self.y
        direction = transfer.P(change)
        y = start + tau_bar * direction
        gradient = None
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
                self.corrections.append(Correction(tau_bar=0.0, norm=0.0))
                return
        self._place_y(y, self._gradient(y) if gradient is None else gradient)
        length = float(np.square(change).sum()) ** 0.5
        self.corrections.append(Correction(tau_bar, norm=tau_bar * transfer.eta * length))

    def anchor(self, objective: float) -> None:
        """Accept a known F(x_k) instead of evaluating it."""
        self._f_x = objective - self.g.value(self.x)

    def restart(self) -> None:
        """Start the inertia afresh."""
        self._k = 0

    def _gradient(self, x: Array) -> Array:
        return np.asarray(self.f.gradient(x), x.dtype)

    def _place_y(self, y: Array, gradient: Array) -> None:
        """In general y = new + alpha (new - old), and so for its gradient. Here alpha = 0."""
        self._points = (y, y)
        self._gradients = (gradient, gradient)
        self._alpha = 0.0
        self._forward_ready = False

    def _ahead(self, new: Array, old: Array) -> Array:
        return new + self._alpha * (new - old) if self._alpha else new

    def _curvature(self, x: Array, gradient: Array | None) -> float:
        """Return the L for which f(x) = f(y) + <grad f(y), x - y> + L ||x - y||^2 / 2."""

        def products(
            x: Array, g: Array, new: Array, old: Array, new_g: Array, old_g: Array
        ) -> tuple[float, float]:
            d = x - self._ahead(new, old)
            e = g - self._ahead(new_g, old_g)
            return np.dot(d, e), np.dot(d, d)

        if gradient is None:
            d = x - self.y
            excess = 2 * (self.f.value(x) - self.f.value(self.y) - dot(self.gradient_y, d))
            length = dot(d, d)
        else:
            excess, length = chunked(products, x, gradient, *self._points, *self._gradients)
        return excess / length if length else 0.0


def start(
    f: Differentiable, g: Proximable, x0: Array, tau: float, a: float | None, line_search: bool
) -> Iteration:
    """Return an iteration at x0, with the fixed step tau or a line search around it."""
    if line_search:
        return Iteration(f, g, x0, _FIRST_TRIAL * tau, a, safe_tau=min(tau, _SAFE / f.lipschitz))
    return Iteration(f, g, x0, tau, a)
