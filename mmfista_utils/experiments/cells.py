"""Timed runs reduced to the cells of Table 1, beside the paper's."""

import csv
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from ..backend.checks import Array
from ..files.storage import bundled
from ..solvers.interface import DEFAULTS
from .comparison import cost, relative
from .measurements import THRESHOLDS, reached
from .race import extra_label
from .saved_runs import Run

Case = tuple[float, int, float]  # noise, PSF size, PSF sigma


_MEASURES = ("cpu_time", "wall_time", "work")
_DECIMALS = 4  # of a second or a per cent: below any noise


@dataclass(frozen=True)
class Cell:
    """One method to one threshold. FISTA has no strategy. None means not reached, or unknown.

    Seconds are medians over the repeats. `percent` is the paper's relative time, each run
    against the FISTA run of the same repeat: its median, and its `low` and `high` extremes.
    The paper gives a percentage for only one p per cell. `work` counts multiply-adds, and
    `work_percent` compares it with FISTA's.
    """

    noise: float
    psf_size: int
    psf_sigma: float
    lam: float
    strategy: str
    p: int
    threshold: float
    iterations: int | None
    repeats: int
    cpu_seconds: float | None
    cpu_seconds_low: float | None
    cpu_seconds_high: float | None
    wall_seconds: float | None
    setup_seconds: float
    percent: float | None
    percent_low: float | None
    percent_high: float | None
    wall_percent: float | None
    paper_seconds: float | None
    paper_percent: float | None
    work: int | None
    work_percent: float | None

    @property
    def case(self) -> Case:
        return self.noise, self.psf_size, self.psf_sigma


@cache
def paper_table() -> dict[tuple[Case, float], dict[str, str]]:
    """Return the paper's Table 1, by case and threshold."""
    table = {}
    for row in csv.DictReader(bundled("data/paper_table1.csv").read_text("utf-8").splitlines()):
        case = (float(row["noise"]), int(row["psf_size"]), float(row["psf_sigma"]))
        table[case, float(row["threshold_percent"])] = row
    return table


class _Spread(NamedTuple):
    median: float | None
    low: float | None
    high: float | None


def _spread(values: Array) -> _Spread:
    if not values.size or not np.isfinite(values).all():
        return _Spread(None, None, None)
    median, low, high = np.percentile(values, [50, 0, 100]).round(_DECIMALS).tolist()
    return _Spread(median, low, high)


def cells_of(group: list[Run], baseline: list[Run]) -> list[Cell]:
    """Return one method's cells, from its repeats and from FISTA's."""
    given = group[0].parameters
    case = case_of(group[0])
    strategy, p = method_of(group[0])
    paper = paper_table()
    setup_seconds = np.median([run.result["setup_time"] for run in group])
    same_repeat = {run.parameters.get("repeat", 0): run for run in baseline}
    if any(run.parameters.get("repeat", 0) not in same_repeat for run in group):
        raise ValueError("each repeat of each case of the table needs a run with p=0")
    cells = []
    for threshold in THRESHOLDS:
        ours = [run for run in group if run.parameters["percent"] <= threshold]
        fistas = [same_repeat[run.parameters.get("repeat", 0)] for run in ours]
        cpu, wall, work = (cost(ours, threshold, measure) for measure in _MEASURES)
        fista_cpu, fista_wall, fista_work = (cost(fistas, threshold, m) for m in _MEASURES)
        seconds = _spread(cpu)
        percent = _spread(relative(cpu, fista_cpu))
        multiply_adds = _spread(work).median

        paper_seconds = paper_percent = None
        row = paper.get((case, threshold))
        if row and not extra_label(group[0]):
            if p == 0:
                paper_seconds = float(row["fista_seconds"])
            elif str(p) == row.get(f"{strategy}_p"):
                paper_percent = float(row[f"{strategy}_percent"])
        cell = Cell(
            noise=case[0],
            psf_size=case[1],
            psf_sigma=case[2],
            lam=given["experiment"]["lam"],
            strategy=strategy,
            p=p,
            threshold=threshold,
            iterations=reached(group[0].result["gap"], threshold),
            repeats=len(ours),
            cpu_seconds=seconds.median,
            cpu_seconds_low=seconds.low,
            cpu_seconds_high=seconds.high,
            wall_seconds=_spread(wall).median,
            setup_seconds=round(float(setup_seconds), _DECIMALS),
            percent=percent.median,
            percent_low=percent.low,
            percent_high=percent.high,
            wall_percent=_spread(relative(wall, fista_wall)).median,
            paper_seconds=paper_seconds,
            paper_percent=paper_percent,
            work=None if multiply_adds is None else int(multiply_adds),
            work_percent=_spread(relative(work, fista_work)).median,
        )
        cells.append(cell)
    return cells


def case_of(run: Run) -> Case:
    """Return the noise and the blur of a run."""
    setup = run.parameters["experiment"]
    size, sigma = setup["blur"]
    return setup["noise"], size, sigma


def method_of(run: Run) -> tuple[str, int]:
    """Return the coarse scheme and p of a run: ("", 0) for FISTA, (its name, 0) for a solver."""
    if "solver" in run.parameters:
        return run.parameters["solver"], 0
    p = run.parameters.get("p", DEFAULTS["p"])
    return (run.parameters.get("coarse", DEFAULTS["coarse"]) if p else ""), p
