"""F* for a race on any problem, at about ten times the cost of that race at most."""

import math
import time
from collections import namedtuple
from collections.abc import Iterator
from itertools import count, islice
from typing import Any, NamedTuple

import numpy as np

from ..backend.checks import Array
from ..backend.progress import progress_bar
from ..backend.work import WORK
from ..operators.mask import Mask
from ..solvers.algorithm1 import algorithm_1
from ..solvers.monitor import Log
from ..solvers.settings import Settings
from ..splitting.solve import SolveResult, solve
from ..terms.problem import Problem
from ..terms.protocols import has_value
from ..terms.total_variation import TotalVariation

_MARGIN = 30  # F* is sought this many times more exactly than the last threshold
_SHORTEST = 100  # iterations of a long run: a quick transient must not pass for the end
_LONGER = 7  # a long run is this many times as long as the race, and `solve` gets three more
_Estimate = namedtuple("_Estimate", "F error source")


class Minimum(NamedTuple):
    """The two ends of the first gap, the source of F*, and its possible error as a gap."""

    F0: float
    F_star: float
    source: str
    error: float = 0.0
    lowest_gap: float = 0.0  # that FISTA found while it checked the caller's F*


class Search:
    """Where `solve` is not quick, FISTA goes ahead in double precision, and sets the budget."""

    def __init__(
        self, problem: Problem, x0: Array, share: float, line_search: str, max_time: float
    ) -> None:
        if not has_value(problem.g):
            raise ValueError('a denoiser has no F, and so no gap: race to such as "0.5 dB"')
        if type(problem.g) is TotalVariation:  # with few inner steps, F would stall above F*
            problem = Problem(problem.f, TotalVariation(problem.g.lam, ndim=problem.ndim))
        self._values = _restarted_fista(problem, x0, line_search)
        self._problem, self._share, self._deadline = problem, share, time.monotonic() + max_time
        self._lowest = [problem.objective(x0.astype(float))]  # F, up to each iterate
        if not np.isfinite(self._lowest[0]):
            raise ValueError("F(x0) is infinite, so it cannot scale the gaps: give a feasible x0")

    def checked(self, F_star: float, max_iter: int) -> Minimum:
        """Try the caller's F*. The entrants stop short of it, and would not expose a wrong one."""
        if not F_star < (F0 := self._lowest[0]):
            raise ValueError(f"F(x0) = {F0:.9g} is not above F* = {F_star:.9g}: there is no gap")
        self._go(2, 10, max_iter, F_star)
        return Minimum(F0, F_star, "the caller", 0.0, (self._lowest[-1] - F_star) / (F0 - F_star))

    def found(self, max_iter: int, runs: int) -> Minimum:
        """Find F* for a race of so many `runs`: by `solve` if that is cheap, or else by FISTA."""
        F0 = self._lowest[0]

        def is_good(estimate: _Estimate) -> bool:
            return estimate.error <= self._share / _MARGIN * (F0 - estimate.F)

        solved = latest = self._by_solve(_SHORTEST)
        if not is_good(solved):
            self._go(2, 10, max_iter)
            if len(self._lowest) > _SHORTEST:  # a long race pays for a longer try
                solved = latest = self._by_solve(3 * len(self._lowest))  # the calls of three runs
        for times in range(_LONGER, _LONGER * runs + 1, _LONGER):
            if not is_good(latest):
                self._go(times, _SHORTEST, 4 * max_iter)
                source = f"a long run of FISTA ({len(self._lowest) - 1} iterations)"
                latest = _Estimate(self._lowest[-1], self._error(), source)
        if not (lowest := min(self._lowest[-1], solved.F)) < F0:
            raise ValueError(f"nothing below F(x0) = {F0:.9g} was found: there is no gap")
        error, source = min((e.error + e.F - lowest, e.source) for e in (solved, latest))
        return Minimum(F0, lowest, source, min(error / (F0 - lowest), 1.0))

    def _go(self, times: int, least: int, most: int, F_star: float | None = None) -> None:
        """Go on until FISTA has run that many `times` as long as it needs for the threshold."""
        lowest = self._lowest
        with progress_bar(None, desc="finding F*") as bar:
            while (k := len(lowest) - 1) < max(least, most):
                end = lowest[-1] if F_star is None else F_star
                passed = lowest[k // times] - end <= self._share * (lowest[0] - end)
                if (passed and k >= least) or (k and time.monotonic() > self._deadline):
                    break
                lowest.append(min(lowest[-1], next(self._values)))
                bar.update()

    def _error(self) -> float:
        """Return what is left if each doubling of k gains the same share of what the last did.

        On a plateau the gains grow, however small they are, and there is no telling. They show
        first in the run's last quarter. Nor is there any telling in a run that was cut short.
        """
        lowest, k = self._lowest, len(self._lowest) - 1
        earlier, later = lowest[k // 4] - lowest[k // 2], lowest[k // 2] - lowest[k]
        if k >= _SHORTEST and later <= 100 * np.finfo(float).eps * abs(lowest[k]):
            return later
        last = lowest[3 * k // 4] - lowest[k]
        is_slowing = k >= _SHORTEST and 2 * last < later < earlier
        return later * max(1, later / (earlier - later)) if is_slowing else math.inf

    def _by_solve(self, most: int) -> _Estimate:
        """Return F* and its error from `solve`, which gets at `most` so many calls of A."""
        A, calls, share = getattr(self._problem.f, "A", None), count(), self._share / _MARGIN

        def limited(kind: str, method: Any, arguments: tuple, named: dict) -> Any:
            is_costly = arguments[0] is A and not isinstance(A, Mask)
            if (is_costly and next(calls) > most) or time.monotonic() > self._deadline:
                raise TimeoutError
            return method(*arguments, **named)

        WORK.meter, other = limited, WORK.meter
        try:
            result = finished(solve(self._problem, tol=share / 2, max_iter=3 * most))
            wanted = share * (self._lowest[0] - result.objective[-1])
            if result.converged and result._error > wanted > 0:  # `tol` is a share of another gap
                tol = share * wanted / result._error / 4
                result = finished(solve(self._problem, tol=tol, max_iter=3 * most, warm=result))
            return _Estimate(float(result.objective[-1]), result._error, "solve")
        except (TypeError, ValueError, TimeoutError):  # it is not a problem for `solve`
            return _Estimate(self._lowest[0], math.inf, "solve")
        finally:
            WORK.meter = other


def _restarted_fista(problem: Problem, x0: Array, line_search: str) -> Iterator[float]:
    """Yield F(x_1), F(x_2), ... Restarts end the quick descents, so that a slow one shows."""
    settings, last = Settings(p=0, line_search=line_search), math.inf
    for state in islice(algorithm_1(problem, x0.astype(float), [], settings, Log()), 1, None):
        F = state.objective(afresh=x0.dtype != float)
        if F > last:
            state.k = 0
        yield (last := F)


def finished(result: SolveResult) -> SolveResult:
    """Pass an interrupt on, so that half a run is never saved as a measurement."""
    if result.interrupted:
        raise KeyboardInterrupt
    return result
