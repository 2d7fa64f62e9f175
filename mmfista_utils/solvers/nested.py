"""Nested FISTA: FISTA on the coarsest grid that holds the next step, moving up when one does not.

At ever rarer *looks* it works out the step that a finer grid would take from the same point. If
its own step is nearer to that than no step would be, it stays, and renews its shift; see grids.py.
The idea is multigrid's nested iteration; for wavelets see Vonesch and Unser, "A Fast Multilevel
Algorithm for Wavelet-Regularized Image Restoration", 2009. It is not the paper's.
"""

import itertools
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from ..backend.checks import Array
from ..backend.stopwatch import Stopwatch
from ..backend.threads import dot
from ..backend.vectors import plus
from ..operators.wavelet import prolonged
from ..terms.problem import Problem
from ..terms.protocols import lipschitz, prox_steps
from .grids import Grids, Shifted
from .iteration import Iteration, Point
from .monitor import Iterate, Log
from .settings import Settings
from .stopping import StepRule


def nested_iterates(
    problem: Problem, x0: Array, settings: Settings, tol: float, log: Log
) -> Iterator[Iterate]:
    """Yield x_0, x_1, ... for as long as the caller asks."""
    rule, stopwatch = StepRule(tol), Stopwatch()
    grids = Grids(problem, x0.shape, settings.levels)
    log.setup_time, _ = stopwatch.read()
    shapes = [x0.shape[: problem.ndim], *(R.shape_out for R in grids.R)]
    log.steps, log.why = dict.fromkeys(shapes, 0), grids.why
    F0 = problem.objective(x0) if grids.R else np.nan  # it decides where to start
    yield Iterate(lambda: x0, lambda afresh: F0 if grids.R else problem.objective(x0), False)
    run = _Run(grids, settings, x0, F0)
    if grids.R and not run.level:
        log.why = "x0 has details that are worth more than a step on a coarser grid"

    # A look costs a step on the finer grid, which is four or more of our own. Most looks are at the
    # next grid. A few are at the finest, which may want details that the others do not, and which
    # alone has the true f. With inexact terms a look also needs their coarse steps, and is rarer.
    next_at, growth = 1.0 + 3 * (run.level == 1), 1.3 if grids.exact_f and grids.exact_g else 2
    finest_at, rarer = (64, 4) if grids.close_f else (8, 2)
    for k in itertools.count(1):
        level, settled = run.level, rule.is_met(run.state)
        log.steps[shapes[level]] += 1
        yield run.iterate(settled and not level, rule.doubt)

        if level and settled:  # only the fine problem's own test ends the run
            run.move_up(0)
        elif level and k >= min(next_at, finest_at):
            top = 0 if k >= finest_at else level - 1
            run.look(top, k)
            next_at = growth * k if top == level - 1 else next_at
            finest_at = finest_at if top else max(finest_at, rarer * k)
        if run.level < level:
            rule, next_at = StepRule(tol), max(1.3 * k, k + 4 * (run.level == 1))
        run.state.forward_backward()
        log.arrived()
        run.state.extrapolate()


