"""Our Table 1: timed runs reduced to cells, and set out beside the paper's in its own layout."""

from __future__ import annotations

import csv
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ..backend.checks import Array, choice
from ..files.storage import bundled
from ..files.tables import TIMING, Table, csv_text, html_text, latex_text
from ..solvers.settings import STRATEGIES, Settings
from .comparison import (
    cost,
    differences,
    extra_label,
    pictures_of,
    relative,
    settings_of,
    timed_runs,
)
from .measurements import THRESHOLDS, reached
from .saved_runs import Run

Case = tuple[float, int, Any]  # noise, PSF size, and the sigma of a Gaussian or else None


_SCHEMES = ("", *STRATEGIES)  # FISTA has none
_MEASURES = ("cpu_time", "wall_time", "work")
_DECIMALS = 4  # of a second or a per cent: below any noise
SYMBOLS = {"smooth": "S", "fb": "FB", "fista": "FISTA"}
_PAPER_BLURS = {(40, 7.3): "(a) ", (88, 16): "(b) "}
_NO_CASE = "The paper has no figures for these cases."
_GIGA = 1e9
_LABELS = {
    "time": f"{TIMING} ours, {{0}}",
    "spread": f"{TIMING} range, {{0}}",
    "paper": "paper, {0}",
    "work": "work, {1}",
    "iterations": "iterations",
}


