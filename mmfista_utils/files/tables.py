"""One table in every form: plain text, Markdown, HTML, LaTeX and CSV. Its cells are text."""

import csv
import html
import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence

from pylatexenc.latexencode import RULE_DICT, RULE_REGEX, UnicodeToLatexEncoder
from pylatexenc.latexencode import UnicodeToLatexConversionRule as Rule

from .storage import PathLike, write_text

TIMING = "†"  # marks the rest of a line as a timing, which nbval does not compare
_LINE = 65  # characters across a page of LaTeX

# The markup that a cell of a Markdown table may have: $mathematics$, `code`, or all of it **bold**.
_MARKUP = re.compile(r"(\$[^$\s](?:[^$]*[^$\s])?\$(?!\d)|`[^`]+`)")
_BOLD = re.compile(r"\*\*([^*]+)\*\*")
_SPECIAL_IN_MARKDOWN = re.compile(r"[\\`*$<&~|]|(?<![^\W_])_|_(?![^\W_])|\](?=\()")
# What pylatexenc lacks, or writes in a way that needs a package or reads as an option of \\.
_LATEX = {"|": r"\textbar", "[": "[", "*": "*", "●": r"$\bullet$", "○": r"$\circ$", "ᵀ": "$^T$"}
_ACCENTS = {"\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}  # over any letter, as in tau_bar
_TO_LATEX = UnicodeToLatexEncoder(
    conversion_rules=[
        Rule(RULE_REGEX, [(re.compile(f"(.)([{''.join(_ACCENTS)}])"), lambda m: _accented(m))]),
        Rule(RULE_DICT, {ord(c): text for c, text in _LATEX.items()}),
        "defaults",
    ],
    replacement_latex_protection="braces-all",
    unknown_char_policy="unihex",
    unknown_char_warning=False,
)


class Table:
    """A header, rows and notes below them. None appears as a dash.

    Jupyter shows it as HTML, a terminal as text, and an export to PDF as LaTeX.
    """

    def __init__(
        self, header: Sequence[object], rows: Iterable[Sequence[object]], notes: Sequence[str] = ()
    ) -> None:
        self._lines = [[_cell(value) for value in row] for row in (header, *rows)]
        self._notes = [_cell(note) for note in notes]
        if any(len(line) > len(header) for line in self._lines):
            raise ValueError(f"a row has more cells than the {len(header)} of the header")
        for line in self._lines:
            line += [""] * (len(header) - len(line))

    def _widths(self) -> list[int]:
        """A timing does not widen its column, so that the other lines are the same in every run."""
        steady = [[_before_timings(line, i) for i in range(len(line))] for line in self._lines]
        return [max(map(len, column)) for column in zip(*steady, strict=True)]

    def __repr__(self) -> str:
        widths = self._widths()
        lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in self._lines]
        return "\n".join([*lines, *self._notes])

    def html(self) -> str:
        """Return the table as HTML, with one row on each line."""
        lines = []
        for number, line in enumerate(self._lines):
            tag = "td" if number else "th"
            cells = (f'<{tag} style="text-align:left">{html_text(text)}</{tag}>' for text in line)
            lines.append(f"<tr>{''.join(cells)}</tr>")
        notes = [f"<p><small>{html_text(note)}</small></p>" for note in self._notes]
        return "\n".join(["<table>", *lines, "</table>", *notes])

    def latex(self, markup: bool = False) -> str:
        """Return the table as a tabular, which needs no package. See `markdown` for `markup`."""
        convert = _marked_up_latex if markup else latex_text
        header, *rows = (" & ".join(map(convert, line)) + r" \\" for line in self._lines)
        widths = self._widths()
        columns, size = "l" * len(widths), ""
        if sum(widths) + 3 * len(widths) > _LINE:  # then the cells wrap, to fit the page
            widths = [width + 8 for width in widths]
            share = (1 - 0.012 * len(widths)) / sum(widths)  # the rest is between the columns
            columns = "".join(rf"p{{{share * width:.3f}\linewidth}}" for width in widths)
            size = r"\scriptsize\setlength{\tabcolsep}{2pt}\hbadness=10000 "
        top = rf"\noindent{{{size}\begin{{tabular}}{{{columns}}}"
        lines = [top, r"\hline", header, r"\hline", *rows, r"\hline"]
        notes = [rf"\par{{\footnotesize {latex_text(note)}}}" for note in self._notes]
        return "\n".join([*lines, r"\end{tabular}}", *notes, ""])

    def markdown(self) -> str:
        """Return the table as Markdown. A cell may hold $mathematics$ or `code`, or be **bold**."""
        return self._between_bars(_markdown)

    def ruled(self) -> str:
        """Return the table as text, with bars between its cells."""
        return self._between_bars(lambda cell: cell.replace("|", r"\|"))

    def _between_bars(self, convert: Callable[[str], str]) -> str:
        header, *rows = (list(map(convert, line)) for line in self._lines)
        return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))

    def _repr_html_(self) -> str:
        return self.html()

    def _repr_latex_(self) -> str:
        return self.latex()


def exported(text: str, path: PathLike | None) -> str:
    """Return some text, and write it to `path` if there is one."""
    if path is not None:
        write_text(path, text)
    return text


def csv_text(rows: Sequence[Mapping[str, object]], path: PathLike | None = None) -> str:
    """Return flat rows as CSV, and write them to `path` if there is one.

    An apostrophe goes before any text that a spreadsheet would take for a formula. A file that is
    not ASCII gets the byte order mark, without which Excel does not read it as UTF-8.
    """

    def as_text(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[-+=@]", value) else value

    writer = csv.writer(file := io.StringIO(), lineterminator="\n")
    writer.writerows([*map(list, rows[:1]), *(map(as_text, row.values()) for row in rows)])
    text = file.getvalue()
    exported(text if text.isascii() else f"\ufeff{text}", path)
    return text


def latex_text(text: str) -> str:
    """Return text that LaTeX prints as it is, with a command for each symbol."""
    return _TO_LATEX.unicode_to_latex(re.sub(r"(?<![\w-])-(?=\d)", "−", _cell(text)))


def _accented(found: re.Match[str]) -> str:
    return rf"$\{_ACCENTS[found[2]]}{{\mbox{{{latex_text(found[1])}}}}}$"


def _cell(value: object) -> str:
    return "–" if value is None else " ".join(str(value).splitlines())


def _before_timings(line: list[str], i: int) -> str:
    if any(TIMING in text for text in line[:i]):
        return ""
    return line[i] if i == 0 else "".join(line[i].partition(TIMING)[:2])


def html_text(text: str) -> str:
    """Return text that a browser shows as it is. Jupyter looks for $mathematics$ even in HTML."""
    return html.escape(text).replace("$", "<span>$</span>")


def _markdown(text: str) -> str:
    if bold := _BOLD.fullmatch(text):
        return f"**{_markdown(bold[1])}**"
    parts = _MARKUP.split(text)  # text and markup in turn
    parts[::2] = (_SPECIAL_IN_MARKDOWN.sub(r"\\\g<0>", part) for part in parts[::2])
    parts[1::2] = (re.sub(r"(?<!\\)\|", r"\\|", part) for part in parts[1::2])
    return "".join(parts)


def _marked_up_latex(text: str) -> str:
    if bold := _BOLD.fullmatch(text):
        return rf"\textbf{{{_marked_up_latex(bold[1])}}}"
    parts = _MARKUP.split(text)
    parts[::2] = map(latex_text, parts[::2])
    parts[1::2] = (p if p[0] == "$" else rf"\texttt{{{latex_text(p[1:-1])}}}" for p in parts[1::2])
    return "".join(parts)
