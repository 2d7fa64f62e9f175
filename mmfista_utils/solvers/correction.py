"""The last line of a V-cycle, y_bar = y + tau_bar P d, and our safeguard on it."""

from collections.abc import Callable

import numpy as np

from ..kernels.checks import Array
from ..kernels.threads import chunked, dot
from ..terms.nearby import NearbyPrior
from .hierarchy import Level
from .iteration import Iteration

_HALVINGS = 10  # a correction a thousand times too long is not worth rescuing


class Correction:
    """The line y + t P d, along which a coarse change d may move an iteration's y."""

    def __init__(self, fine: Iteration, level: Level, change: Array) -> None:
        self._fine = fine
        self._change = change
        self._eta = level.transfer.eta
        self._direction = level.transfer.P(change)
        # For a quadratic f with Hessian H, grad f(y + t P d) = grad f(y) + t H P d.
        self._bend: Array | None = None
        if level.hessian_times_P is not None:
            self._bend = np.ascontiguousarray(level.hessian_times_P(change), change.dtype)
        elif getattr(fine.f, "quadratic", False):
            moved = fine.f.gradient(fine.y + self._direction)
            self._bend = np.subtract(moved, fine.gradient_y, dtype=change.dtype, order="C")

    def safe_step(self, tau_bar: float, g: NearbyPrior) -> float:
        """Halve tau_bar until F does not rise; return 0 if that fails."""
        f_at = self._f_along_the_line()
        g_at = g.along(self._change, self._fine.smoothing)
        before = f_at(0.0) + g_at(0.0)
        for _ in range(_HALVINGS):
            if f_at(tau_bar) + g_at(tau_bar) <= before:
                return tau_bar
            tau_bar /= 2
        return 0.0

    def apply(self, tau_bar: float) -> None:
        """Move y by tau_bar P d. This uses the correction up."""
        if tau_bar:
            self._fine.move_y(tau_bar, self._direction, self._bend)
        self._fine.tau_bars.append(tau_bar)
        length = self._eta * dot(self._change, self._change) ** 0.5  # R^T keeps lengths
        self._fine.correction_norms.append(tau_bar * length)

    def _f_along_the_line(self) -> Callable[[float], float]:
        """Return t -> f(y + t P d), up to a constant."""
        fine = self._fine
        if self._bend is None:
            return lambda t: fine.f.value(fine.y + t * self._direction)

        def products(direction: Array, gradient: Array, bend: Array) -> tuple[float, float]:
            return np.dot(direction, gradient), np.dot(direction, bend)

        slope, curvature = chunked(products, self._direction, fine.gradient_y, self._bend)
        return lambda t: t * slope + t**2 / 2 * curvature