class Table1:
    """Our Table 1, beside the paper's.

    Parameters
    ----------
    runs : iterable of Run
        Of `measure_race`, or of `measure_run` down to a threshold. Others are ignored. They
        must be of one picture at one size, and each row must have the same settings throughout.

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
        groups: dict[tuple[float, _Blur, str, int, str], list[Run]] = defaultdict(list)
        timed = [run for run in timed_runs(runs) if "percent" in run.parameters]
        for run in sorted(timed, key=lambda run: run.parameters.get("repeat", 0)):
            groups[case_of(run)[0], _blur_of(run), *method_of(run), extra_label(run)].append(run)
        _refuse_a_mixture(timed, groups)
        wall = any(run.result.get("clock") == "wall" for run in timed)
        self._clock = "wall time" if wall else "CPU time"

        self.cells: list[Cell] = []
        self.extras: dict[str, list[Cell]] = {}
        rank = {strategy: place for place, strategy in enumerate(("", *STRATEGIES))}
        for key in sorted(groups, key=lambda key: (key[:2], rank.get(key[2], len(rank)), key[3])):
            noise, blur, _, _, label = key
            cells = cells_of(groups[key], baseline=groups.get((noise, blur, "", 0, ""), []))
            if label:
                self.extras.setdefault(label, []).extend(cells)
            else:
                self.cells.extend(cells)

        choices = defaultdict(list)
        for cell in self.cells:
            if cell.p:
                choices[cell.noise, cell._blur, cell.strategy, cell.threshold].append(cell)
        self.printed = [min(cells, key=_preference) for cells in choices.values()]

    def table(self, kind: str = "time") -> Layout:
        """Return "time", "work" or the "paper"'s figures in its layout, with every entrant.

        It shows itself as HTML in Jupyter, as text in a terminal, and as LaTeX in an export.
        """
        return self._layout(choice("kind", kind, ("time", "work", "paper")), self.extras)

    def __repr__(self) -> str:
        return repr(self.table())

    def _repr_html_(self) -> str:
        return self.table()._repr_html_()

    def _repr_latex_(self) -> str:
        return self.table()._repr_latex_()

    def html(self, kind: str = "time", labels: Iterable[str] = ()) -> str:
        """Return "time", "work" or the "paper"'s figures as HTML, in the paper's layout.

        Each of the `labels` adds the row of that labelled entrant. `table` has them all.
        """
        return as_html(self._layout(choice("kind", kind, ("time", "work", "paper")), labels))

    def latex(self) -> str:
        """Return every entrant's times, above the paper's for its own cases. It needs no package.

        FISTA's rows are grey if the document loads `\\usepackage[table]{xcolor}`.
        """
        return as_latex([self.table("time"), self.table("paper")])

    def csv(self) -> str:
        """Return every cell, one to a line. Those of labelled entrants come last."""
        return csv_text(map(asdict, self._all_cells()), [field.name for field in fields(Cell)])

    def rows(self, *kinds: str) -> list[list[str]]:
        """Return a header and a row for each entrant and kind, with every value of p.

        The kinds are "time", "spread", "work", "iterations" and "paper".
        """
        blurs = sorted({cell._blur for cell in self.cells})
        header = ["noise", "method", ""]
        for blur in blurs:
            first, *others = (f"{threshold:g} %" for threshold in THRESHOLDS)
            name = blur.problem or f"blur {blur.size}, {blur.sigma:g}"
            header += [f"{name}: {first}", *others]
        cells = sorted(self._all_cells(), key=lambda cell: cell.noise)
        found = {(c.noise, _method_name(c), bool(c.label), c._blur, c.threshold): c for c in cells}
        rows = [header]
        for method in dict.fromkeys(key[:3] for key in found):
            line = [found.get((*method, blur, t)) for blur in blurs for t in THRESHOLDS]
            is_fista = method[1:] == ("FISTA", False)
            units = ("s", _work_unit(self.cells)) if is_fista else ("%", "%")
            names = [f"{method[0]:g}", method[1]]
            for kind in kinds:
                label = _LABELS[choice("kind", kind, _LABELS)].format(*units)
                rows.append([*names, label, *(text_of(cell, kind) for cell in line)])
                names = ["", ""]
        return rows

    def _all_cells(self) -> list[Cell]:
        return [*self.cells, *(cell for cells in self.extras.values() for cell in cells)]

    def _layout(self, kind: str, labels: Iterable[str] = ()) -> Layout:
        cells = [cell for cell in self.cells if not cell.p] + self.printed
        blurs = sorted({cell._blur for cell in cells})
        for label in labels:
            cells += self.extras[choice("label", label, self.extras)]
        if kind == "paper":
            noises = {cell.noise for cell in cells if cell.paper_seconds}
            cells = [
                c for c in cells if c.noise in noises and not c.label and c.strategy in _SCHEMES
            ]
        titles = {"time": f"Ours: {self._clock}", "work": "Ours: work"}
        return lay_out(cells, blurs, kind, titles.get(kind, "The paper's: CPU time"))


def _refuse_a_mixture(timed: list[Run], groups: dict[Any, list[Run]]) -> None:
    """One table has one picture, one problem and start for each case, and each repeat once."""
    advice = "keep each table's runs in a folder of its own"
    if len(pictures_of(timed)) > 1:
        raise ValueError(f"these runs mix several pictures or sizes; {advice}")
    cases, rows = defaultdict(list), defaultdict(list)
    for (noise, blur, strategy, p, label), runs in groups.items():
        if len({run.parameters.get("repeat", 0) for run in runs}) < len(runs):
            raise ValueError(f"these runs mix several tables; {advice}")
        for run in runs:
            start = run.parameters.get("start", "wiener")
            cases[noise, blur].append({**run.parameters["experiment"], "start": start})
            rows[label or (strategy, p)].append(settings_of(run))
    if any(map(differences, cases.values())):
        raise ValueError(f"these runs mix several values of lam, seed or start; {advice}")
    for row, settings in rows.items():
        if unlike := differences(settings):
            raise ValueError(f"the runs of the row {row} differ in {unlike}; give each a label")


def _method_name(cell: Cell) -> str:
    if cell.label or not cell.p:
        return cell.label or "FISTA"
    return f"Φ_{SYMBOLS.get(cell.strategy, cell.strategy)}, p = {cell.p}"


def _work_unit(cells: list[Cell]) -> str:
    """Return the unit of FISTA's work. Each blur has its own, by whether it is separable."""
    units = {"calls" if cell.work_unit == "calls" else "10⁹" for cell in cells}
    return " or ".join(sorted(units))


