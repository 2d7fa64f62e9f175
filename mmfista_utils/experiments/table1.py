"""Our Table 1: its cells, and the forms in which they are shown and saved."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, fields, replace

import numpy as np

from ..backend.checks import choice
from ..solvers.settings import STRATEGIES
from .cells import Case, Cell, case_of, cells_of, method_of
from .comparison import pictures_of
from .layout import SYMBOLS, TIMING, Layout, as_html, as_latex, lay_out, text_of
from .measurements import THRESHOLDS
from .race import extra_label, timed_runs
from .saved_runs import Run

_LABELS = {
    "time": f"{TIMING} ours, {{unit}}",
    "spread": f"{TIMING} range, {{unit}}",
    "paper": "paper, {unit}",
    "work": "work, {work_unit}",
    "iterations": "iterations",
}


class Table1:
    """Our Table 1, beside the paper's.

    Parameters
    ----------
    runs : iterable of Run
        Of `measure_race`, or of `measure_run` down to a threshold. Others are ignored. They
        must be of one picture, at one size.

    Attributes
    ----------
    cells : list
        One for each case, method and threshold, with the fields that `csv` writes.
    printed : list
        The cells of MMFISTA at the p that the paper prints; where it prints none, at the p
        that takes the least work. No timing has a say in that choice.
    extras : dict of str to list
        The cells of each labelled entrant of the races, such as a control.

    Examples
    --------
    >>> from mmfista_utils.notebook import bundled
    >>> table = Table1(load_runs(bundled("data/paper_scale/table1.json")))
    >>> len(table.printed), table.printed[0].iterations, table.printed[0].paper_percent
    (60, 1, -20.0)
    """

    def __init__(self, runs: Iterable[Run]) -> None:
        groups: dict[tuple[Case, str, int, str], list[Run]] = defaultdict(list)
        timed = [run for run in timed_runs(runs) if "percent" in run.parameters]
        for run in sorted(timed, key=lambda run: run.parameters.get("repeat", 0)):
            strategy, p = method_of(run)
            groups[case_of(run), strategy, p, extra_label(run)].append(run)
        _refuse_a_mixture(timed, groups.values())
        wall = any(run.result.get("clock") == "wall" for run in timed)
        self._clock = "wall time" if wall else "CPU time"

        self.cells: list[Cell] = []
        self.extras: dict[str, list[Cell]] = {}
        rank = {strategy: place for place, strategy in enumerate(("", *STRATEGIES))}
        for key in sorted(groups, key=lambda key: (key[0], rank.get(key[1], len(rank)), key[2])):
            case, _, _, label = key
            cells = cells_of(groups[key], baseline=groups.get((case, "", 0, ""), []))
            if label:
                self.extras.setdefault(label, []).extend(cells)
            else:
                self.cells.extend(cells)

        choices = defaultdict(list)
        for cell in self.cells:
            if cell.p:
                choices[cell.case, cell.strategy, cell.threshold].append(cell)
        self.printed = [min(cells, key=_preference) for cells in choices.values()]

    def html(self, kind: str = "time", labels: Iterable[str] = ()) -> str:
        """Return "time", "work" or the "paper"'s figures as HTML, in the paper's layout.

        Each of the `labels` adds the row of that labelled entrant.
        """
        return as_html(self._layout(choice("kind", kind, ("time", "work", "paper")), labels))

    def latex(self) -> str:
        """Return our times above the paper's, in its layout. It needs no package.

        FISTA's rows are grey if the document loads `\\usepackage[table]{xcolor}`.
        """
        return as_latex([self._layout("time"), self._layout("paper")])

    def csv(self) -> str:
        """Return every cell, one to a line."""
        text = io.StringIO()
        writer = csv.DictWriter(text, [field.name for field in fields(Cell)], lineterminator="\n")
        writer.writeheader()
        writer.writerows(map(asdict, self.cells))
        return text.getvalue()

    def rows(self, *kinds: str) -> list[list[str]]:
        """Return a header and a row for each method and kind, with every value of p.

        The kinds are "time", "spread", "work", "iterations" and "paper".
        """
        blurs = sorted({cell.case[1:] for cell in self.cells})
        header = ["noise", "method", ""]
        for size, sigma in blurs:
            first, *others = (f"{threshold:g} %" for threshold in THRESHOLDS)
            header += [f"blur {size}, {sigma:g}: {first}", *others]
        cells = {(c.noise, c.strategy, c.p, c.case[1:], c.threshold): c for c in self.cells}
        rows = [header]
        for noise, strategy, p in dict.fromkeys(key[:3] for key in cells):
            line = [cells.get((noise, strategy, p, b, t)) for b in blurs for t in THRESHOLDS]
            names = [
                f"{noise:g}",
                f"Φ_{SYMBOLS.get(strategy, strategy)}, p = {p}" if p else "FISTA",
            ]
            for kind in kinds:
                label = _LABELS[choice("kind", kind, _LABELS)]
                label = label.format(unit="%" if p else "s", work_unit="%" if p else "10⁹")
                rows.append([*names, label, *(text_of(cell, kind) for cell in line)])
                names = ["", ""]
        return rows

    def _layout(self, kind: str, labels: Iterable[str] = ()) -> Layout:
        cells = [cell for cell in self.cells if not cell.p] + self.printed
        for label in labels:
            extras = self.extras[choice("label", label, self.extras)]
            cells += [replace(cell, strategy=label) for cell in extras]
        titles = {"time": f"Ours: {self._clock}", "work": "Ours: work"}
        return lay_out(cells, kind, titles.get(kind, "The paper's: CPU time"))


def _refuse_a_mixture(timed: list[Run], methods: Iterable[list[Run]]) -> None:
    """One table has one picture, one problem and start for each case, and each repeat once."""
    advice = "keep each table's runs in a folder of its own"
    if len(pictures_of(timed)) > 1:
        raise ValueError(f"these runs mix several pictures or sizes; {advice}")
    problems = set()
    for run in timed:
        setup = run.parameters["experiment"]
        start = run.parameters.get("start", "wiener")
        problems.add((case_of(run), setup["lam"], setup.get("seed"), start))
    if len(problems) > len({case_of(run) for run in timed}):
        raise ValueError(f"these runs mix several values of lam, seed or start; {advice}")
    for runs in methods:
        if len({run.parameters.get("repeat", 0) for run in runs}) < len(runs):
            raise ValueError(f"these runs mix several tables; {advice}")


def _preference(cell: Cell) -> tuple[bool, float, int]:
    return cell.paper_percent is None, cell.work or np.inf, cell.p
