"""Nested FISTA: FISTA on the coarsest grid that holds the next step, moving up when one does not.

If R is the low-pass filter of the prior's own wavelet and P = R^T, then P x_H has no finest
details, and on such images the problem is one of the same kind on a smaller grid:

    F(P x_H) = ||A P x_H - z||^2 / 2 + lam ||W_H x_H||_1.

This coarse model is exact, so it needs no v_H and no smoothing. The idea is multigrid's nested
iteration; for this problem see Vonesch and Unser, "A Fast Multilevel Algorithm for
Wavelet-Regularized Image Restoration", 2009. It is not the paper's. Level 0 is the finest grid.
"""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

from ..backend.checks import Array
from ..backend.foreign import is_ours
from ..backend.stopwatch import Stopwatch
from ..backend.threads import dot
from ..operators.kronecker import Kronecker
from ..operators.wavelet import Wavelet, prolonged
from ..terms.least_squares import LeastSquares, Prolonged
from ..terms.problem import Problem
from ..terms.protocols import guarded_term, lipschitz
from ..terms.wavelet_l1 import WaveletL1
from .iteration import Iteration, Point
from .monitor import Iterate, Log
from .settings import Settings
from .stopping import StepRule


def nested_iterates(
    problem: Problem, x0: Array, settings: Settings, tol: float, log: Log
) -> Iterator[Iterate]:
    """Yield x_0, x_1, ... for as long as the caller asks."""
    F0, rule = problem.objective(x0), StepRule(tol)
    yield Iterate(lambda: x0, lambda afresh: F0, converged=False)
    stopwatch = Stopwatch()
    grids = Grids(problem, settings)
    log.setup_time, _ = stopwatch.read()

    # x_1. Start from R^l x_0, which drops x_0's details, on the coarsest grid where one step makes
    # up for that. A start that is already good therefore stays on the finest grid.
    starts = list(itertools.accumulate(grids.R, lambda x, R: R(x), initial=x0))
    for level in reversed(range(len(starts))):
        state = grids.fista(level, starts.pop())
        state.forward_backward()
        state.extrapolate()
        if level == 0 or state.objective() < F0:
            break

    look_up_at, look_at_finest_at = 1.0, 64
    for k in itertools.count(1):
        settled = rule.is_met(state)
        image = partial(prolonged, state.x, grids.R[:level])
        yield Iterate(image, state.objective, settled and level == 0, rule.doubt)

        # A look at a finer grid costs a step there, so the looks become ever rarer. Most are at
        # the next grid. A few are at the finest, which may want details that the others do not.
        wanted = level
        if settled:
            wanted = 0  # only the fine problem's own test ends the run
        elif level and k == look_at_finest_at:
            wanted = grids.coarsest_for_the_step(state, level, seen_from=0)
            look_at_finest_at *= 4
        elif level and k >= look_up_at:
            wanted = grids.coarsest_for_the_step(state, level, seen_from=level - 1)
            look_up_at = 1.3 * k
        if wanted < level:  # x_k, y_k and k go along, and with them the inertia
            x, y = (prolonged(u, grids.R[wanted:level]) for u in (state.x, state.y.image))
            state, level, rule = grids.fista(wanted, x, y, k), wanted, StepRule(tol)

        state.forward_backward()
        log.arrived()
        state.extrapolate()


class Grids:
    """The terms f[l](x) = f(P^l x) and g[l](x) = g(P^l x), and R[l] from level l to l + 1.

    If a problem has no such restriction, or none that is cheaper, there is only level 0.
    """

    def __init__(self, problem: Problem, settings: Settings) -> None:
        f, g = guarded_term(problem.f), guarded_term(problem.g)
        self.f: list[Any] = [f]
        self.g: list[Any] = [g]
        self.R: list[Kronecker] = []
        self._settings = settings
        self._tau = settings.step / lipschitz(f)  # P keeps lengths, so L_f serves every grid
        if isinstance(f, LeastSquares) and isinstance(f.A, Kronecker) and is_ours(f.A):
            if isinstance(g, WaveletL1) and isinstance(g.W, Wavelet) and is_ours(g.W):
                self.R = g.W.restrictions[: settings.levels - 1]
        for R in self.R:
            self.f.append(Prolonged(self.f[-1], R))
            self.g.append(WaveletL1(self.g[-1].W.coarser(), g.lam))

    def fista(self, level: int, x: Array, y: Array | None = None, k: int = 0) -> Iteration:
        """Return FISTA on a grid, at x_k and y_k."""
        f, g, settings = self.f[level], self.g[level], self._settings
        start = Point(x, f.gradient(x))
        state = Iteration(f, g, start, self._tau, settings.a, settings.searches("fine"))
        state.k = k
        if y is not None:
            state.y = Point(y, f.gradient(y))
        return state

    def coarsest_for_the_step(self, state: Iteration, level: int, seen_from: int) -> int:
        """Return the coarsest grid, down to `level`, that holds most of a finer grid's next step.

        The step is d = prox_{tau g}(y - tau grad f(y)) - y. A grid holds most of it if
        ||R d||^2 >= ||d||^2 / 2, which is ||R d|| >= ||d - P R d||.
        """
        y = prolonged(state.y.image, self.R[seen_from:level])
        d = self.g[seen_from].prox(y - self._tau * self.f[seen_from].gradient(y), self._tau) - y
        half = dot(d, d) / 2
        for finer in range(seen_from, level):
            d = self.R[finer](d)
            if dot(d, d) < half:
                return finer
        return level
