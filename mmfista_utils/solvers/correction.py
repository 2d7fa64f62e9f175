"""The last line of a V-cycle, (5c), and the safeguard on its step tau_bar."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..backend.checks import Array
from ..backend.threads import chunked, dot
from ..backend.vectors import plus
from ..terms.protocols import Differentiable, Proximable
from .hierarchy import Level
from .iteration import Point

Along = Callable[[float], float]  # a function of t, at y + t P d


class Correction(NamedTuple):
    """The corrected point, the step that was taken (0 for none), and ||y_bar - y||."""

    y_bar: Point
    tau_bar: float
    norm: float


def correct(
    f: Differentiable, g: Proximable, y: Point, level: Level, d: Array, tau_bar: float,
    g_along: Along | None,
) -> Correction:  # fmt: skip
    """(5c)  y_bar = y + tau_bar P d, where d = x_{H,m} - x_{H,0}.

    `g_along(t)` is g(y + t P d), up to a constant. If it is given, tau_bar is halved until F does
    not rise, as in the authors' own code. Under a constraint F is infinite at y or y_bar, which
    tells nothing: the step that follows restores the constraint. F is then judged after that step.
    """
    Pd = level.transfer.P(d)
    # A quadratic f with the Hessian H has grad f(y + t P d) = grad f(y) + t H P d. Where H P is
    # known as one operator, that is cheaper than a new gradient on the fine grid.
    HPd = None
    if level.hessian_times_P is not None:
        HPd = level.hessian_times_P(d)
    elif getattr(f, "quadratic", False):
        HPd = f.gradient(y.image + Pd) - y.gradient

    def moved(t: float, overwrite: bool = False) -> Point:
        x = plus(y.image, t, Pd, overwrite)
        return Point(x, f.gradient(x) if HPd is None else plus(y.gradient, t, HPd, overwrite))

    if g_along is not None:
        f_along, g_along = _f_along(f, y, Pd, HPd), cache(g_along)
        if np.isinf(g_along(0.0)) or np.isinf(g_along(tau_bar)):
            tau_bar = _halved(tau_bar, lambda t: _after_a_step(f, g, moved(t)))
        else:
            tau_bar = _halved(tau_bar, lambda t: f_along(t) + g_along(t))
    if tau_bar == 0:
        return Correction(y, 0.0, 0.0)
    norm = tau_bar * dot(Pd, Pd) ** 0.5
    return Correction(moved(tau_bar, overwrite=True), tau_bar, norm)


def _f_along(f: Differentiable, y: Point, Pd: Array, HPd: Array | None) -> Along:
    """Return t -> f(y + t P d), up to a constant. For a quadratic f it is a parabola."""
    if HPd is None:
        return lambda t: f.value(plus(y.image, t, Pd))
    slope, curvature = chunked(lambda d, g, Hd: (d @ g, d @ Hd), Pd, y.gradient, HPd)
    return lambda t: t * slope + t**2 / 2 * curvature


def _after_a_step(f: Differentiable, g: Proximable, y: Point) -> float:
    """Return F one forward-backward step from y; NaN if f is infinite at y, and so has no slope."""
    if not (getattr(f, "quadratic", False) or np.isfinite(f.value(y.image))):
        return np.nan
    x = g.prox(plus(y.image, -1 / f.lipschitz, y.gradient), 1 / f.lipschitz)
    return f.value(x) + g.value(x)


def _halved(tau_bar: float, F_along: Along) -> float:
    """Return the first of tau_bar, tau_bar / 2, ... at which F does not rise, or else 0."""
    before = F_along(0.0)
    for _ in range(10):  # a correction a thousand times too long is not worth rescuing
        if F_along(tau_bar) <= before:
            return tau_bar
        tau_bar /= 2
    return 0.0
