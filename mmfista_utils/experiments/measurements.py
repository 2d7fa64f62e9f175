"""The measurements made on one experiment. Each is a task for `sweep`."""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import choice, number
from ..solvers.interface import fista, mmfista
from ..solvers.monitor import DivergenceError
from ..splitting.solve import solve
from ..terms.deblurring import deblurring_problem, snr
from .clocks import on_a_sound_clock, wait_until_idle
from .experiment import Experiment, Instance
from .lockstep import Course, lock_step, own_copy
from .saved_runs import Record

THRESHOLDS = (5, 2, 1, 0.1, 0.01)  # per cent of F(x0) - F*
MOST_ITERATIONS = 3000  # of a timed run: over ten times what the last threshold needs
_SEARCH_TOL = 8e-6  # of `solve`; the SNR of the minimiser settles later than F does
_GRID = range(-12, 11)  # half-octaves around the noise variance, which the best lam is near
_QUIETEST = 1e-3  # noise for which that grid is laid out, so that noise 0 has one too
_PAST_THE_PEAK = 0.15  # dB below the best SNR at which the search for lam ends
_SLACK = 1e-4  # of the first gap: so far may a run go below an F* that `solve` found
_LONGEST = 50_000  # iterations of `solve` for F*; only a tiny lam needs more than a few hundred


def search_lam(
    x: ArrayLike, z: ArrayLike, psf: ArrayLike, lams: Sequence[float], margin: float = np.inf
) -> dict[float, float]:
    """Score the minimiser for several weights, from the largest down, each warm-started.

    Parameters
    ----------
    x, z, psf : array_like
        The sharp image, the data and the blur.
    lams : sequence of float
        The weights to try.
    margin : float
        Stop once the SNR is this many dB below the best so far: small weights are the slowest.

    Returns
    -------
    dict
        The SNR in dB for each weight that was tried.
    """
    curve: dict[float, float] = {}
    result = None
    for lam in sorted((number("lam", lam) for lam in lams), reverse=True):
        problem = deblurring_problem(z, psf, lam)
        result = finished(solve(problem, tol=_SEARCH_TOL, warm=result))
        curve[lam] = snr(x, result.x)
        if curve[lam] < max(curve.values()) - margin:
            break
    return curve


def finished(result: Any) -> Any:
    """Pass an interrupt on, so that half a run is never saved as a measurement."""
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def measure_lam(experiment: Experiment) -> dict[str, Any]:
    """Find the weight with the best SNR on a grid of ratio sqrt(2), as the paper does.

    Parameters
    ----------
    experiment : Experiment
        Its own `lam` is ignored.

    Returns
    -------
    dict
        The "lams" tried, their "snrs", and the "best" of them.
    """
    x, psf, z, _, _ = experiment.build()
    unit = max(experiment.noise, _QUIETEST) ** 2
    grid = [float(f"{unit * 2 ** (k / 2):.2g}") for k in _GRID]
    curve = search_lam(x, z, psf, grid, margin=_PAST_THE_PEAK)
    best = max(curve, key=lambda lam: curve[lam])
    return {"lams": list(curve), "snrs": list(curve.values()), "best": best}


def measure_minimum(experiment: Experiment, tol: float = 3e-7) -> dict[str, Any]:
    """Find F* with `solve`.

    Parameters
    ----------
    experiment : Experiment
        The problem.
    tol : float
        For `solve`. The default is under a hundredth of the last threshold.

    Returns
    -------
    dict
        "F0" at the Wiener start, "F_star", and in dB "snr_z" of the data and "snr" of the
        minimiser.
    """
    x, _, z, problem, x0 = experiment.build()
    result = finished(solve(problem, tol=tol, max_iter=_LONGEST))
    if not result.converged:
        raise ValueError(f"F* was not found in {result.iterations} iterations; try a larger lam")
    return {
        "F0": problem.objective(x0),
        "F_star": float(result.objective[-1]),
        "snr_z": snr(x, z),
        "snr": snr(x, result.x),
    }


@lru_cache(maxsize=1)
def _warmed_up(experiment: Experiment, description: str) -> Instance:
    instance = experiment.build()
    finished(fista(instance.problem, instance.x0, max_iter=1, progress=False))
    return instance


def _course(experiment: Experiment, minimum: Record, start: str) -> Course:
    """Return the experiment with that starting point, and with what all methods share built."""
    x, _, z, problem, x0 = _warmed_up(experiment, repr(experiment.describe()))
    if "snr_z" in minimum and not np.isclose(
        minimum["F0"], problem.objective(x0), rtol=1e-6, atol=0
    ):
        raise ValueError("this minimum is that of another experiment: call measure_minimum again")
    if choice("start", start, ("wiener", "z", "zero")) != "wiener":
        x0 = z if start == "z" else np.zeros_like(z)
    truth = x if np.shape(x) == x0.shape else None
    return Course(problem, x0, truth, minimum["F0"], minimum["F_star"])


