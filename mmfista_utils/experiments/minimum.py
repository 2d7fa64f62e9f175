"""F* for a race on any problem, and how well it is known."""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..backend.checks import Array
from ..solvers.interface import fista
from ..splitting.solve import solve
from ..terms.problem import Problem
from .measurements import finished
from .saved_runs import Record

_MARGIN = 30  # F* is sought this many times more exactly than the last threshold
_SHORTEST = 200  # iterations of a long run: a quick transient must not pass for the end


class Minimum(NamedTuple):
    """F*, where it comes from, and by how much the true minimum may lie lower."""

    value: float
    source: str
    error: float
    undercut_by: str = ""  # an entrant that has shown the error to be larger than we thought

    def against(self, lowest: dict[str, float]) -> "Minimum":
        """Take account of the lowest F that each entrant has found."""
        label = min(lowest, key=lambda label: lowest[label])
        below = self.value - lowest[label]
        if below <= self.error:
            return self
        return self._replace(error=2 * below, undercut_by=label)  # it may have been half way


def given_minimum(F_star: float) -> Minimum:
    """Return the caller's F*, which is taken to be exact until an entrant goes below it."""
    if isinstance(F_star, bool | str) or not math.isfinite(F_star):
        raise ValueError(f"F_star must be a finite number, not {F_star!r}")
    return Minimum(float(F_star), "the caller", 0.0)


def find_minimum(
    problem: Problem, x0: Array, share: float, max_iter: int, options: Record
) -> Minimum:
    """Find F* well enough to tell when `share` of the first gap is left, if that can be done."""
    F0, found = problem.objective(x0), []

    def is_good(minimum: Minimum) -> bool:
        return minimum.error <= share / _MARGIN * (F0 - minimum.value)

    with suppress(_NotForSolve):
        found.append(_by_solve(problem, F0, share / _MARGIN))
    if not (found and is_good(found[0])):
        found.append(_by_a_long_run(problem, x0, share / _MARGIN, 4 * max_iter, options))
    lowest = min(minimum.value for minimum in found)
    best = min(found, key=lambda minimum: minimum.error + minimum.value - lowest)
    return best._replace(value=lowest)


class _NotForSolve(Exception):
    pass


def _by_solve(problem: Problem, F0: float, accuracy: float) -> Minimum:
    """The tolerance of `solve` is a share of its own start's gap, which may be far above ours."""
    tol = accuracy / 2
    try:
        result = finished(solve(problem, tol=tol))
    except (TypeError, ValueError):
        raise _NotForSolve from None
    wanted = accuracy * (F0 - result.objective[-1])
    if result.converged and result._error > wanted > 0:
        result = finished(solve(problem, tol=tol * wanted / result._error / 2, warm=result))
    return Minimum(float(result.objective[-1]), "solve", result._error)


def _by_a_long_run(
    problem: Problem, x0: Array, accuracy: float, longest: int, options: Record
) -> Minimum:
    """Run FISTA until the second half of its run has gained next to nothing."""
    lowest = [problem.objective(x0)]

    def error() -> float:
        """If the gap falls like 1 / k or faster, less is left than the second half has gained."""
        k = len(lowest) - 1
        earlier, later = lowest[k // 4] - lowest[k // 2], lowest[k // 2] - lowest[k]
        negligible = later <= accuracy / 100 * (lowest[0] - lowest[k])
        return later if later <= earlier / 2 or negligible else np.inf

    def is_enough(k: int, x: Array, F: float) -> bool:
        lowest.append(min(F, lowest[-1]))
        return k >= _SHORTEST and error() <= accuracy * (lowest[0] - lowest[-1])

    longest = max(longest, _SHORTEST)
    finished(fista(problem, x0, max_iter=longest, tol=0, callback=is_enough, **options))
    return Minimum(lowest[-1], f"a long run of FISTA ({len(lowest) - 1} iterations)", error())
