"""Table 1: timed runs reduced to cells, beside the paper's, as Markdown, CSV and LaTeX."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, dataclass

import numpy as np

from ..files.storage import bundled
from ..solvers.settings import STRATEGIES
from .comparison import seconds
from .measurements import THRESHOLDS, reached
from .saved_runs import Run

Case = tuple[float, int, float]  # noise, PSF size, PSF sigma
CLOCK = "⏱"  # marks the rest of a line as a timing, which nbval does not compare
_SYMBOLS = {"smooth": "S", "fb": "FB", "fista": "FISTA"}


@dataclass(frozen=True)
class Cell:
    """One method to one threshold. p = 0 is FISTA; None means the threshold was not reached.

    Seconds are medians over the repeats. `percent` is the paper's relative time, each run
    against the FISTA run of the same repeat: its median, and its `low` and `high` extremes.
    The paper gives a percentage for only one p per cell.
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

    @property
    def case(self) -> Case:
        return self.noise, self.psf_size, self.psf_sigma


def paper_table() -> dict[tuple[Case, float], dict[str, str]]:
    """Return the paper's Table 1, by case and threshold."""
    rows = csv.DictReader(bundled("data/paper_table1.csv").read_text().splitlines())
    return {
        (
            (float(row["noise"]), int(row["psf_size"]), float(row["psf_sigma"])),
            float(row["threshold_percent"]),
        ): row
        for row in rows
    }


def _spread(values: np.ndarray) -> tuple[float | None, float | None, float | None]:
    if not values.size or not np.isfinite(values).all():
        return None, None, None
    median, low, high = np.percentile(values, [50, 0, 100]).round(4).tolist()
    return median, low, high


class Table1:
    """Our Table 1, beside the paper's.

    Parameters
    ----------
    runs : iterable of Run
        Runs of `measure_run` that went down to a threshold; others are ignored.

    Attributes
    ----------
    cells : list
        One for each case, method and threshold, with the fields that `csv` writes.
    """

    def __init__(self, runs: Iterable[Run]) -> None:
        groups: dict[tuple[Case, str, int], list[Run]] = defaultdict(list)
        timed = [run for run in runs if run.task == "measure_run" and "percent" in run.parameters]
        for run in sorted(timed, key=lambda run: run.parameters["repeat"]):
            given, setup = run.parameters, run.parameters["experiment"]
            case = (setup["noise"], setup["blur"][0], setup["blur"][1])
            groups[case, given["coarse"] if given["p"] else "", given["p"]].append(run)
        for group in groups.values():
            if len({run.parameters["repeat"] for run in group}) < len(group):
                raise ValueError("these runs mix several tables; keep each in its own folder")
        paper, self.cells = paper_table(), []
        order = ("", *STRATEGIES).index
        for case, strategy, p in sorted(groups, key=lambda key: (key[0], order(key[1]), key[2])):
            group, baseline = groups[case, strategy, p], groups[case, "", 0]
            for threshold in THRESHOLDS:
                cpu, wall, cpu0, wall0 = (
                    seconds(
                        [r for r in runs if r.parameters["percent"] <= threshold], threshold, clock
                    )
                    for runs in (group, baseline)
                    for clock in ("cpu_time", "wall_time")
                )
                row = paper.get((case, threshold))
                printed = row and p and int(row[f"{strategy}_p"]) == p
                with np.errstate(divide="ignore", invalid="ignore"):  # a coarse CPU clock
                    percent, wall_percent = 100 * (cpu / cpu0 - 1), 100 * (wall / wall0 - 1)
                self.cells.append(
                    Cell(
                        *case,
                        group[0].parameters["experiment"]["lam"],
                        strategy,
                        p,
                        threshold,
                        reached(group[0].result["gap"], threshold),
                        len(cpu),
                        *_spread(cpu),
                        _spread(wall)[0],
                        round(float(np.median([run.result["setup_time"] for run in group])), 4),
                        *_spread(percent),
                        _spread(wall_percent)[0],
                        float(row["fista_seconds"]) if row and not p else None,
                        float(row[f"{strategy}_percent"]) if row and printed else None,
                    )
                )

    def _grid(
        self, blurs: list[tuple[int, float]], noise: float
    ) -> Iterator[tuple[Cell, list[Cell | None]]]:
        """Yield each method's line at one noise level, the blurs side by side."""
        cells = {(c.strategy, c.p, c.case, c.threshold): c for c in self.cells if c.noise == noise}
        for method, first in {key[:2]: cell for key, cell in cells.items()}.items():
            yield first, [cells.get((*method, (noise, *b), t)) for b in blurs for t in THRESHOLDS]

    def rows(self, *kinds: str) -> list[list[str]]:
        """Lay out "time", "paper", "spread" or "iterations" like the paper, header first."""
        blurs = sorted({cell.case[1:] for cell in self.cells})
        header = ["noise", "method", ""] + [
            (f"blur {size}, {sigma:g}: " if t == THRESHOLDS[0] else "") + f"{t:g} %"
            for size, sigma in blurs
            for t in THRESHOLDS
        ]
        rows = []
        for noise in sorted({cell.noise for cell in self.cells}):
            for first, line in self._grid(blurs, noise):
                name = f"Φ_{_SYMBOLS[first.strategy]}, p = {first.p}" if first.p else "FISTA"
                names = [f"{noise:g}", name]
                for kind in kinds:
                    unit = "%" if first.p else "s"
                    label = {"time": f"{CLOCK} ours, {unit}", "paper": f"paper, {unit}"}
                    label |= {"spread": f"{CLOCK} range, {unit}", "iterations": "iterations"}
                    rows.append([*names, label[kind], *(_text(cell, kind) for cell in line)])
                    names = ["", ""]
        return [header, *rows]

    def csv(self) -> str:
        """Return every cell, one to a line."""
        text = io.StringIO()
        writer = csv.DictWriter(text, list(asdict(self.cells[0])), lineterminator="\n")
        writer.writeheader()
        writer.writerows(map(asdict, self.cells))
        return text.getvalue()

    def latex(self) -> str:
        """Return a tabular that needs no package."""
        header, *rows = self.rows("time", "spread", "paper", "iterations")
        lines = [rf"\begin{{tabular}}{{lll{'|rrrrr' * (len(header) // 5)}}}"]
        for row in (header, *rows):
            line = " & ".join(row).replace(f"{CLOCK} ", "").replace("%", r"\%").replace("–", "--")
            for symbol in _SYMBOLS.values():
                line = line.replace(f"Φ_{symbol},", rf"$\Phi_{{H,\mathrm{{{symbol}}}}}$,")
            lines.append((r"\hline " if row[0] else "") + line + r" \\")
        return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def _text(cell: Cell | None, kind: str) -> str:
    if cell is None:
        return "–"
    options: dict[str, Sequence[float | None]] = {
        "iterations": [cell.iterations],
        "time": [cell.percent if cell.p else cell.cpu_seconds],
        "paper": [cell.paper_percent if cell.p else cell.paper_seconds],
        "spread": [cell.percent_low, cell.percent_high]
        if cell.p
        else [cell.cpu_seconds_low, cell.cpu_seconds_high],
    }
    values = options[kind]
    if kind == "spread" and cell.repeats == 1:
        return "one run"
    style = "d" if kind == "iterations" else "+.0f" if cell.p else ".3g"
    return "–" if None in values else " to ".join(format(value, style) for value in values)
