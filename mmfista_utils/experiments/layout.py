"""Cells set out as in the paper's Table 1, for a notebook and for LaTeX."""

import html
import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .cells import Case, Cell
from .measurements import THRESHOLDS

TIMING = "†"  # marks the rest of a line as a timing, which nbval does not compare
SYMBOLS = {"smooth": "S", "fb": "FB", "fista": "FISTA"}
_PAPER_BLURS = {(40, 7.3): "(a) ", (88, 16): "(b) "}
_FISTA_ROWS = {"time": "FISTA, s", "work": "FISTA, 10⁹", "paper": "FISTA, s"}
_GIGA = 1e9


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
