"""When `fista`, `mmfista` and `nested_fista` have converged."""

from collections import deque

import numpy as np

from ..backend.checks import Array, number
from ..backend.threads import dot
from ..terms.least_squares import LeastSquares
from ..terms.protocols import Differentiable
from .iteration import Iteration

_CONFIRMATIONS = 10  # steps: enough for a start's quick transient to die and reveal a slow drift
_ROUNDING = 4  # machine epsilons of ||x||: a step that cannot be told from none
_FINE = 5e-5  # of the contrast: rounding below this may end a run, even if `tol` is smaller
_SLACK = 10  # tau may be this many times shorter than the curvature allows, as under a rough L_f
_FLAT = 1e-9  # of ||x||: the contrast that a flat answer is credited with


class StepRule:
    """The paper's rule, ||x_{k+1} - x_k|| <= epsilon, guarded against four false alarms.

    Epsilon is relative to the contrast ||x - mean(x)||, so that an offset does not loosen it.
    Short steps count only if they keep getting shorter: where a weak prior alone moves x, as
    in a hole, the steps are tiny from the start, but inertia makes them grow. And they
    count only if the type of x can resolve them, which float32 on a large offset cannot. Last,
    where f bends far less than L_f allows, as under Poisson noise, every step is short. So before
    it says yes, the rule measures the curvature, and judges the step that would suit that.
    """

    def __init__(self, tol: float) -> None:
        self._tol = number("tol", tol)
        self.doubt = ""
        self._size = np.inf  # at least ||x||, by the triangle inequality
        self._short_steps: deque[float] = deque(maxlen=_CONFIRMATIONS)

    def is_met(self, state: Iteration) -> bool:
        """Take note of the step just made, and say whether to stop."""
        if not (self._tol and state.k):
            return False
        step = state.movement
        self.doubt = ""
        resolution = _ROUNDING * float(np.finfo(state.x.dtype).eps)
        self._size += step
        short, rounding = False, 0.0
        if step <= max(self._tol, resolution) * self._size:  # else no pass over x is needed
            self._size = dot(state.x, state.x) ** 0.5
            rounding = resolution * self._size
            contrast = max(float(state.x.std()) * state.x.size**0.5, _FLAT * self._size)
            if rounding > max(self._tol, _FINE) * contrast:
                self.doubt = f"{state.x.dtype} cannot resolve the steps beside the offset of x"
                return False
            short = step <= self._tol * contrast
        if not (short or step <= rounding):
            self._short_steps.clear()
            return False
        self._short_steps.append(max(step, rounding))
        confirmed = len(self._short_steps) == _CONFIRMATIONS
        if not (confirmed and (step <= rounding or step <= min(self._short_steps))):
            return False
        if not isinstance(state.f, LeastSquares):  # whose L_f is the true curvature
            d = np.random.default_rng(0).standard_normal(state.x.shape)
            stretch = 1 / (_SLACK * state.tau * curvature(state.f, state.x, d, 4) or 1)
            if stretch * max(step, rounding) > max(self._tol * contrast, rounding):
                self._short_steps.clear()
                return False
        return True


def curvature(f: Differentiable, x: Array, d: Array, steps: int) -> float:
    """Return about the largest curvature of f at x, by power iteration from the direction d."""
    x, found = x.astype(float, copy=False), 0.0
    gradient, h = f.gradient(x), 1e-4 * (dot(x, x) ** 0.5 or 1.0)  # for a one-sided difference
    for _ in range(steps):
        d = (f.gradient(x + h / (dot(d, d) ** 0.5 or 1.0) * d) - gradient) / h
        found = max(found, dot(d, d) ** 0.5)
    return found
