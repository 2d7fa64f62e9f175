"""`solve`: the minimiser itself, by the splitting loop. This method is ours, not the paper's."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..kernels.checks import Array, Shape, integer, number, same_shape
from ..kernels.foreign import is_ours
from ..kernels.stopwatch import Stopwatch
from ..kernels.threads import chunked
from ..operators.kronecker import Kronecker
from ..operators.wavelet import Wavelet
from ..solvers.monitor import Monitor, Result
from ..terms.least_squares import LeastSquares
from ..terms.problem import Problem
from ..terms.total_variation import TotalVariation
from ..terms.wavelet_l1 import WaveletL1, shrink
from .blocks import guess_level
from .priors import VariationSplit, WaveletSplit, optimality_residual, padded_gap
from .search import INSIDE, Search, Split, Warm


@dataclass(frozen=True, repr=False)
class SolveResult(Result):
    """A `Result` with certificates computed from `x`, at full resolution.

    Attributes
    ----------
    residual : float
        The largest violation of the optimality conditions; 0 at the minimiser. For wavelets it
        is the distance of -(W grad f)_i from lam times the subdifferential of |c_i|.
    gap : float
        A duality gap: F(x) - F* is at most this.
    block : tuple of int
        The shape of the block outside which all wavelet coefficients are zero.
    """

    residual: float
    gap: float
    block: Shape
    _warm: Warm | None = field(default=None, compare=False)


def solve(
    problem: Problem,
    *,
    tol: float = 7e-5,
    max_iter: int = 5000,
    warm: SolveResult | None = None,
    progress: bool | None = None,
) -> SolveResult:
    """Minimise ||A x - z||^2 / 2 plus a wavelet-l1 or total-variation prior, by ADMM.

    Parameters
    ----------
    problem : Problem
        With a `LeastSquares`, and a `WaveletL1` or a `TotalVariation`.
    tol : float
        Stop when F - F* is at most `tol` times its value at the data themselves, taken at their
        best offset and scale and with any holes set to the mean; or is lost in rounding. That
        is close to the paper's measure, so the default ends within 0.01 %. F - F* is estimated
        with a margin; `gap` is the proof.
    max_iter : int
        The most iterations.
    warm : Result, optional
        An earlier result of `solve` on the same grid to start from, say for a nearby lam.
    progress : bool, optional
        Show a bar; by default only for long runs on a terminal or in Jupyter.

    Returns
    -------
    Result
        The best point found, and in `objective` the lowest F so far. `converged` is false if
        the tolerance was not met, or if there is no telling. Three more fields: `gap`, a bound
        on F(x) - F*; `residual`, the largest violation of the optimality conditions; and
        `block`, the shape outside which W x is zero.

    Examples
    --------
    >>> from mmfista_utils.experiments import Experiment
    >>> result = mm.solve(Experiment(size=256).build().problem)
    >>> result.converged, result.block
    (True, (64, 64))
    """
    f = problem.f
    g: Any = problem.g
    known = isinstance(g, TotalVariation) or (isinstance(g, WaveletL1) and isinstance(g.W, Wavelet))
    if not (known and isinstance(f, LeastSquares)):
        raise TypeError(
            "solve needs LeastSquares with WaveletL1 or TotalVariation; use fista or mmfista"
        )
    for part in (f, g, getattr(g, "W", g)):
        if not is_ours(part):
            raise TypeError(
                f"solve has our own formulas built in, and {type(part).__name__} overrides them; "
                "use fista or mmfista"
            )
    if not is_ours(f.A):
        f = LeastSquares(f._A, f.z)  # with A behind the border
    if len(f.shape) not in (2, 3):
        raise ValueError(f"solve needs an image, not an array of shape {f.shape}")
    if warm is not None:
        if not isinstance(warm, SolveResult):
            raise TypeError(f"warm must be a result of solve, not {type(warm).__name__}")
        same_shape("warm.x", warm.x.shape, f.shape)
    tol = number("tol", tol)
    max_iter = integer("max_iter", max_iter)
    if isinstance(g, WaveletL1) and isinstance(f.A, Kronecker) and f.A.is_identity():
        return _denoise(f, g)

    def split(level: int) -> Split:
        return WaveletSplit(f, g, level) if isinstance(g, WaveletL1) else VariationSplit(f, g)

    start = warm._warm if warm else None
    certificate = None
    with Monitor(None, progress=progress) as monitor:
        level = guess_level(f.A, g.W, f.z, g.lam) if isinstance(g, WaveletL1) else 0
        level = min(level, start.level) if start else level
        while True:
            search = Search(f, split(level), tol, monitor, start)
            certificate = None
            solved = search.advance(max_iter)
            certificate = search.split.certify(search.best, search.state)

            # The block grows until what lies outside it is within its share of the tolerance.
            spare = (1 - INSIDE) * search.allowance()
            level = int(np.sum(np.cumsum(certificate.outside) <= spare))
            converged = solved and level == search.split.level
            if converged or monitor.iterations == max_iter:
                break
            start = search.ending_at(certificate.x)
    certificate = certificate or search.split.certify(search.best, search.state)

    objective, wall_time, cpu_time = monitor.history()
    return SolveResult(
        x=certificate.x,
        converged=not monitor.interrupted and converged,
        interrupted=monitor.interrupted,
        objective=objective - objective[-1] + certificate.objective,  # the loop follows changes
        wall_time=wall_time,
        cpu_time=cpu_time,
        residual=certificate.residual,
        gap=certificate.gap,
        block=search.split.shape[:2],
        _warm=search.ending_at(certificate.x),
    )


def _denoise(f: LeastSquares, g: WaveletL1) -> SolveResult:
    """Without blur, one step from z ends at c = soft(W z), where W grad f = c - W z."""
    residuals = []

    def threshold(c: Array) -> tuple[float, ...]:
        gradient = -c
        before = np.abs(c).sum()
        after = shrink(c, g.lam).sum()
        gradient += c
        residuals.append(optimality_residual(c, gradient, g.lam))
        return before, after, np.dot(gradient, gradient), np.dot(c, gradient)

    stopwatch = Stopwatch()
    c = g.W(f.z)
    before, after, misfit, inner = chunked(threshold, c)
    x = g.W.adjoint(c, overwrite=True)
    objective = np.array([g.lam * before, misfit / 2 + g.lam * after])
    wall, cpu = stopwatch.read()
    return SolveResult(
        x=x,
        converged=True,
        interrupted=False,
        objective=objective,
        wall_time=np.array([0.0, wall]),
        cpu_time=np.array([0.0, cpu]),
        residual=max(residuals),
        gap=padded_gap(g.lam * after + inner, objective[-1], x.dtype),
        block=g.W.shape_in,
    )