def measure_run(
    experiment: Experiment,
    minimum: dict[str, Any],
    percent: float | None = None,
    start: str = "wiener",
    repeat: int = 0,
    label: str = "",
    **options: Any,
) -> dict[str, Any]:
    """Time one run of `mmfista`.

    What FISTA and MMFISTA share (A^T z, L_f, the blocks of the fine operators) is built
    beforehand.

    Parameters
    ----------
    experiment : Experiment
        The problem.
    minimum : dict
        The result of `measure_minimum` for it.
    percent : float, optional
        Stop once F - F* is this percentage of its value at the Wiener start.
    start : {"wiener", "z", "zero"}
        The starting point.
    repeat, label : int, str
        These only tell runs apart.
    **options
        For `mmfista`.

    Returns
    -------
    dict
        The relative "gap", "wall_time" and "cpu_time" at each iterate, "setup_time", each
        correction's "tau_bar", and the final "snr". Where the CPU clock is coarse, as on
        Windows, "cpu_time" holds the wall time, "clock" is "wall", and a warning says so.
    """
    problem, x0, x, _, _ = _course(experiment, minimum, start)
    wait_until_idle()
    gap = minimum["F0"] - minimum["F_star"]
    target = -np.inf if percent is None else minimum["F_star"] + gap * percent / 100
    options = {"max_iter": MOST_ITERATIONS, "tol": 0, "progress": False, **options}
    result = finished(
        mmfista(own_copy(problem), x0, callback=lambda k, x, F: F <= target, **options)
    )
    history = {
        "gap": ((result.objective - minimum["F_star"]) / gap).tolist(),
        "wall_time": result.wall_time.round(5).tolist(),
        "cpu_time": result.cpu_time.round(5).tolist(),
        "setup_time": result.setup_time,
        "tau_bar": result.tau_bar.tolist(),
        "snr": None if x is None else snr(x, result.x),
    }
    return on_a_sound_clock(history)


def measure_race(
    experiment: Experiment,
    minimum: Record,
    entrants: Sequence[Record],
    percent: float,
    start: str = "wiener",
    repeat: int = 0,
    max_iter: int = MOST_ITERATIONS,
) -> Record:
    """Time several methods on one problem, taking turns an iteration at a time.

    The next turn always goes to the entrant that is furthest from the minimum. All of them
    therefore pass a threshold at about the same moment, and their times to it were spent under
    the same conditions. Each has its own clock, which runs only during its turns, and its own
    copy of the problem. This is the task for `sweep`; `race` takes any problem.

    Parameters
    ----------
    experiment : Experiment
        The problem.
    minimum : dict
        The result of `measure_minimum` for it.
    entrants : sequence of dict
        The options of `mmfista` that decide the iterates, and optionally a "label" and a
        "percent" of its own. With "until_peak": True it goes on past that for as long as its SNR
        rises. The one with p = 0 and no label is the baseline of the others.
        Instead of options, a labelled entrant may have a "solver": a generator function
        `solver(problem, x0)` that yields x_1, x_2, ..., or `nested_fista` itself.

        The work of your own "solver" or "coarse" scheme is unknown, because the counter cannot see
        NumPy or SciPy. Add "counted": True to promise that it does only element-wise operations by
        itself, and leaves every product to the package's operators and terms.
    percent : float
        Each stops once F - F* is this percentage of its value at the Wiener start.
    start : {"wiener", "z", "zero"}
        The starting point.
    repeat : int
        Tells races apart, and seeds the order in which ties are broken.
    max_iter : int
        An entrant that has not arrived by then gives up.

    Returns
    -------
    dict
        Under "runs", for each entrant: the relative "gap", the "snr", "wall_time", "cpu_time",
        "work" and "calls" at each iterate, "setup_time", and each correction's "tau_bar". Work
        is in multiply-adds, and None if it is unknown. If nobody's is known, as under a disc blur,
        it is in calls, and "work_unit" says so. See `race` on calls, and `measure_run` on a coarse
        CPU clock.

    Examples
    --------
    >>> case = Experiment(size=128, blur=(21, 3.6))
    >>> race = measure_race(case, measure_minimum(case), [{"p": 0}, {"p": 1}], percent=5)
    >>> [reached(run["gap"], 5) for run in race["runs"]]
    [10, 2]
    """
    runs = lock_step(_course(experiment, minimum, start), entrants, percent, repeat, max_iter)
    for entrant, run in zip(entrants, runs, strict=True):
        name, gap = entrant.get("label", "an entrant"), run["gap"]
        if not np.isfinite(gap[1:]).all():
            raise DivergenceError(f"{name} diverged by iteration {np.isfinite(gap).argmin()}")
        if min(gap) < -max(percent / 1000, _SLACK):
            warnings.warn(f"{name} went below F_star, so these gaps are wrong", stacklevel=2)
    if all(not any(run["work"]) for run in runs):
        runs = [{**run, "work": run["calls"], "work_unit": "calls"} for run in runs]
    return {"runs": runs}


def reached(gap: ArrayLike, percent: float) -> int | None:
    """Find when a run first passes a threshold.

    Parameters
    ----------
    gap : array_like
        (F(x_k) - F*) / (F(x_0) - F*) for k = 0, 1, ...
    percent : float
        The threshold.

    Returns
    -------
    int or None
        The first k whose gap is at most `percent` %, if there is one.

    Examples
    --------
    >>> reached([1.0, 0.3, 0.04, 0.01], 5)
    2
    """
    below = np.flatnonzero(np.asarray(gap) <= percent / 100)
    return int(below[0]) if below.size else None
