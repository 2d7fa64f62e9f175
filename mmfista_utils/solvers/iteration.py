"""The inertial forward-backward iteration that every solver and every level runs."""

import numpy as np

from ..kernels.buffers import recycled
from ..kernels.checks import Array
from ..kernels.threads import chunked, dot, squared_distance
from ..terms.moreau import smoothed
from ..terms.protocols import Differentiable, Proximable, prox_steps

_FIRST_TRIAL = 4  # a line search starts from this many times the fixed step
_BACKTRACK = 0.8  # it never lengthens a step again, so it shortens it gently
_SAFE = 0.99  # of 1 / L: convergence needs tau < 1 / L, so the search may stop there


class Iteration:
    """x_{k+1} = prox_{tau g}(y_k - tau grad f(y_k)), y_{k+1} = x_{k+1} + alpha_k (x_{k+1} - x_k).

    For a quadratic f, one gradient per step, taken at x_{k+1}, gives both grad f(y_{k+1}),
    by linearity, and f(x_{k+1}), by the trapezoid rule. y_k and its gradient are
    stored only if asked for, which spares memory traffic.
    No array that is handed out is ever written to.

    Parameters
    ----------
    tau : float
        The step; with `safe_tau`, the first step of a backtracking search that stops there.
    a : float or None
        The parameter of the (AD) conditions, or None for no inertia.
    measured : bool
        Keep track of F and of the length of each step, which a coarse grid does not need.
    """

    smoothing: float | None = None  # the gamma with which g enters F, if it is smoothed

    def __init__(
        self,
        f: Differentiable,
        g: Proximable,
        x0: Array,
        tau: float,
        a: float | None,
        safe_tau: float | None = None,
        measured: bool = True,
    ) -> None:
        self.f = f
        self.g = g
        self.tau = tau
        self._a = a
        self._safe_tau = tau if safe_tau is None else safe_tau
        self._quadratic = getattr(f, "quadratic", False)
        self._measured = measured
        self._prox = prox_steps(g)
        self._k = 0
        self.x = x0
        self.gradient_x = self._gradient(x0)
        self._f_x: float | None = None
        self._g_x: float | None = None
        self._forward = recycled(x0.shape, x0.dtype)  # y - tau grad f(y), if it is ready
        self._forward_ready = False
        self._place_y(self.x, self.gradient_x)
        self.movement = np.inf  # ||x_{k+1} - x_k||
        self.size = np.inf  # ||x_{k+1}||
        self.tau_bars: list[float] = []  # of each coarse correction; 0 if it was skipped
        self.correction_norms: list[float] = []  # ||y_bar - y||

    @property
    def y(self) -> Array:
        self._store_y()
        return self._points[0]

    @property
    def gradient_y(self) -> Array:
        self._store_y()
        return self._gradients[0]

    def objective(self) -> float:
        """Return F(x_k), from what the step left behind if possible."""
        if self._f_x is None:
            self._f_x = self.f.value(self.x)
        g_x = self.g.value(self.x) if self._g_x is None else self._g_x
        return float(self._f_x + g_x)

    def search_steps(self) -> None:
        """Find each step by backtracking, from a longer one than the fixed step."""
        self._safe_tau = min(self.tau, _SAFE / self._lipschitz())
        self.tau *= _FIRST_TRIAL
        self._measured = True  # the search reads the gradients that measuring keeps

    def forward_backward(self) -> None:
        """Set x to prox_{tau g}(y - tau grad f(y)), shortening tau if there is a line search."""
        while True:
            if not self._forward_ready:
                chunked(self._descend, self.y, self.gradient_y, self._forward)
            x, g_x = self._backward()
            self._forward_ready = False
            gradient = None
            if self.tau <= self._safe_tau:
                break
            if self._quadratic:
                gradient = self._gradient(x)
            if self.tau * self._curvature(x, gradient) <= 1:
                break
            self.tau = max(_BACKTRACK * self.tau, self._safe_tau)
        self._step = (self.x, gradient)
        self.x = x
        self._g_x = g_x

    def extrapolate(self) -> None:
        """Set y to x_{k+1} + alpha_k (x_{k+1} - x_k)."""
        self._alpha = 0.0 if self._a is None else max(self._k - 1, 0) / (self._k + self._a)
        self._k += 1
        previous, gradient = self._step
        del self._step
        self._points = (self.x, previous if self._alpha else self.x)
        if self._quadratic and self._measured:
            self._advance(previous, self._gradient(self.x) if gradient is None else gradient)
            return
        if self._measured:
            self.movement = squared_distance(self.x, previous) ** 0.5
            self.size = dot(self.x, self.x) ** 0.5
        y = self._combined(*self._points)
        self._place_y(y, self._gradient(y))
        self._f_x = None

    def _advance(self, previous: Array, gradient: Array) -> None:
        """Given grad f(x), measure the step and prepare the next y - tau grad f(y), in one pass."""

        def fused(x: Array, old: Array, g: Array, old_g: Array, out: Array) -> tuple[float, ...]:
            d = x - old
            e = g - old_g
            rise = np.dot(d, g) - np.dot(d, e) / 2  # f(x) - f(old)
            sums = np.dot(d, d), np.dot(x, x), rise
            e *= -self.tau
            e += d
            e *= self._alpha
            np.multiply(g, -self.tau, out=d)
            e += d
            np.add(x, e, out=out)
            return sums

        moved, size, rise = chunked(
            fused, self.x, previous, gradient, self.gradient_x, self._forward
        )
        self._forward_ready = True
        self._gradients = (gradient, self.gradient_x if self._alpha else gradient)
        self.gradient_x = gradient
        if self._f_x is not None:
            self._f_x += rise
        self.movement = moved**0.5
        self.size = size**0.5

    def move_y(self, t: float, direction: Array, bend: Array | None) -> None:
        """Move y by t * direction, and grad f(y) by t * bend if that is known. Both are used up."""

        def move(y: Array, direction: Array, gradient: Array, bend: Array, out: Array) -> None:
            if t != 1:
                direction *= t
                bend *= t
            direction += y
            bend += gradient
            self._descend(direction, bend, out)

        if bend is None:
            y = self.y + t * direction
            self._place_y(y, self._gradient(y))
        else:
            chunked(move, self.y, direction, self.gradient_y, bend, self._forward)
            self._place_y(direction, bend)
            self._forward_ready = True

    def _lipschitz(self) -> float:
        return self.f.lipschitz

    def _descend(self, y: Array, gradient: Array, out: Array) -> None:
        np.multiply(gradient, -self.tau, out=out)
        out += y

    def _backward(self) -> tuple[Array, float | None]:
        """Return the next x, and g there if that comes free."""
        x, g_x = self._prox(self._forward, self.tau)
        x = np.asarray(x, self.x.dtype)
        if np.may_share_memory(x, self._forward):
            x = x.copy()
        return x, g_x

    def _gradient(self, x: Array) -> Array:
        return np.asarray(self.f.gradient(x), x.dtype)

    def _place_y(self, y: Array, gradient: Array) -> None:
        """In general y = new + alpha (new - old), and so for its gradient. Here alpha = 0."""
        self._points = (y, y)
        self._gradients = (gradient, gradient)
        self._alpha = 0.0
        self._forward_ready = False

    def _store_y(self) -> None:
        if self._alpha:
            self._place_y(self._combined(*self._points), self._combined(*self._gradients))

    def _combined(self, new: Array, old: Array) -> Array:
        """Return `_ahead(new, old)`, reading whole arrays once."""

        def combine(new: Array, old: Array, out: Array) -> None:
            np.subtract(new, old, out=out)
            out *= self._alpha
            out += new

        if not self._alpha:
            return new
        ahead = recycled(new.shape, new.dtype)
        chunked(combine, new, old, ahead)
        return ahead

    def _ahead(self, new: Array, old: Array) -> Array:
        return new + self._alpha * (new - old) if self._alpha else new

    def _curvature(self, x: Array, gradient: Array | None) -> float:
        """Return the curvature of f between y and x; `gradient` is at x, for a quadratic f."""

        def products(
            x: Array, g: Array, new: Array, old: Array, new_g: Array, old_g: Array
        ) -> tuple[float, float]:
            d = x - self._ahead(new, old)
            e = g - self._ahead(new_g, old_g)
            return np.dot(d, e), np.dot(d, d)

        if gradient is None:
            return _secant_curvature(self.f, self.y, self.gradient_y, x)
        excess, length = chunked(products, x, gradient, *self._points, *self._gradients)
        return excess / length if length else 0.0


