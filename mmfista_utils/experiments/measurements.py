"""The measurements made on one experiment. Each is a task for `sweep`."""

import warnings
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import choice, number
from ..solvers.interface import fista, mmfista
from ..splitting.solve import solve
from ..terms.deblurring import deblurring_problem, snr
from .clocks import cpu_clock_is_coarse, wait_until_idle
from .experiment import Experiment, Instance

THRESHOLDS = (5, 2, 1, 0.1, 0.01)  # per cent of F(x0) - F*
COARSE_CLOCK = "the CPU clock of this machine ticks too slowly to time an iteration"
MOST_ITERATIONS = 3000  # of a timed run: over ten times what the last threshold needs
_SEARCH_TOL = 8e-6  # of `solve`; the SNR of the minimiser settles later than F does
_GRID = range(-12, 11)  # half-octaves around the noise variance, which the best lam is near
_QUIETEST = 1e-3  # noise for which that grid is laid out, so that noise 0 has one too
_PAST_THE_PEAK = 0.15  # dB below the best SNR at which the search for lam ends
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
        result = _finished(solve(problem, tol=_SEARCH_TOL, warm=result))
        curve[lam] = snr(x, result.x)
        if curve[lam] < max(curve.values()) - margin:
            break
    return curve


def _finished(result: Any) -> Any:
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
    result = _finished(solve(problem, tol=tol, max_iter=_LONGEST))
    if not result.converged:
        raise ValueError(f"F* was not found in {result.iterations} iterations; try a larger lam")
    return {
        "F0": problem.objective(x0),
        "F_star": float(result.objective[-1]),
        "snr_z": snr(x, z),
        "snr": snr(x, result.x),
    }


@lru_cache(maxsize=1)
def _warmed_up(experiment: Experiment, pixels: str) -> Instance:
    instance = experiment.build()
    _finished(fista(instance.problem, instance.x0, max_iter=1, progress=False))
    return instance


def ready_to_time(experiment: Experiment, start: str) -> Instance:
    """Return the experiment with that starting point, and with what all methods share built."""
    instance = _warmed_up(experiment, experiment.describe()["image"])
    wait_until_idle()
    if choice("start", start, ("wiener", "z", "zero")) == "wiener":
        return instance
    return instance._replace(x0=instance.z if start == "z" else np.zeros_like(instance.z))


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
    x, _, _, problem, x0 = ready_to_time(experiment, start)
    gap = minimum["F0"] - minimum["F_star"]
    target = -np.inf if percent is None else minimum["F_star"] + gap * percent / 100
    options = {"max_iter": MOST_ITERATIONS, "tol": 0, "progress": False, **options}
    result = _finished(mmfista(problem, x0, callback=lambda k, x, F: F <= target, **options))
    history = {
        "gap": ((result.objective - minimum["F_star"]) / gap).tolist(),
        "wall_time": result.wall_time.round(5).tolist(),
        "cpu_time": result.cpu_time.round(5).tolist(),
        "setup_time": result.setup_time,
        "tau_bar": result.tau_bar.tolist(),
        "snr": snr(x, result.x),
    }
    return on_a_sound_clock(history)


def on_a_sound_clock(history: dict[str, Any]) -> dict[str, Any]:
    """Put the wall time in place of the CPU time if the CPU clock cannot time an iteration."""
    if not cpu_clock_is_coarse():
        return history
    warnings.warn(f"{COARSE_CLOCK}, so cpu_time holds the wall time", stacklevel=3)
    return {**history, "cpu_time": history["wall_time"], "clock": "wall"}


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