def _preference(cell: Cell) -> tuple[bool, float, int]:
    return cell.paper_percent is None, cell.work or np.inf, cell.p


# From runs to cells.


@dataclass(frozen=True)
class Cell:
    """One method to one threshold. FISTA has no strategy. None means not reached, or unknown.

    Seconds are medians over the repeats. `percent` is the paper's relative time, each run
    against the FISTA run of the same repeat: its median, and its `low` and `high` extremes.
    The paper gives a percentage for only one p per cell. `work` is in the `work_unit`, and
    `work_percent` compares it with FISTA's. `problem` names one that is not the paper's.
    """

    noise: float
    psf_size: int
    psf_sigma: float | None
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
    work: float | None
    work_percent: float | None
    work_unit: str = "multiply-adds"
    label: str = ""
    problem: str = ""

    @property
    def case(self) -> Case:
        return self.noise, self.psf_size, self.psf_sigma

    @property
    def _blur(self) -> _Blur:
        return _Blur(self.problem, self.psf_size, self.psf_sigma or 0.0)


class _Blur(NamedTuple):
    """What a group of columns stands for."""

    problem: str
    size: int
    sigma: float

    @property
    def heading(self) -> str:
        mark = _PAPER_BLURS.get((self.size, self.sigma), "")
        return self.problem or f"blur {mark}size {self.size}, σ = {self.sigma:g}"


def _blur_of(run: Run) -> _Blur:
    _, size, sigma = case_of(run)
    return _Blur(run.parameters["experiment"].get("problem", ""), size, sigma or 0.0)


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
    problem, unit = _blur_of(group[0]).problem, group[0].result.get("work_unit", "multiply-adds")
    is_the_papers = not problem and given.get("start", "wiener") == "wiener"
    paper = paper_table() if is_the_papers else {}
    setup_seconds = np.median([run.result["setup_time"] for run in group])
    same_repeat = {run.parameters.get("repeat", 0): run for run in baseline}
    if any(run.parameters.get("repeat", 0) not in same_repeat for run in group):
        raise ValueError("each repeat of each case of the table needs a run with p=0")
    cells = []
    for threshold in THRESHOLDS:
        ours = [run for run in group if run.parameters["percent"] <= threshold]
        fistas = [same_repeat[run.parameters.get("repeat", 0)] for run in ours]
        cpu, wall, work = (cost(ours, fistas, threshold, measure) for measure in _MEASURES)
        fista_cpu, fista_wall, fista_work = (cost(fistas, fistas, threshold, m) for m in _MEASURES)
        seconds = _spread(cpu)
        percent = _spread(relative(cpu, fista_cpu))
        median_work = _spread(work).median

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
            work=int(median_work) if median_work and unit != "calls" else median_work,
            work_percent=_spread(relative(work, fista_work)).median,
            work_unit=unit,
            label=extra_label(group[0]),
            problem=problem,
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
    p = run.parameters.get("p", Settings.p)
    return (run.parameters.get("coarse", Settings.coarse) if p else ""), p


# From cells to the paper's layout.


class _Entry(NamedTuple):
    text: str
    spread: str
    p: int
    best: bool


class _Row(NamedTuple):
    noise: float
    strategy: str
    label: str  # FISTA has neither
    entries: list[_Entry]


@dataclass(repr=False)
class Layout:
    """A table with the blurs side by side and a block of rows for each noise level."""

    kind: str
    title: str
    blurs: list[str]
    fista: str  # the name of FISTA's rows, with their unit
    rows: list[_Row]

    def __repr__(self) -> str:
        if not self.rows:
            return _NO_CASE
        mark = f" {TIMING}" if self.kind == "time" else ""
        lines = [["noise", "", *(f"{t:g} %" for _ in self.blurs for t in THRESHOLDS)]]
        for row in self.rows:
            name = row.label or f"Φ_{SYMBOLS.get(row.strategy, row.strategy)}"
            name = f"{name}, %" if row.strategy or row.label else self.fista
            texts = (entry.text + _mark_of(entry.p) for entry in row.entries)
            lines.append([f"{row.noise:g}", name + mark, *(f"{text:8}" for text in texts)])
        lines[0][2:] = (f"{text:8}" for text in lines[0][2:])
        heading = f"{self.title}. From left to right: {'; '.join(self.blurs)}"
        return f"{heading}\n{Table(lines[0], lines[1:])!r}"

    def _repr_html_(self) -> str:
        return as_html(self)

    def _repr_latex_(self) -> str:
        return as_latex([self])


