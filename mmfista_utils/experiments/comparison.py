"""Timed runs set against FISTA on the same problem."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..backend.checks import Array, choice
from ..solvers.settings import Settings
from .measurements import reached
from .saved_runs import Record, Run

Threshold = float | str  # a gap in %, or such as "0.5 dB"
_OF_FISTA = ("p", "a", "step", "line_search")
_NO_SETTINGS = (
    "experiment", "minimum", "start", "percent", "repeat", "race", "label", "counted", "max_iter",
    "until_peak", "tol", "progress",
)  # fmt: skip


class Comparison(NamedTuple):
    """Iterations to a threshold, FISTA's, and the median cost relative to FISTA's in %."""

    iterations: int | None
    fista_iterations: int | None
    percent: float


def timed_runs(runs: Iterable[Run]) -> list[Run]:
    """Return the runs of `measure_run`, and each entrant of a race as if it were one."""
    found = []
    for number_of_race, run in enumerate(runs):
        if run.task == "measure_run":
            found.append(run)
        elif run.task == "measure_race":
            shared = {name: value for name, value in run.parameters.items() if name != "entrants"}
            for entrant, result in zip(run.parameters["entrants"], run.result["runs"], strict=True):
                parameters = {**shared, **entrant, "race": number_of_race}
                found.append(replace(run, task="measure_run", parameters=parameters, result=result))
    return found


def extra_label(run: Run) -> str:
    """Return the label of an entrant of a race, or "" for any other run."""
    return run.parameters.get("label", "") if "race" in run.parameters else ""


def settings_of(run: Run) -> Record:
    """Return what decides a timed run's iterates, apart from its problem and start."""
    given = {name: value for name, value in run.parameters.items() if name not in _NO_SETTINGS}
    plain = given.get("p") == 0 and "solver" not in given
    settings = vars(Settings()) | given
    return {name: settings[name] for name in _OF_FISTA} if plain else settings


def differences(records: Iterable[Record]) -> list[str]:
    """Return the keys under which some records differ."""
    first, *others = records
    keys = dict.fromkeys(key for record in (first, *others) for key in record)
    return [key for key in keys if any(other.get(key) != first.get(key) for other in others)]


def margin_of(threshold: Threshold) -> float | None:
    """Return the decibels of a threshold such as "0.5 dB", or None if it is a gap in %."""
    if not isinstance(threshold, str):
        return None
    if not (found := re.fullmatch(r"(\d*\.?\d+) ?dB", threshold)):
        raise ValueError(f'a threshold is a number or of the form "0.5 dB", not {threshold!r}')
    return float(found[1])


def arrival(history: Record, threshold: Threshold, fista: Record) -> int | None:
    """Return the first k at which the gap is that small, or the SNR that close to FISTA's best."""
    margin = margin_of(threshold)
    if margin is None:
        return reached(history["gap"], float(threshold))
    if not isinstance(history.get("snr"), list):
        raise ValueError(f"the threshold {threshold} needs a race that has recorded the SNR")
    close = np.flatnonzero(np.array(history["snr"]) >= max(fista["snr"]) - margin)
    return int(close[0]) if close.size else None


def cost(runs: list[Run], fistas: list[Run], threshold: Threshold, measure: str) -> Array:
    """Return each run's time or work to a threshold.

    It is NaN if the run stopped short, started beyond the threshold, or its work is unknown.
    """
    costs = []
    for run, fista in zip(runs, fistas, strict=True):
        k = arrival(run.result, threshold, fista.result)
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
    runs: Iterable[Run], percent: Threshold, measure: str = "cpu_time"
) -> dict[str, Comparison]:
    """Set labelled runs against FISTA on the same problem, from the same start.

    Parameters
    ----------
    runs : iterable of Run
        Of `measure_race`, each with an entrant that has p = 0 and no label. Or of
        `measure_run`: each with a label then needs one with p = 0 and the same `repeat`.
    percent : float or str
        The threshold: a gap in %, or such as "0.5 dB" for an SNR that close to that of FISTA's
        best iterate in the race.
    measure : {"cpu_time", "wall_time", "work"}
        What to compare.

    Returns
    -------
    dict
        For each label: its `iterations`, the `fista_iterations`, and in `percent` the median
        of its cost relative to FISTA's, which is NaN if either did not arrive, or if the work is
        unknown. A warning says if that median is over unlike runs: several pictures, sizes,
        problems or settings.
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
        elif unlike := differences(map(_everything, group, baseline)):
            warnings.warn(f"the runs labelled {label!r} differ in {unlike}", stacklevel=2)
        changes = relative(*(cost(some, baseline, percent, measure) for some in (group, baseline)))
        comparisons[label] = Comparison(
            iterations=arrival(group[0].result, percent, baseline[0].result),
            fista_iterations=arrival(baseline[0].result, percent, baseline[0].result),
            percent=float(np.median(changes)),
        )
    return comparisons


def _everything(run: Run, baseline: Run) -> Record:
    """Return all that must be equal in the runs under one median."""
    start = run.parameters.get("start", "wiener")
    found = {"start": start, "FISTA's settings": settings_of(baseline)}
    return run.parameters["experiment"] | settings_of(run) | found
