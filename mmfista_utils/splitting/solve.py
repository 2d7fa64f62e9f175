"""`solve`: the minimiser itself, by the splitting loop. This method is ours, not the paper's."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..backend.checks import Array, Shape, integer, number, same_shape
from ..backend.foreign import is_ours
from ..backend.stopwatch import Stopwatch
from ..backend.threads import chunked, dot
from ..operators.kronecker import Kronecker
from ..operators.wavelet import Wavelet
from ..solvers.monitor import Monitor, Result
from ..terms.least_squares import LeastSquares
from ..terms.problem import Problem
from ..terms.total_variation import TotalVariation
from ..terms.wavelet_l1 import WaveletL1, shrink
from .accuracy import Accuracy
from .blocks import guess_level
from .priors import VariationSplit, WaveletSplit, optimality_residual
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
    _error: float = field(default=0.0, compare=False)  # the estimate of F - F*, with its margin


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
        best offset and scale and with any holes set to the mean. That is close to the paper's
        measure, so the default ends within 0.01 %. F - F* is estimated with a margin; `gap` is
        the proof. Rounding the answer to the data's type may add to it.
    max_iter : int
        The most iterations.
    warm : Result, optional
        An earlier result of `solve` on the same grid to start from, say for a nearby lam.
        It is not used if F is higher there than at the data themselves.
    progress : bool, optional
        Show a bar; by default only for long runs on a terminal or in Jupyter.

    Returns
    -------
    Result
        The best point found, and in `objective` the lowest F so far. `converged` is false if
        the tolerance was not met, or if there is no telling, and `reason` says which. Three more
        fields: `gap`, a bound on F(x) - F*; `residual`, the largest violation of the optimality
        conditions; and `block`, the shape outside which W x is zero.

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
    dtype = f.dtype
    if not (is_ours(f.A) and dtype == np.float64):  # A goes behind the border, and z into float64
        f = LeastSquares(f._A, f.z.astype(float))
    if problem.ndim == 3:
        raise ValueError("solve works on images, not on volumes; use nested_fista or fista")
    if len(f.shape) not in (2, 3):
        raise ValueError(f"solve needs an image, not an array of shape {f.shape}")
    if warm is not None:
        if not isinstance(warm, SolveResult):
            raise TypeError(f"warm must be a result of solve, not {type(warm).__name__}")
        same_shape("warm.x", warm.x.shape, f.shape)
    tol = number("tol", tol)
    max_iter = integer("max_iter", max_iter)
    if isinstance(g, WaveletL1) and isinstance(f.A, Kronecker) and f.A.is_identity():
        return _denoise(f, g, dtype)

    def split(level: int) -> Split:
        return WaveletSplit(f, g, level) if isinstance(g, WaveletL1) else VariationSplit(f, g)

    start = warm._warm if warm else None
    certificate = None
    single = True
    with Monitor(None, progress=progress) as monitor:
        level = guess_level(f.A, g.W, f.z, g.lam) if isinstance(g, WaveletL1) else 0
        level = min(level, start.level) if start else level
        while True:
            search = Search(split(level), tol, dtype, start, single)
            certificate = None
            search.advance(monitor, max_iter)
            certificate = search.certify()
            estimate = certificate.slack + search.accuracy.still_to_gain(certificate.dual_residual)
            left = min(certificate.gap, estimate)
            solved = left <= INSIDE * search.allowance(certificate)
            single &= solved

            # The block grows until what lies outside it is within its share of the tolerance.
            spare = (1 - INSIDE) * search.allowance(certificate)
            level = int(np.sum(np.cumsum(certificate.outside) <= spare))
            converged = solved and level == search.split.level
            if converged or monitor.iterations == max_iter:
                break
            start = search.ending_at(certificate.x)
    certificate = certificate or search.certify()

    if monitor.interrupted:
        reason = "interrupted"
    elif converged:
        reason = ""
    elif solved:
        reason = "max_iter was reached before the block was large enough"
    elif estimate == np.inf:
        reason = "max_iter was reached with no telling how much is left; a larger lam is easier"
    else:
        reason = f"max_iter was reached with F - F* perhaps as large as {left:.1e}"
    objective, wall_time, cpu_time = monitor.history()
    return SolveResult(
        x=certificate.x.astype(dtype, copy=False),
        converged=not reason,
        interrupted=monitor.interrupted,
        objective=objective - objective[-1] + certificate.objective,  # the loop follows changes
        wall_time=wall_time,
        cpu_time=cpu_time,
        reason=reason,
        residual=certificate.residual,
        gap=_with_rounding(certificate.gap, certificate.objective, search.accuracy, dtype),
        block=search.split.shape[:2],
        _warm=search.ending_at(certificate.x),
        _error=min(certificate.gap, search.allowance(certificate) if not reason else np.inf),
    )


def _denoise(f: LeastSquares, g: WaveletL1, dtype: np.dtype) -> SolveResult:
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
    norm = dot(x, x) ** 0.5
    accuracy = Accuracy(g.lam, curvature=1.0, size=0.0, contrast=0.0, norm=norm, pixels=x.size)
    wall, cpu = stopwatch.read()
    return SolveResult(
        x=x.astype(dtype, copy=False),
        converged=True,
        interrupted=False,
        objective=objective,
        wall_time=np.array([0.0, wall]),
        cpu_time=np.array([0.0, cpu]),
        residual=max(residuals),
        gap=_with_rounding(g.lam * after + inner, objective[-1], accuracy, dtype),
        block=g.W.shape_in,
    )


def _with_rounding(gap: float, F: float, accuracy: Accuracy, dtype: np.dtype) -> float:
    """Return a duality gap with room for the rounding of x and of F, so that it stays a bound."""
    return max(gap, 0.0) + accuracy.rounding(dtype) + 16 * float(np.finfo(float).eps * F)