class SmoothedIteration(Iteration):
    """Gradient descent on f + env g, with the Moreau parameter gamma."""

    def __init__(
        self, f: Differentiable, g: Proximable, x0: Array, tau: float, gamma: float
    ) -> None:
        super().__init__(f, g, x0, tau, a=None, measured=False)
        self.smoothing = gamma
        self._envelope = smoothed(g, gamma)

    def _lipschitz(self) -> float:
        return self.f.lipschitz + self._envelope.lipschitz

    def _backward(self) -> tuple[Array, None]:
        self._envelope_gradient = self._envelope.gradient(self.y)
        x = recycled(self.x.shape, self.x.dtype)
        chunked(self._descend, self._forward, self._envelope_gradient, x)
        return x, None

    def _curvature(self, x: Array, gradient: Array | None) -> float:
        own = _secant_curvature(self._envelope, self.y, self._envelope_gradient, x)
        return super()._curvature(x, gradient) + own


def _secant_curvature(f: Differentiable, y: Array, gradient: Array, x: Array) -> float:
    """Return the L for which f(x) = f(y) + <gradient, x - y> + L ||x - y||^2 / 2."""
    d = x - y
    excess = 2 * (f.value(x) - f.value(y) - dot(gradient, d))
    length = dot(d, d)
    return excess / length if length else 0.0
