"""`race`: any methods on any problem, in one call."""

import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import as_floats, integer, same_shape
from ..solvers.interface import fista, mmfista, nested_fista
from ..solvers.settings import Settings
from ..terms.problem import Problem, as_point
from .lockstep import Course, lock_step, own_copy
from .measurements import MOST_ITERATIONS
from .minimum import find_minimum, given_minimum
from .results import RaceResult, finest, thresholds_to
from .saved_runs import Record


def race(
    problem: Problem,
    x0: ArrayLike,
    entrants: Mapping[str, Any],
    percent: float | Sequence[float | str] = 0.1,
    *,
    truth: ArrayLike | None = None,
    F_star: float | None = None,
    repeats: int = 3,
    max_iter: int = MOST_ITERATIONS,
) -> RaceResult:
    """Race methods against FISTA on a problem, and return a table and a plot of what each needs.

    The entrants take turns, as in `measure_race`, each with its own clock and its own copy of the
    problem. Evaluating F and the SNR is on no clock.

    Parameters
    ----------
    problem : Problem
        Any f + g.
    x0 : array_like
        The start, at which F must be finite.
    entrants : mapping of str to entrant
        Each method under its label. It is a dict of options for `mmfista`; or `nested_fista`; or
        a generator function `solver(problem, x0)` that yields x_1, x_2, ... FISTA always runs too.
        To give it options, such as a line search, enter them under the label "FISTA".
    percent : float or sequence
        Each entrant stops once the gap F - F* is this percentage of F(x0) - F*. The result has
        this threshold and the paper's coarser ones, or else the thresholds of the sequence. With
        `truth`, these may include such as "0.5 dB": an SNR that close to FISTA's best. Each entrant
        then goes on for as long as its SNR rises.
    truth : array_like, optional
        The true image, for the SNR of each iterate.
    F_star : float, optional
        The minimum. By default `solve` finds it where it can, and else a long run of FISTA.
    repeats : int
        The number of races; a time is their median.
    max_iter : int
        An entrant that has not arrived by then gives up.

    Returns
    -------
    RaceResult
        It shows itself as a table, and has `plot`, `rows`, `csv` and `latex`.

    Warns
    -----
    UserWarning
        If F* is not known well enough for a threshold, or an entrant goes below it. The thresholds
        in doubt get no figures.

    Notes
    -----
    Work is counted in multiply-adds if those of every entrant are known. That needs the package's
    separable operators and wavelets. Your own solver or scheme must also promise that it does only
    element-wise operations by itself: `{"solver": solver, "counted": True}`.

    Otherwise work is counted in calls of A, A^T and the prox, each weighted by the pixels of the
    largest grid that it touches. A gradient is two calls, and a transfer between grids is one.
    Without that promise, the work of a solver or scheme is unknown once one of its steps does
    without `problem.f` or without `problem.g.prox`.

    Examples
    --------
    >>> x, _, _, problem, x0 = Experiment(size=128, blur=(21, 3.6)).build()
    >>> result = race(problem, x0, {"MMFISTA": {"p": 1}}, percent=5, truth=x, repeats=1)
    >>> [(row["entrant"], row["iterations"]) for row in result.rows()]
    [('FISTA', 10), ('MMFISTA', 2)]
    """
    x0 = as_point(problem, "x0", x0)
    thresholds = thresholds_to(percent)
    repeats, max_iter = integer("repeats", repeats, 1), integer("max_iter", max_iter, 1)
    if truth is not None:
        truth = as_floats("truth", truth)
        same_shape("truth", truth.shape, x0.shape)
    elif any(isinstance(threshold, str) for threshold in thresholds):
        raise ValueError("a threshold in dB needs the true image, as `truth`")
    if not isinstance(entrants, Mapping):
        raise ValueError("entrants must be a dict that has each method under its label")
    field = [_entrant(label, method) for label, method in {"FISTA": {}, **entrants}.items()]

    problem = own_copy(problem)
    F0 = problem.objective(x0)
    if not np.isfinite(F0):
        raise ValueError("F(x0) is infinite, so it cannot scale the gaps: start from a feasible x0")
    options = {name: value for name, value in field[0].items() if name not in ("label", "p")}
    fista(problem, x0, max_iter=1, progress=False, **options)  # builds what all entrants share
    lock_step(Course(problem, x0, None, 1.0, 0.0), field, 0, 0, 1)  # a faulty entrant fails now
    if F_star is None:
        minimum = find_minimum(own_copy(problem), x0, finest(thresholds) / 100, max_iter, options)
    else:
        minimum = given_minimum(F_star)
    if not minimum.value < F0:
        raise ValueError(f"F(x0) = {F0:.9g} is not above F* = {minimum.value:.9g}: there is no gap")

    if any(isinstance(threshold, str) for threshold in thresholds):
        field = [{**entrant, "until_peak": True} for entrant in field]
    course = Course(problem, x0, truth, F0, minimum.value)
    races = [lock_step(course, field, finest(thresholds), n, max_iter) for n in range(repeats)]
    lowest = {
        entrant["label"]: minimum.value + np.nanmin(history["gap"]) * (F0 - minimum.value)
        for entrant, history in zip(field, races[0], strict=True)
    }
    if F_star is not None:  # the entrants stop just short of F*, so they may not expose a wrong one
        further = min(2 * len(races[0][0]["gap"]) + 10, max_iter)
        run = fista(own_copy(problem), x0, max_iter=further, tol=0, **options)
        lowest["FISTA"] = min(lowest["FISTA"], run.objective.min())
    labels = [entrant["label"] for entrant in field]
    result = RaceResult(labels, races, thresholds, F0, minimum.against(lowest))
    for doubt in result._doubts:
        warnings.warn(doubt, stacklevel=2)
    return result


def _entrant(label: str, method: Any) -> Record:
    """Return an entrant in the form that `measure_race` takes."""
    if not (isinstance(label, str) and label):
        raise ValueError(f"a label must be some text, not {label!r}")
    function = method.func if isinstance(method, partial) else method
    options = getattr(method, "keywords", {})
    if isinstance(method, Mapping):
        entrant = dict(method)
    elif function is mmfista:
        entrant = dict(options)
    elif function is fista:
        entrant = {**options, "p": 0}
    elif function is nested_fista:
        entrant = {**options, "solver": nested_fista}
    elif callable(method):
        entrant = {"solver": method}
    else:
        raise ValueError(f"entrant {label!r} must be a dict of options or a generator function")
    if unknown := entrant.keys() - {*vars(Settings()), "solver", "counted"}:
        raise ValueError(f"entrant {label!r} has the unknown option {min(unknown)!r}")
    if label == "FISTA" and (entrant.setdefault("p", 0) or entrant.keys() & {"solver", "counted"}):
        raise ValueError('the label "FISTA" belongs to the baseline; give your method another')
    return {**entrant, "label": label}
