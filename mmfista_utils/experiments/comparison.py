"""Timed runs set against FISTA on the same problem."""

import warnings
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..backend.checks import Array, choice
from .measurements import reached
from .race import extra_label, timed_runs
from .saved_runs import Run


class Comparison(NamedTuple):
    """Iterations to a threshold, FISTA's, and the median cost relative to FISTA's in %."""

    iterations: int | None
    fista_iterations: int | None
    percent: float


def cost(runs: list[Run], percent: float, measure: str = "cpu_time") -> Array:
    """Return each run's time or work to a threshold.

    It is NaN if the run stopped short, started below the threshold, or its work is unknown.
    """
    costs = []
    for run in runs:
        k = reached(run.result["gap"], percent)
        costs.append(run.result[measure][k] if k and measure in run.result else np.nan)
    return np.array(costs, float)


def pictures_of(runs: Iterable[Run]) -> set[tuple[str, tuple[int, ...]]]:
    """Return the digest and the shape of each picture on which these runs were made."""
    setups = (run.parameters["experiment"] for run in runs)
    return {(setup.get("image"), tuple(setup.get("shape", ()))) for setup in setups}


def relative(ours: Array, fistas: Array) -> Array:
    """Return equation (12) of the paper: the change against FISTA, in per cent."""
    with np.errstate(divide="ignore", invalid="ignore"):  # a coarse CPU clock may read 0
        return 100 * (ours / fistas - 1)


def compare(
    runs: Iterable[Run], percent: float, measure: str = "cpu_time"
) -> dict[str, Comparison]:
    """Set labelled runs against FISTA on the same problem, from the same start.

    Parameters
    ----------
    runs : iterable of Run
        Of `measure_race`, each with an entrant that has p = 0 and no label. Or of
        `measure_run`: each with a label then needs one with p = 0 and the same `repeat`.
    percent : float
        The threshold.
    measure : {"cpu_time", "wall_time", "work"}
        What to compare.

    Returns
    -------
    dict
        For each label: its `iterations`, the `fista_iterations`, and in `percent` the median
        of its cost relative to FISTA's, which is NaN if either did not arrive, or if the work is
        unknown. A warning says if that median is over several pictures or sizes.
    """

    def setting(run: Run) -> list[object]:
        return [run.parameters.get(name) for name in ("experiment", "start", "repeat", "race")]

    choice("measure", measure, ("cpu_time", "wall_time", "work"))
    runs = timed_runs(runs)
    plain = [run for run in runs if run.parameters.get("p") == 0 and not extra_label(run)]
    groups: dict[str, list[Run]] = defaultdict(list)
    for run in runs:
        if label := run.parameters.get("label"):
            groups[label].append(run)
    comparisons = {}
    for label, group in groups.items():
        baseline = [other for run in group for other in plain if setting(other) == setting(run)]
        if len(baseline) != len(group):
            raise ValueError(f"each run labelled {label!r} needs exactly one run with p=0")
        if len(pictures_of(group)) > 1:
            warnings.warn(f"the runs labelled {label!r} mix pictures or sizes", stacklevel=2)
        changes = relative(cost(group, percent, measure), cost(baseline, percent, measure))
        comparisons[label] = Comparison(
            iterations=reached(group[0].result["gap"], percent),
            fista_iterations=reached(baseline[0].result["gap"], percent),
            percent=float(np.median(changes)),
        )
    return comparisons