class _Run:
    """FISTA's `state` on one `level`, after its first step.

    It starts from R^l x_0, which drops x_0's details, on the coarsest grid where one step makes up
    for that. A start that is already good therefore stays on the finest grid.
    """

    def __init__(self, grids: Grids, settings: Settings, x0: Array, F0: float) -> None:
        self._grids, self._settings, self._best = grids, settings, (x0, F0)
        self._f = list(grids.f)  # with their shifts
        self._slowness = np.inf  # k ||d||^2, for the finest grid's step d at the last look there
        starts = {0: x0}
        for level, R in enumerate(grids.R, 1):
            starts[level] = grids.inside(level, R(starts[level - 1]))
        self.level, known = len(grids.R), {}
        if not grids.close_f:  # a blur hardly sees the details that are dropped; another f may
            at = starts if grids.prolongs_f else self._lifted(starts[self.level], 0)
            known[0] = Point(at[0], grids.f[0].gradient(at[0]))
            for level, R in enumerate(grids.R, 1):
                known[level] = Point(at[level], R(known[level - 1].gradient))
                self._renew(level, known[level])
        for self.level in reversed(starts):
            x, y = starts[self.level], known.get(self.level)
            self._begin(y if y and y.image is x else Point(x, self._f[self.level].gradient(x)))
            self.state.forward_backward()
            self.state.extrapolate()
            if not self.level or np.isnan(F0) or self._is_below(F0):
                break

    def _is_below(self, F0: float) -> bool:
        """Compare F(x_1), which costs a product on the finest grid unless a rough value says no."""
        grids, (x, gradient) = self._grids, self.state.y  # y_1 = x_1
        if not grids.prolongs_f:
            x = self._lifted(x, 0)[0]
            return self._improves(Point(x, grids.f[0].gradient(x)))
        rough = grids.f[self.level].rough_value(x, gradient)
        return rough < F0 and self.iterate().objective(True) < F0

    def _improves(self, y: Point) -> bool:
        """Say whether a step on the finest grid leads from y to the best F so far, and keep it.

        F(y) itself would not tell: in inpainting, that one step brings back the details.
        """
        f, g = self._grids.f[0], self._grids.g[0]
        x, _ = prox_steps(g)(plus(y.image, -1 / f.lipschitz, y.gradient), 1 / f.lipschitz)
        if is_best := not (F := f.value(x) + g.value(x)) > self._best[1]:
            self._best = x, F
        return is_best

    def _lifted(self, x: Array, top: int) -> dict[int, Array]:
        """Return x on our grid, and prolonged to each level up to `top`."""
        images = {self.level: x}
        for level in reversed(range(top, self.level)):
            images[level] = x = self._grids.inside(level, self._grids.R[level].adjoint(x))
        return images

    def _begin(self, x: Point) -> None:
        f, settings = self._f[self.level], self._settings
        tau = settings.step / lipschitz(f)
        g = self._grids.g[self.level]
        self.state = Iteration(f, g, x, tau, settings.a, settings.searches("fine"))

    def look(self, top: int, k: int) -> None:
        """Follow the step of grid `top` down to ours, and move up to the last grid that holds it.

        With d the step on one grid and e that on the next, ||d - P e|| <= ||e|| must hold, which is
        ||d||^2 <= 2 <R d, e>. Where g is exact, e = R d.
        """
        grids, images = self._grids, self._lifted(self.state.y.image, top)
        y = at_top = Point(images[top], self._f[top].gradient(images[top]))
        if not (top or grids.prolongs_f or self._improves(y)):  # the coarse terms have misled us
            self.level, (x, _) = 0, self._best
            return self._begin(Point(x, grids.f[0].gradient(x)))
        d = self._step(top, y)
        stalled = False
        if not (top or grids.close_f):  # if d shrinks slower than 1 / sqrt(k), no shift mends our f
            last, self._slowness = self._slowness, k * dot(d, d)
            stalled = not self._slowness <= last

        renews = not (grids.prolongs_f if top else grids.exact_f)  # else the shift would not change
        for level, R in enumerate(grids.R[top : self.level], top + 1):
            above, Rd = y, R(d)
            if renews or not grids.exact_g:
                y = Point(images[level], R(y.gradient))
            e = Rd if grids.exact_g else self._step(level, y)
            if not dot(d, d) <= 2 * dot(Rd, e):
                return self.move_up(level - 1, above if above.image is images[level - 1] else None)
            if renews:
                self._renew(level, y)
            d = e
        if stalled:
            self.move_up(top, at_top)
        elif renews:
            self.state.tilt(self._f[self.level], y.gradient)

    def _step(self, level: int, y: Point) -> Array:
        tau = self.state.tau
        x, _ = prox_steps(self._grids.g[level])(plus(y.image, -tau, y.gradient), tau)
        return plus(x, -1.0, y.image)

    def _renew(self, level: int, y: Point) -> None:
        """Shift f so that it has that gradient at that image."""
        f = self._grids.f[level]
        self._f[level] = Shifted(f, plus(y.gradient, -1.0, f.gradient(y.image), overwrite=True))

    def move_up(self, level: int, y: Point | None = None) -> None:
        """Take x_k, y_k and k along, and with them the inertia."""
        old, R, f = self.state, self._grids.R[level : self.level], self._f[level]
        if y is None:
            image = self._grids.inside(level, prolonged(old.y.image, R))
            y = Point(image, f.gradient(image))
        x, self.level = self._grids.inside(level, prolonged(old.x, R)), level
        self._begin(Point(x, f.gradient(x)))
        self.state.k, self.state.y = old.k, y
        if self._settings.searches("fine"):  # keep a step that the search has lengthened
            self.state.tau = max(self.state.tau, old.tau)

    def iterate(self, converged: bool = False, doubt: str = "") -> Iterate:
        """Return x_k on the finest grid, and the true F there."""
        grids, state = self._grids, self.state
        image = partial(prolonged, state.x, grids.R[: self.level])
        estimated = self.level > 0 and grids.prolongs_f and not grids.exact_f
        if not self.level or (grids.prolongs_f and grids.exact_g):
            return Iterate(image, state.objective, converged, doubt, estimated)

        best, lowest = self._best

        @cache
        def judged(afresh: bool) -> tuple[Array, float]:
            """Return P x, made to meet a constraint, and its F; or the best so far, if better."""
            f, g, x = grids.f[0], grids.g[0], image()
            if np.isinf(value := g.value(x)):
                x = g.prox(x, 1 / f.lipschitz)
                value = g.value(x) + f.value(x)
            else:
                value += state.data_term(afresh) if grids.prolongs_f else f.value(x)
            return (best.copy(), lowest) if value > lowest else (x, value)

        return Iterate(
            lambda: judged(False)[0], lambda afresh: judged(afresh)[1], converged, doubt, estimated
        )
