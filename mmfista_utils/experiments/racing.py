"""`race`: any methods on any problem, in one call."""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import partial
from inspect import signature
from itertools import islice
from numbers import Real
from typing import Any

from numpy.typing import ArrayLike

from ..backend.checks import as_floats, integer, number, same_shape
from ..solvers.interface import fista, mmfista, mmfista_iterates, nested_fista
from ..solvers.monitor import Log
from ..solvers.settings import Settings
from ..terms.problem import Problem, as_point
from .lockstep import Course, Entrant, in_view, lock_step, own_copy
from .minimum import Minimum, Search
from .results import BASELINE, RaceResult, Record, Threshold, thresholds_to
from .saved_runs import plain

MOST_ITERATIONS = 3000  # over ten times what the paper's last threshold needs


def race(
    problem: Problem,
    x0: ArrayLike,
    entrants: Mapping[str, Any],
    percent: Threshold | Sequence[Threshold] = 0.1,
    *,
    truth: ArrayLike | None = None,
    F_star: Any = None,
    repeats: int = 3,
    max_iter: int = MOST_ITERATIONS,
    max_time: float | None = None,
    seed: int = 0,
) -> RaceResult:
    """Race methods against FISTA on a problem, and return a table and a plot of what each needs.

    The next iteration always goes to the entrant that is furthest behind, so all pass a threshold
    at about the same moment. Each has its own clock and its own copy of the problem.

    Parameters
    ----------
    problem, x0 : Problem, array_like
        Any f + g, and the start.
    entrants : mapping of str to entrant
        Each method under its label. It is a dict of options for `mmfista`; or `nested_fista`; or
        a generator function `solver(problem, x0)` that yields x_1, x_2, ... FISTA always runs too,
        and takes any options under the label "FISTA". A dict may also hold a "percent" of its own,
        "until_peak": True to go on while its SNR rises, or a "solver". With "counted": True, your
        solver or scheme promises to do only element-wise operations by itself.
    percent : float, str or sequence
        Each entrant stops once the gap F - F* is this percentage of F(x0) - F*. The result has
        this threshold and the paper's coarser ones, or else those of the sequence. One such as
        "0.5 dB" is an SNR that close to FISTA's best, and makes all go on to their peaks.
    truth : array_like, optional
        The true image, for the SNR of each iterate.
    F_star : float, optional
        The minimum. By default `solve` finds it where that is cheap, and else a long run of FISTA.
    repeats, seed : int
        The number of races, of which a time is the median, and the seed of the order in ties.
    max_iter, max_time : int, float
        An entrant gives up after that many iterations, or seconds on its own clock, in each race.
        The search for F* has `max_time` too.

    Returns
    -------
    RaceResult
        It shows itself as a table, and has `plot`, `rows`, `csv` and `latex`. A warning and a note
        under the table say if an entrant fails, or if F* is known too roughly for a threshold.

    Examples
    --------
    >>> x, _, _, problem, x0 = Experiment(size=128, blur=(21, 3.6)).build()
    >>> result = race(problem, x0, {"MMFISTA": {"p": 1}}, percent=5, truth=x, repeats=1)
    >>> [(row["entrant"], row["iterations"]) for row in result.rows()]
    [('FISTA', 10), ('MMFISTA', 2)]
    """
    x0, thresholds = as_point(problem, "x0", x0), thresholds_to(percent)
    repeats, max_iter = integer("repeats", repeats, 1), integer("max_iter", max_iter, 1)
    max_time = math.inf if max_time is None else number("max_time", max_time, above=0)
    if not isinstance(entrants, Mapping):
        raise ValueError('entrants must be a dict with each under its label: {"mine": {"p": 1}}')
    options = {label: _options(label, given) for label, given in {BASELINE: {}, **entrants}.items()}
    gaps = [threshold for threshold in thresholds if not isinstance(threshold, str)]
    aim: Record = {"percent": min(gaps, default=100), "until_peak": gaps != thresholds}
    field = {label: _entrant(**aim | given) for label, given in options.items()}
    if truth is not None:
        truth = as_floats("truth", truth)
        same_shape("truth", truth.shape, x0.shape)
    elif any(entrant.until_peak for entrant in field.values()):
        raise ValueError("a threshold in dB needs the true image, as `truth`")

    problem = own_copy(problem)
    # One step builds what all entrants share, and shows at once if the problem itself is faulty.
    next(islice(mmfista_iterates(in_view(problem), x0, Settings(p=0), 0.0, Log()), 1, None))
    minimum = F_star if isinstance(F_star, Minimum) else None  # `measure_race` knows it
    if gaps and not minimum:
        if F_star is not None and not (isinstance(F_star, Real) and math.isfinite(F_star)):
            raise ValueError(f"F_star must be a finite number, not {F_star!r}")
        line_search = field[BASELINE].settings.line_search
        search = Search(own_copy(problem), x0, min(gaps) / 100, line_search, max_time)
        if F_star is None:
            minimum = search.found(max_iter, runs=repeats * len(field))
        else:
            minimum = search.checked(float(F_star), max_iter)

    recorded = plain(options, longest=100)
    course = Course(problem, x0, truth, minimum, max_iter, max_time)
    runs = [
        {"entrant": label, "options": recorded[label], "repeat": repeat, **history}
        | {"percent": field[label].percent}
        for repeat in range(repeats)
        for label, history in lock_step(course, field, integer("seed", seed) + repeat).items()
    ]
    known = minimum._asdict() if minimum else {}
    result = RaceResult(plain({"runs": runs, "thresholds": thresholds, **known}), clock="wall_time")
    for trouble in result.troubles:
        warnings.warn(trouble, stacklevel=2)
    return result


def _options(label: str, method: Any) -> Record:
    """Return any kind of entrant as a dict."""
    if not (isinstance(label, str) and label):
        raise ValueError(f"a label must be some text, not {label!r}")
    function = method.func if isinstance(method, partial) else method
    if isinstance(method, Mapping):
        options = dict(method)
    elif function in (mmfista, fista, nested_fista):
        implied: dict = {mmfista: {}, fista: {"p": 0}, nested_fista: {"solver": nested_fista}}
        options = getattr(method, "keywords", {}) | implied[function]
    elif callable(method):
        options = {"solver": method}
    else:
        raise ValueError(f"entrant {label!r} must be a dict of options or a generator function")
    if unknown := options.keys() - {*vars(Settings()), *Entrant._fields[1:]}:
        raise ValueError(f"entrant {label!r} has the unknown option {min(unknown)!r}")
    if label == BASELINE and (options.setdefault("p", 0) or options.keys() & {"solver", "counted"}):
        raise ValueError('the label "FISTA" belongs to the baseline; give your method another')
    return options


def _entrant(
    percent: float, until_peak: bool, solver: Any = None, counted: bool = False, **settings: Any
) -> Entrant:
    known = signature(nested_fista).parameters if solver is nested_fista else ()
    if solver and (unused := settings.keys() - known):
        raise ValueError(f"that solver takes no options such as {min(unused)!r}")
    return Entrant(Settings(**settings), solver, counted, number("percent", percent), until_peak)
