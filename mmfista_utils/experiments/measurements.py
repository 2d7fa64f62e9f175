"""The measurements made on the paper's experiments. Each `measure_` is a task for `sweep`."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import choice, number
from ..files.storage import PathLike
from ..splitting.solve import solve
from ..terms.deblurring import deblurring_problem, snr
from .clocks import NO_CPU_TIME
from .experiment import Experiment, Instance
from .minimum import Minimum, finished
from .racing import MOST_ITERATIONS, race
from .results import RaceResult, Record, Threshold
from .sweeps import sweep


def search_lam(
    x: ArrayLike, z: ArrayLike, psf: ArrayLike, lams: Sequence[float], margin: float = np.inf
) -> dict[float, float]:
    """Score the minimiser for several weights, from the largest down, each warm-started.

    Parameters
    ----------
    x, z, psf, lams : array_like
        The sharp image, the data, the blur and the weights to try.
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
        result = finished(solve(problem, tol=8e-6, warm=result))  # the SNR settles later than F
        curve[lam] = snr(x, result.x)
        if curve[lam] < max(curve.values()) - margin:
            break
    return curve


def measure_lam(experiment: Experiment) -> Record:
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
    variance = max(experiment.noise, 1e-3) ** 2  # the best lam is near it; noise 0 needs a grid too
    grid = [float(f"{variance * 2 ** (k / 2):.2g}") for k in range(-12, 11)]
    curve = search_lam(x, z, psf, grid, margin=0.15)
    best = max(curve, key=lambda lam: curve[lam])
    return {"lams": list(curve), "snrs": list(curve.values()), "best": best}


def measure_minimum(experiment: Experiment, tol: float = 3e-7) -> Record:
    """Find F* with `solve`.

    Parameters
    ----------
    experiment, tol : Experiment, float
        The problem, and the tolerance: by default under a hundredth of the last threshold.

    Returns
    -------
    dict
        "F0" at the Wiener start, "F_star", and in dB the data's "snr_z" and the minimiser's "snr".
    """
    x, _, z, problem, x0 = experiment.build()
    result = finished(solve(problem, tol=tol, max_iter=50_000))  # for a tiny lam
    if not result.converged:
        raise ValueError(f"F* was not found in {result.iterations} iterations; try a larger lam")
    ends = {"F0": problem.objective(x0), "F_star": float(result.objective[-1])}
    return {**ends, "snr_z": snr(x, z), "snr": snr(x, result.x)}


def measure_race(
    experiment: Experiment,
    minimum: Record,
    entrants: Mapping[str, Any],
    percent: Threshold | Sequence[Threshold],
    start: str = "wiener",
    repeat: int = 0,
    max_iter: int = MOST_ITERATIONS,
    max_time: float | None = None,
) -> RaceResult:
    """Run one `race` on an experiment, in CPU time, with gaps as shares of the Wiener start's.

    Parameters
    ----------
    experiment, minimum : Experiment, dict
        The problem, and the result of `measure_minimum` for it.
    entrants, percent, max_iter, max_time : mapping, float or sequence, int, float
        As in `race`.
    start : {"wiener", "z", "zero"}
        The starting point.
    repeat : int
        Tells races apart, and seeds the order in which ties are broken.

    Returns
    -------
    RaceResult
        It is in wall time, with a warning, if the CPU clock is coarse or counts other threads.
    """
    x, _, z, problem, x0 = _built(experiment, repr(experiment.describe()))
    if "snr_z" in minimum and not np.isclose(minimum["F0"], problem.objective(x0), 1e-6, 0):
        raise ValueError("this minimum is that of another experiment: call measure_minimum again")
    starts = {"wiener": x0, "z": z, "zero": np.zeros_like(z)}
    x0, truth = starts[choice("start", start, starts)], x if np.shape(x) == x0.shape else None
    source = "solve" if "snr_z" in minimum else "the caller"
    known = Minimum(minimum["F0"], minimum["F_star"], source)
    limits: Record = {"repeats": 1, "max_iter": max_iter, "max_time": max_time, "seed": repeat}
    result = race(problem, x0, entrants, percent, truth=truth, F_star=known, **limits)
    if not result.has_cpu_time:
        warnings.warn(f"{NO_CPU_TIME}, so cpu_time holds the wall time", stacklevel=2)
    return RaceResult(result, clock="cpu_time")


@lru_cache(maxsize=1)
def _built(experiment: Experiment, description: str) -> Instance:
    return experiment.build()


def survey_cases(
    images: Sequence[str], size: int, blurs: Sequence[tuple[int, float]], noises: Sequence[float],
    seed: int = 0, store: PathLike | None = None, tol: float = 7e-5, resume: bool = False,
) -> list[Record]:  # fmt: skip
    """Set up each blur and noise level on each picture, with its own lambda and F*.

    Lambda has the best SNR on the central 512 x 512 pixels, where it is quick to find.

    Parameters
    ----------
    images, size, blurs, noises, seed : sequence, int, sequence, sequence, int
        As in `Experiment`.
    store, resume : path-like, bool
        As in `sweep`.
    tol : float
        Of `solve`, for F*. The default is ample down to a threshold of 0.1 %.

    Returns
    -------
    list of dict
        The "experiment" and the "minimum" of each case, as `measure_race` takes them.
    """
    run = partial(sweep, store=store, resume=resume)
    cases = [Experiment(i, size, b, n, seed=seed) for i in images for n in noises for b in blurs]
    crops = [replace(case, size=min(size, max(512, *case._psf().shape))) for case in cases]
    found = zip(cases, run(measure_lam, [{"experiment": crop} for crop in crops]), strict=True)
    calls = [{"experiment": replace(case, lam=grid.result["best"])} for case, grid in found]
    minima = run(measure_minimum, [{**call, "tol": tol} for call in calls])
    return [{**call, "minimum": low.result} for call, low in zip(calls, minima, strict=True)]