def _mark_of(p: int) -> str:
    return {0: "", 1: " ●", 2: " ○"}.get(p, f" (p = {p})")


def text_of(cell: Cell | None, kind: str) -> str:
    """Return a cell's "time", "spread", "work", "iterations" or "paper" figure, as text."""
    if cell is None:
        return "–"
    if kind == "iterations":
        return "–" if cell.iterations is None else str(cell.iterations)
    if kind == "spread" and cell.repeats == 1:
        return "one run"
    figures: dict[str, list[float | None]]
    is_fista = not (cell.strategy or cell.label)
    if not is_fista:
        figures = {
            "time": [cell.percent],
            "spread": [cell.percent_low, cell.percent_high],
            "work": [cell.work_percent],
            "paper": [cell.paper_percent],
        }
    else:
        unit = 1 if cell.work_unit == "calls" else _GIGA
        figures = {
            "time": [cell.cpu_seconds],
            "spread": [cell.cpu_seconds_low, cell.cpu_seconds_high],
            "work": [None if cell.work is None else cell.work / unit],
            "paper": [cell.paper_seconds],
        }
    if None in figures[kind]:
        return "unknown" if kind == "work" and cell.iterations and cell.work is None else "–"
    style = ".3g" if is_fista else "+z.0f"
    return " to ".join(format(value, style) for value in figures[kind])


def lay_out(cells: list[Cell], blurs: list[_Blur], kind: str, title: str) -> Layout:
    """Arrange cells, of which there is one for each case, method and threshold."""

    def method(cell: Cell) -> tuple[str, str]:
        return ("", cell.label) if cell.label else (cell.strategy, "")

    found = {(cell.noise, method(cell), cell._blur, cell.threshold): cell for cell in cells}
    lowest: dict[tuple[float, _Blur, float], float] = defaultdict(lambda: np.inf)
    for cell in cells:
        if any(method(cell)) and text_of(cell, kind) not in ("–", "unknown"):
            column = (cell.noise, cell._blur, cell.threshold)
            lowest[column] = min(lowest[column], int(text_of(cell, kind)))

    def entry(cell: Cell | None) -> _Entry:
        text = text_of(cell, kind)
        if cell is None or text in ("–", "unknown"):
            return _Entry(text, spread="", p=0, best=False)
        spread = text_of(cell, "spread") if kind == "time" else ""
        best = any(method(cell)) and int(text) == lowest[cell.noise, cell._blur, cell.threshold]
        return _Entry(text, spread, cell.p, best)

    rows = []
    for noise in sorted({cell.noise for cell in cells}):
        for name in dict.fromkeys(map(method, cells)):
            line = [found.get((noise, name, blur, t)) for blur in blurs for t in THRESHOLDS]
            rows.append(_Row(noise, *name, [entry(cell) for cell in line]))
    fista = f"FISTA, {_work_unit(cells) if kind == 'work' else 's'}"
    return Layout(kind, title, [blur.heading for blur in blurs], fista, rows)


