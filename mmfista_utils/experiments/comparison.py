"""Timed runs set against FISTA on the same problem."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ..kernels.checks import Array
from .measurements import reached
from .saved_runs import Run


class Comparison(NamedTuple):
    """Iterations to a threshold, FISTA's, and the median CPU time relative to FISTA's in %."""

    iterations: int | None
    fista_iterations: int | None
    percent: float


def seconds(runs: list[Run], percent: float, clock: str = "cpu_time") -> Array:
    """Return each run's time to a threshold; NaN if it stopped short or started below it."""
    stops = [reached(run.result["gap"], percent) for run in runs]
    times = [run.result[clock][k] if k else np.nan for run, k in zip(runs, stops, strict=True)]
    return np.array(times)


def compare(runs: Iterable[Run], percent: float) -> dict[str, Comparison]:
    """Set labelled runs against FISTA on the same problem, from the same start.

    Parameters
    ----------
    runs : iterable of Run
        Of `measure_run`. Each with a label needs one with p = 0 and the same `repeat`.
    percent : float
        The threshold.

    Returns
    -------
    dict
        For each label: its `iterations`, the `fista_iterations`, and the median CPU time
        relative to FISTA's in `percent`.
    """

    def setting(run: Run) -> list[object]:
        return [run.parameters.get(name) for name in ("experiment", "start", "repeat")]

    runs = [run for run in runs if run.task == "measure_run"]
    plain = [run for run in runs if run.parameters.get("p") == 0]
    groups: dict[str, list[Run]] = defaultdict(list)
    for run in runs:
        if label := run.parameters.get("label"):
            groups[label].append(run)
    comparisons = {}
    for label, group in groups.items():
        baseline = [other for run in group for other in plain if setting(other) == setting(run)]
        if len(baseline) != len(group):
            raise ValueError(f"each run labelled {label!r} needs exactly one run with p=0")
        with np.errstate(divide="ignore", invalid="ignore"):  # a coarse CPU clock
            ratio = np.median(seconds(group, percent) / seconds(baseline, percent))
        ours, theirs = (reached(runs[0].result["gap"], percent) for runs in (group, baseline))
        comparisons[label] = Comparison(ours, theirs, 100 * float(ratio - 1))
    return comparisons
