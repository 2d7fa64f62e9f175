"""Our Table 1: timed runs reduced to cells, and set out beside the paper's in its own layout."""

from __future__ import annotations

import csv
import html
import io
import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import asdict, dataclass, fields, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..backend.checks import Array, choice
from ..files.storage import bundled
from ..solvers.settings import STRATEGIES, Settings
from .clocks import TIMING
from .comparison import cost, pictures_of, relative
from .measurements import THRESHOLDS, reached
from .race import extra_label, timed_runs
from .saved_runs import Run

Case = tuple[float, int, float]  # noise, PSF size, PSF sigma


_MEASURES = ("cpu_time", "wall_time", "work")
_DECIMALS = 4  # of a second or a per cent: below any noise
SYMBOLS = {"smooth": "S", "fb": "FB", "fista": "FISTA"}
_PAPER_BLURS = {(40, 7.3): "(a) ", (88, 16): "(b) "}
_FISTA_ROWS = {"time": "FISTA, s", "work": "FISTA, 10⁹", "paper": "FISTA, s"}
_GIGA = 1e9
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


# From runs to cells.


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
    strategy: str  # "" for FISTA
    entries: list[_Entry]


class Layout(NamedTuple):
    """A table with the blurs side by side and a block of rows for each noise level."""

    kind: str
    title: str
    blurs: list[str]
    rows: list[_Row]


def text_of(cell: Cell | None, kind: str) -> str:
    """Return a cell's "time", "spread", "work", "iterations" or "paper" figure, as text."""
    if cell is None:
        return "–"
    if kind == "iterations":
        return "–" if cell.iterations is None else str(cell.iterations)
    if kind == "spread" and cell.repeats == 1:
        return "one run"
    figures: dict[str, list[float | None]]
    if cell.strategy:
        figures = {
            "time": [cell.percent],
            "spread": [cell.percent_low, cell.percent_high],
            "work": [cell.work_percent],
            "paper": [cell.paper_percent],
        }
    else:
        figures = {
            "time": [cell.cpu_seconds],
            "spread": [cell.cpu_seconds_low, cell.cpu_seconds_high],
            "work": [None if cell.work is None else cell.work / _GIGA],
            "paper": [cell.paper_seconds],
        }
    if None in figures[kind]:
        return "unknown" if kind == "work" and cell.iterations and cell.work is None else "–"
    style = "+z.0f" if cell.strategy else ".3g"
    return " to ".join(format(value, style) for value in figures[kind])


def lay_out(cells: list[Cell], kind: str, title: str) -> Layout:
    """Arrange cells, of which there is one for each case, strategy and threshold."""
    blurs = sorted({cell.case[1:] for cell in cells})
    found = {(cell.noise, cell.strategy, cell.case[1:], cell.threshold): cell for cell in cells}
    lowest: dict[tuple[Case, float], float] = defaultdict(lambda: np.inf)
    for cell in cells:
        if cell.strategy and text_of(cell, kind) not in ("–", "unknown"):
            column = (cell.case, cell.threshold)
            lowest[column] = min(lowest[column], int(text_of(cell, kind)))

    def entry(cell: Cell | None) -> _Entry:
        text = text_of(cell, kind)
        if cell is None or text in ("–", "unknown"):
            return _Entry(text, spread="", p=0, best=False)
        spread = text_of(cell, "spread") if kind == "time" else ""
        best = bool(cell.strategy) and int(text) == lowest[cell.case, cell.threshold]
        return _Entry(text, spread, cell.p, best)

    rows = []
    for noise in sorted({cell.noise for cell in cells}):
        for strategy in dict.fromkeys(cell.strategy for cell in cells):
            line = [found.get((noise, strategy, blur, t)) for blur in blurs for t in THRESHOLDS]
            rows.append(_Row(noise, strategy, [entry(cell) for cell in line]))
    names = [f"{_PAPER_BLURS.get(blur, '')}size {blur[0]}, σ = {blur[1]:g}" for blur in blurs]
    return Layout(kind, title, names, rows)


def as_html(layout: Layout) -> str:
    """Return the table on a single line, so that one mark covers all its timings."""

    def tag(name: str, text: str, style: str = "", span: str = "") -> str:
        return f'<{name}{span} style="text-align:center;white-space:nowrap;{style}">{text}</{name}>'

    edge = "border-left:1px solid #888;"
    grey = "background:#c0c0c0;color:#000;"
    wide = f' colspan="{len(THRESHOLDS)}"'
    top = tag("th", layout.title, span=' colspan="2" rowspan="2"')
    top += "".join(tag("th", f"blur {name}", edge, wide) for name in layout.blurs)
    first, *others = (f"{threshold:g} %" for threshold in THRESHOLDS)
    thresholds = tag("th", first, edge) + "".join(tag("th", text) for text in others)
    lines = [top, thresholds * len(layout.blurs)]
    for row in layout.rows:
        if row.strategy:
            shade = ""
            symbol = SYMBOLS.get(row.strategy)
            name = f"Φ<sub>H,{symbol}</sub>" if symbol else html.escape(row.strategy)
            line = tag("td", f"{name}, %")
        else:
            shade = grey
            height = sum(other.noise == row.noise for other in layout.rows)
            line = tag("th", f"noise<br>{row.noise:g}", span=f' rowspan="{height}"')
            line += tag("td", _FISTA_ROWS[layout.kind], grey)
        for i, entry in enumerate(row.entries):
            text = f"<b>{entry.text}</b>" if entry.best else entry.text
            text += {0: "", 1: " ●", 2: " ○"}.get(entry.p, f" (p = {entry.p})")
            if entry.spread:
                text += f"<br><small>{entry.spread}</small>"
            side = "" if i % len(THRESHOLDS) else edge
            line += tag("td", text.replace("-", "−"), shade + side)
        lines.append(line)
    mark = f"<!--{TIMING}-->" if layout.kind == "time" else ""
    return mark + "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def as_latex(layouts: list[Layout]) -> str:
    """Return the tables one above the other, in a single tabular."""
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
            name = name.replace("σ", r"$\sigma$")
            top.append(rf"\multicolumn{{{len(THRESHOLDS)}}}{{c|}}{{blur {name}}}")
        thresholds = [rf"{threshold:g}\,\%" for threshold in THRESHOLDS] * len(blurs)
        lines += [
            r"\hline",
            " & ".join(top) + r" \\",
            " & ".join(["noise", "", *thresholds]) + r" \\",
        ]
        for row in layout.rows:
            texts = [_latex_entry(entry) for entry in row.entries]
            if row.strategy:
                symbol = SYMBOLS.get(row.strategy, "own")
                texts = ["", rf"$\Phi_{{H,\mathrm{{{symbol}}}}}$, \%", *texts]
            else:
                shaded = (r"\cellcolor[gray]{0.75}" + text for text in ["FISTA, s", *texts])
                texts = [rf"\hline {row.noise:g}", *shaded]
            lines.append(" & ".join(texts) + r" \\")
        lines.append(r"\hline")
    return "\n".join([*lines, r"\end{tabular}}", ""])


def _latex_entry(entry: _Entry) -> str:
    if entry.text == "–":
        return "--"
    text = rf"\mathbf{{{entry.text}}}" if entry.best else entry.text
    text += {0: "", 1: r"\,\bullet", 2: r"\,\circ"}.get(entry.p, rf"\,(p={entry.p})")
    if not entry.spread:
        return f"${text}$"
    spread = re.sub(r"[-+]", r"$\g<0>$", entry.spread)
    return rf"\begin{{tabular}}{{@{{}}c@{{}}}}${text}$\\{{\tiny {spread}}}\end{{tabular}}"