def as_html(layout: Layout) -> str:
    """Return the table on a single line, so that one mark covers all its timings."""
    if not layout.rows:
        return f"<p>{_NO_CASE}</p>"

    def tag(name: str, text: str, style: str = "", span: str = "") -> str:
        return f'<{name}{span} style="text-align:center;white-space:nowrap;{style}">{text}</{name}>'

    edge = "border-left:1px solid #888;"
    grey = "background:#c0c0c0;color:#000;"
    wide = f' colspan="{len(THRESHOLDS)}"'
    top = tag("th", layout.title, span=' colspan="2" rowspan="2"')
    top += "".join(tag("th", html_text(name), edge, wide) for name in layout.blurs)
    first, *others = (f"{threshold:g} %" for threshold in THRESHOLDS)
    thresholds = tag("th", first, edge) + "".join(tag("th", text) for text in others)
    lines = [top, thresholds * len(layout.blurs)]
    for row in layout.rows:
        if row.strategy or row.label:
            shade = ""
            symbol = SYMBOLS.get(row.strategy)
            name = f"Φ<sub>H,{symbol}</sub>" if symbol else html_text(row.label or row.strategy)
            line = tag("td", f"{name}, %")
        else:
            shade = grey
            height = sum(other.noise == row.noise for other in layout.rows)
            line = tag("th", f"noise<br>{row.noise:g}", span=f' rowspan="{height}"')
            line += tag("td", layout.fista, grey)
        for i, entry in enumerate(row.entries):
            text = f"<b>{entry.text}</b>" if entry.best else entry.text
            text += _mark_of(entry.p)
            if entry.spread:
                text += f"<br><small>{entry.spread}</small>"
            side = "" if i % len(THRESHOLDS) else edge
            line += tag("td", text.replace("-", "−"), shade + side)
        lines.append(line)
    mark = f"<!--{TIMING}-->" if layout.kind == "time" else ""
    return mark + "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def as_latex(layouts: list[Layout]) -> str:
    """Return the tables one above the other, in a single tabular."""
    layouts = [layout for layout in layouts if layout.rows]
    if not layouts:
        return _NO_CASE
    blurs = layouts[0].blurs
    columns = "|c|c|" + ("c" * len(THRESHOLDS) + "|") * len(blurs)
    lines = [
        r"% In each cell: the change against FISTA in %, \bullet for p = 1 and \circ for p = 2.",
        r"% Below ours, the range over the repeats. FISTA's rows need [table]{xcolor} to be grey.",
        r"{\providecommand{\cellcolor}[2][]{}\scriptsize\setlength{\tabcolsep}{2pt}%",
        rf"\begin{{tabular}}{{{columns}}}",
    ]
    for layout in layouts:
        top = [rf"\multicolumn{{2}}{{|c|}}{{\textbf{{{layout.title}}}}}"]
        for name in blurs:
            top.append(rf"\multicolumn{{{len(THRESHOLDS)}}}{{c|}}{{{latex_text(name)}}}")
        thresholds = [rf"{threshold:g}\,\%" for threshold in THRESHOLDS] * len(blurs)
        lines += [
            r"\hline",
            " & ".join(top) + r" \\",
            " & ".join(["noise", "", *thresholds]) + r" \\",
        ]
        for row in layout.rows:
            texts = [_latex_entry(entry) for entry in row.entries]
            if row.strategy or row.label:
                symbol = SYMBOLS.get(row.strategy)
                name = latex_text(row.label or row.strategy)
                name = rf"$\Phi_{{H,\mathrm{{{symbol}}}}}$" if symbol else name
                texts = ["", rf"{name}, \%", *texts]
            else:
                texts = [latex_text(layout.fista), *texts]
                shaded = (r"\cellcolor[gray]{0.75}" + text for text in texts)
                texts = [rf"\hline {row.noise:g}", *shaded]
            lines.append(" & ".join(texts) + r" \\")
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{tabular}}", ""])


def _latex_entry(entry: _Entry) -> str:
    if entry.text in ("–", "unknown"):
        return latex_text(entry.text)
    text = rf"\mathbf{{{entry.text}}}" if entry.best else entry.text
    text += {0: "", 1: r"\,\bullet", 2: r"\,\circ"}.get(entry.p, rf"\,(p={entry.p})")
    if not entry.spread:
        return f"${text}$"
    spread = re.sub(r"[-+]", r"$\g<0>$", entry.spread)
    return rf"\begin{{tabular}}{{@{{}}c@{{}}}}${text}$\\{{\tiny {spread}}}\end{{tabular}}"
