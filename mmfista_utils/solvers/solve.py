"""`solve`: the paper's minimiser, found on the smallest block of coefficients that holds it.

This method is ours, not the paper's.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..kernels.checks import Array, Shape, integer, number, same_shape
from ..kernels.stopwatch import Stopwatch
from ..kernels.threads import chunked, dot
from ..operators.kronecker import Kronecker
from ..terms.least_squares import LeastSquares
from ..terms.problem import Problem
from ..terms.wavelet_l1 import WaveletL1, shrink
from .blocks import DETAILS, Block, Restrictions, block_of
from .iteration import Iteration
from .monitor import Monitor, Result

_WARM_UP = 25  # iterations on a block that looks too small
# F - F* is about this many times what the block's coefficients could gain one by one. Those
# outside it have not moved at all yet, and get the square.
_COUPLING = 10


@dataclass(frozen=True, repr=False)
class SolveResult(Result):
    """A `Result` with certificates computed from `x`, at full resolution.

    Attributes
    ----------
    residual : the largest distance of -(W grad f)_i from lam times the subdifferential of
        |c_i|, over every coefficient; 0 at the minimiser.
    gap : a duality gap: F(x) - F* is at most this, and usually far less.
    block : the shape of the block outside which all coefficients are zero.
    """

    residual: float
    gap: float
    block: Shape


def solve(
    problem: Problem,
    *,
    tol: float = 7e-5,
    max_iter: int = 5000,
    warm: SolveResult | None = None,
    progress: bool | None = None,
) -> SolveResult:
    """Minimise ||A x - z||^2 / 2 + lam ||W x||_1 on a growing block of coarse coefficients.

    Parameters
    ----------
    problem : Problem
        With a `LeastSquares` and a `WaveletL1`.
    tol : float
        Stop when the optimality conditions on every coefficient, and the recent decrease
        of F, both put F - F* below tol (f(z) - F*). That is close to the paper's measure, so
        the default ends within 0.01 %. It is an estimate; `gap` is the bound.
    max_iter : int
        The most iterations.
    warm : Result, optional
        An earlier result of `solve` on the same grid to start from, say for a nearby lam.
    progress : bool, optional
        Show a bar; by default only for long runs on a terminal or in Jupyter.

    Returns
    -------
    Result
        With three more fields: `gap`, a bound on F(x) - F*; `residual`, the largest violation
        of the optimality conditions; and `block`, the shape outside which W x is zero.

    Examples
    --------
    >>> from mmfista_utils.experiments import Experiment
    >>> result = mm.solve(Experiment(size=256).build().problem)
    >>> result.converged, result.block
    (True, (64, 64))
    """
    f, g = problem.f, problem.g
    if not (isinstance(f, LeastSquares) and isinstance(g, WaveletL1)):
        raise TypeError("solve needs LeastSquares and WaveletL1 terms; use fista or mmfista")
    if warm is not None:
        if not isinstance(warm, SolveResult):
            raise TypeError(f"warm must be a result of solve, not {type(warm).__name__}")
        same_shape("warm.x", warm.x.shape, f.shape)
    tol, max_iter = number("tol", tol), integer("max_iter", max_iter)

    if isinstance(f.A, Kronecker) and f.A.is_identity():
        return _denoise(f, g)

    with Monitor(None, progress=progress) as monitor:
        search = BlockSearch(f, g, monitor, tol)
        if warm is not None:
            level = [step.shape_in for step in g.W.steps] + [warm.block]
            search.start_from(g.W(warm.x), level.index(warm.block))
        check = search.run(max_iter)
    if monitor.interrupted:
        check = search.check()
    objective, wall, cpu = monitor.history()
    objective += check.objective - objective[-1]  # the blocks track changes of F, more precisely
    return SolveResult(
        x=check.x,
        converged=search.converged and not monitor.interrupted,
        interrupted=monitor.interrupted,
        objective=objective,
        wall_time=wall,
        cpu_time=cpu,
        residual=check.residual,
        gap=check.gap,
        block=search.shape,
    )


def _denoise(f: LeastSquares, g: WaveletL1) -> SolveResult:
    """Without blur, one step from z ends at c = soft(W z), where W grad f = c - W z."""
    residuals = [0.0]

    def threshold(c: Array) -> tuple[float, ...]:
        gradient, before = -c, np.abs(c).sum()
        norm = shrink(c, g.lam).sum()
        gradient += c
        residuals.append(float(_residuals(c, gradient, g.lam).max()))
        return before, norm, np.dot(gradient, gradient), np.dot(c, gradient)

    stopwatch = Stopwatch()
    c = g.W(f.z)
    before, norm, r_squared, inner = chunked(threshold, c)
    x = g.W.adjoint(c, overwrite=True)
    objective = np.array([g.lam * before, r_squared / 2 + g.lam * norm])
    gap = _duality_gap(r_squared, g.lam * norm, inner, 1.0, x.dtype)
    wall, cpu = stopwatch.read()
    return SolveResult(
        x=x,
        converged=True,
        interrupted=False,
        objective=objective,
        wall_time=np.array([0.0, wall]),
        cpu_time=np.array([0.0, cpu]),
        residual=max(residuals),
        gap=gap,
        block=g.W.shape_in,
    )


def _duality_gap(
    r_squared: float, penalty: float, inner: float, s: float, dtype: np.dtype
) -> float:
    """Return F(x) minus the dual value at s r, where r = A x - z and inner = <x, A^T r>."""
    gap = 0.5 * (1 - s) ** 2 * r_squared + penalty + s * inner
    return float(max(gap, 0.0) + 16 * float(np.finfo(dtype).eps) * (r_squared / 2 + penalty))


class _Check(NamedTuple):
    x: Array
    objective: float
    residual: float
    gap: float
    gains: list[float]  # what the finest level, the next, ... and last the block could gain


class BlockSearch:
    """FISTA on a block of coefficients, which grows until the conditions hold outside it."""

    def __init__(
        self, f: LeastSquares, g: WaveletL1, monitor: Monitor, tol: float, slack: float = 0.0
    ) -> None:
        """Prepare to reach F - F* <= tol (f(z) - F*) + slack."""
        self._f, self._lam, self._monitor, self._tol, self._slack = f, g.lam, monitor, tol, slack
        self.problem = problem = Restrictions(f, g)
        self._rms = (dot(problem.b, problem.b) / problem.b.size) ** 0.5
        self._single = tol >= 1e-5 or slack > 0
        self._history: list[float] = []
        self.converged = False

        # The first guess holds the bands that the blur hardly touches, at their values in A^T z.
        self._gain = gain = max([float(problem.curvatures(problem.depth).max()), *problem.seen])
        seen = (j for j in range(problem.depth) if problem.seen[j] > 0.1 * gain)
        level = next(seen, problem.depth)
        c = block_of(problem.b, level).copy()
        chunked(lambda c: shrink(c, self._lam).size, c)
        self._enter(level, c / gain)
        self._first = self._state.objective()
        self._unrestored = f.value(f.z) if tol and f.shape == f.z.shape else 0.0

    @property
    def shape(self) -> Shape:
        return self._block.W.shape_in

    def start_from(self, c: Array, level: int) -> None:
        """Start from a block of the full-size coefficients c instead."""
        self._enter(level, block_of(c, level))

    def _enter(self, level: int, c: Array, objective: float | None = None) -> None:
        """Move to a block, in float32 if its rounding is far below lam and the tolerance."""
        rounding = np.finfo(np.float32).eps * self._rms * 2**level
        single = self._single and 30 * rounding < self._lam and self._rms < 1e9
        block = Block(self.problem, level, np.float32 if single else self._f.dtype)
        u = np.divide(c, block.scale, dtype=block.b.dtype)
        tau = self._gain**-0.4  # the best step for the best-observed coefficient alone
        state = Iteration(block, block.prior, u, tau, a=2.0, safe_tau=1e-9 * tau)
        if objective is None:
            linear = dot(u, state.gradient_x - block.b * block.scale)
            objective = self.problem.constant + linear / 2 + block.prior.value(u)
        state.anchor(objective)
        self._block, self._state, self._stage = block, state, [objective]

    def _grow(self, level: int) -> None:
        c = np.zeros_like(block_of(self.problem.b, level), order="C")
        block_of(c, self._block.level - level)[...] = self._state.x * self._block.scale
        self._enter(level, c, self._stage[-1])

    def _allowance(self) -> float:
        # With little blur, z fits itself too well to give a scale; the first guess gives one.
        decrease = max(self._unrestored - self._stage[-1], (self._first - self._stage[-1]) / 30, 0)
        rounding = float(np.finfo(self._block.b.dtype).eps) * (decrease + abs(self._stage[-1]))
        return max(self._tol * decrease + self._slack, rounding)

    def _violation(self, c: Array, gradient: Array, diagonal: Array, level: int) -> float:
        """Return what exact steps on each coefficient alone would gain: sum r^2 / (2 H_ii)."""
        noise = 4 * float(np.finfo(gradient.dtype).eps)

        def gain(c: Array, gradient: Array, diagonal: Array) -> float:
            r = _residuals(c, gradient, self._lam) - noise * (self._rms * 2**level + np.abs(c))
            return np.dot(np.maximum(r, 0, out=r), r / diagonal) / 2

        return float(chunked(gain, c, gradient, diagonal))

    def _settled(self) -> bool:
        """Say whether the block's own problem is solved."""
        F, block, state = self._stage, self._block, self._state
        if len(F) > 1 and (len(F) < 8 or _still_to_come(F, self._allowance())):
            return False
        c, gradient = state.x * block.scale, state.gradient_x / block.scale
        gain = self._violation(c, gradient, block.diagonal, block.level)
        # Without a history to confirm it, ask much more of the conditions.
        return _COUPLING * gain * (1 if len(F) > 1 else 1e4) <= self._allowance()

    def _looks_too_small(self) -> bool:
        """Guess whether a white residual would push the next finer level past lam."""
        level, variance = self._block.level, 2 * max(self._stage[-1], 0) / self._f.z.size
        return level > 0 and 6 * (self.problem.seen[level - 1] * variance) ** 0.5 > self._lam

    def advance(self, max_iter: int) -> bool:
        """Iterate, growing the block by guess alone; return whether its problem is solved."""
        if not self._history:
            self._record()
        while True:
            settled = self._settled()
            if (settled or len(self._stage) > _WARM_UP) and self._looks_too_small():
                self._grow(self._block.level - 1)
            elif settled or len(self._history) > max_iter:
                return settled
            if len(self._history) <= max_iter:
                self._step()

    def run(self, max_iter: int) -> _Check:
        """Advance, check at full resolution, and grow the block while the check fails."""
        while True:
            settled, check = self.advance(max_iter), self.check()
            *outside, inside = check.gains
            failed = np.cumsum(outside) * _COUPLING**2 > self._allowance()
            solved = settled and _COUPLING * inside <= 2 * self._allowance()
            self.converged = solved and not failed.any()
            if self.converged or len(self._history) > max_iter:
                return check
            level = int(np.argmax([*failed, True]))
            del check
            self._single &= level < self._block.level  # a failure inside the block is rounding
            self._grow(level)
            self._step()

    def _step(self) -> None:
        self._state.forward_backward()
        self._state.extrapolate()
        self._stage.append(self._state.objective())
        if self._stage[-1] > self._stage[-2]:
            self._state.restart()
        self._record()

    def _record(self) -> None:
        self._history.append(self._stage[-1])
        self._monitor.record(self._state.x, lambda: self._stage[-1])

    def image(self) -> tuple[Array, Array]:
        """Return the current iterate and its block of coefficients."""
        c = np.multiply(self._state.x, self._block.scale, dtype=self._f.dtype)
        x = self._block.W.adjoint(c)
        for R in reversed(self.problem.W.restrictions[: self._block.level]):
            x = R.adjoint(x)
        return x, c

    def check(self) -> _Check:
        """Evaluate F, the optimality conditions and the duality gap on the original problem."""
        (x, c), f, lam, level = self.image(), self._f, self._lam, self._block.level
        r = np.ascontiguousarray(f.A(x))
        r_squared = float(chunked(lambda r, z: np.dot(np.subtract(r, z, out=r), r), r, f.z))
        r = f.A.adjoint(r)
        gradient = self.problem.W(r)
        del r
        inside = block_of(gradient, level).copy()
        block_of(gradient, level)[...] = 0
        outside = float(max(gradient.max(), -gradient.min())) if level else 0.0

        gains = [0.0] * level + [self._violation(c, inside, self._block.diagonal, level)]
        for j in range(level if outside > lam else 0):
            values, diagonal = block_of(gradient, j), self.problem.curvatures(j)
            for band in DETAILS:
                if values[band].size:
                    zeros = np.zeros_like(values[band])
                    gains[j] += self._violation(zeros, values[band], diagonal[band], j)

        # s (A x - z) is dual feasible once s brings W A^T (A x - z) within lam.
        largest = max(outside, float(np.abs(inside).max()))
        penalty = lam * float(np.abs(c).sum(dtype=float))
        s = lam / largest if largest > lam else 1.0
        gap = _duality_gap(r_squared, penalty, dot(c, inside), s, x.dtype)
        residual = max(outside - lam, float(_residuals(c, inside, lam).max()), 0.0)
        return _Check(x, r_squared / 2 + penalty, residual, gap, gains)


def _still_to_come(F: list[float], allowance: float) -> bool:
    """Say whether F, by extrapolation of its second half, will fall by more than `allowance`."""
    k = len(F) - 1
    earlier, later = F[k // 2] - F[round(k / 2**0.5)], F[round(k / 2**0.5)] - F[k]
    drop = earlier + later
    if drop <= allowance / 100:
        return False
    # Under 1/k^2 a third of the drop remains; under any power of k, a geometric series does.
    return drop / 3 > allowance or later >= earlier or later**2 / (earlier - later) > allowance


def _residuals(c: Array, gradient: Array, lam: float) -> Array:
    """Return |gradient + lam sign(c)| where c != 0, and |gradient| - lam where c = 0."""
    r = np.abs(gradient + lam * np.sign(c))
    r -= (c == 0) * r.dtype.type(lam)
    return r
