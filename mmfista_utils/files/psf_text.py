"""Tables of numbers, as spreadsheets and scripts write them."""

import codecs
import csv
import re
import warnings
from itertools import dropwhile
from pathlib import Path

import numpy as np

from ..backend.checks import Array

_MOST_BYTES = 32_000_000  # over 1000 x 1000 numbers at full precision
_UTF16 = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's #DIV/0!
_WORD = re.compile(r"(?<![\w.#/])(?!(nan|inf)\b)[^\W\d]", re.IGNORECASE)  # not the e of 1e-3
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SURELY_LABELS = 5  # no blur has an edge that counts up by one for this long
_DWARFED = 10  # a whole number this many times 1.250 suggests that 1250 was meant


def is_text(path: Path) -> bool:
    """Say whether a file looks like text."""
    with path.open("rb") as file:
        start = file.read(4096)
    return start.startswith(_UTF16) or b"\0" not in start


def read_psf_text(path: Path) -> Array:
    """Return the numbers in a text file, without any that label its rows or columns."""
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path}: a table may have {_MOST_BYTES // 10**6} MB at most; use .npy")
    lines = _lines(path)
    body = list(dropwhile(_WORD.search, lines.values())) or list(lines.values())[-1:]
    delimiter = _delimiter("\n".join(line.strip() for line in body))
    cells = {n: _cells(line, delimiter) for n, line in lines.items()}
    for n in list(cells)[:-1]:
        if not _is_heading(cells[n], width=len(cells[max(cells)])):
            break
        warnings.warn(f"{path}: skipped line {n}, {lines[n][:40]!r}, as a heading", stacklevel=3)
        del cells[n]
    thousands = _thousands_mark(path, [cell for row in cells.values() for cell in row], delimiter)

    first, *later = cells.values()
    has_corner = bool(later) and not first[0] and len(first) == len(later[0])
    if has_corner:  # an empty corner: both the rows and the columns have labels, of any kind
        if not (_may_be_labels(first[1:]) and _may_be_labels([row[0] for row in later])):
            raise ValueError(f"{path}: the first cell is empty, but is not followed by labels")
        cells = {n: row[1:] for n, row in list(cells.items())[1:]}
    rows: list[list[float]] = []
    for n, row in cells.items():
        try:
            rows.append([_number(cell, thousands) for cell in row])
        except ValueError:
            found = f"{path}, line {n}: {lines[n][:40]!r}"
            raise ValueError(f"{found} is not a row of numbers; start comments with #") from None
        if len(rows[-1]) != len(rows[0]):
            raise ValueError(f"{path}, line {n}: {len(rows[-1])} numbers, not {len(rows[0])}")

    table = np.array(rows)
    top, left = (0, 0) if has_corner else _labels(table)
    skipped = [name for name, found in (("row", top), ("column", left)) if found or has_corner]
    if skipped:
        warnings.warn(f"{path}: took the first {' and '.join(skipped)} for labels", stacklevel=3)
    return table[top:, left:]


def _lines(path: Path) -> dict[int, str]:
    """Return the lines that hold something, by their number."""
    data = path.read_bytes()
    text = data.decode("utf-16" if data.startswith(_UTF16) else "utf-8-sig", errors="replace")
    lines = {}
    for n, line in enumerate(text.replace("\u2212", "-").splitlines(), 1):
        line = _COMMENT.sub("", line).strip("\x1a ")
        if re.search(r'[^\s,;"]', line) and not re.fullmatch(r"sep=.", line):
            lines[n] = line
    if not lines:
        raise ValueError(f"{path}: no numbers in the file")
    if not all(line.startswith("\t") for line in lines.values()):
        return lines  # a tab at the start of some lines stands for an empty cell
    return {n: line.strip() for n, line in lines.items()}


def _delimiter(body: str) -> str | None:
    """A comma that stands between other separators belongs to a number."""
    if ";" in body:
        return ";"
    if "," in body and not re.search(r"[^\s,][^\S\n]+[^\s,]", body):
        return ","
    return "\t" if "\t" in body else None


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return line.replace('"', "").split()
    row = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in row]
    while not cells[-1]:
        cells.pop()
    return cells


def _is_heading(row: list[str], width: int) -> bool:
    """Tell a title, or names of columns, from numbers with a slip and from an empty corner."""
    words = sum(bool(_WORD.search(cell)) for cell in row)
    return bool(row[0]) and words > 0 and (len(row) != width or 2 * words > width)


def _thousands_mark(path: Path, cells: list[str], delimiter: str | None) -> str:
    """Return "," or "." if it separates thousands, and "" if both only mark decimals."""
    marked = {mark: [cell for cell in cells if mark in cell] for mark in _GROUPED}
    for mark, other in (",.", ".,"):
        if not marked[mark] or not all(map(_GROUPED[mark].fullmatch, marked[mark])):
            continue
        if marked[other] or mark == delimiter or any(c.count(mark) > 1 for c in marked[mark]):
            return mark
        largest = max(_number(cell, "") for cell in marked[mark])
        if any(cell.isdecimal() and int(cell) > _DWARFED * largest for cell in cells):
            raise ValueError(
                f"{path}: {marked[mark][0]} may have decimals or thousands; "
                "save the table without thousands separators"
            )
    return ""


def _number(cell: str, thousands: str) -> float:
    return float((cell.replace(thousands, "") if thousands else cell).replace(",", "."))


def _may_be_labels(cells: list[str]) -> bool:
    """Say whether these are words, or evenly spaced numbers, which a PSF's edge is not."""
    try:
        steps = np.diff([_number(cell, "") for cell in cells])
    except ValueError:
        return True
    step = steps[0] if len(steps) > 1 else 1  # any two numbers are evenly spaced
    return bool(step) and np.allclose(steps, step, rtol=0.1, atol=0)


def _labels(table: Array) -> tuple[int, int]:
    """Return how many rows at the top, and columns at the left, merely count: 0 or 1 of each."""
    for top, left in ((1, 1), (1, 0), (0, 1)):
        body = table[top:, left:]
        edges = [edge for edge, used in ((table[0, left:], top), (table[top:, 0], left)) if used]
        if min(body.shape) < 2 or not all(map(_counts, edges)):
            continue
        squared = top != left and body.shape[0] == body.shape[1]
        if squared or (body % 1).any() or min(map(len, edges)) >= _SURELY_LABELS:
            return top, left
    return 0, 0


def _counts(edge: Array) -> bool:
    """Say whether these are 0, 1, 2, ... or 1, 2, 3, ... or evenly spaced around 0."""
    steps = np.diff(edge)
    if len(edge) < 3 or steps[0] <= 0 or not np.allclose(steps, steps[0], rtol=1e-3, atol=0):
        return False
    return bool(edge[0] < 0 < edge[-1] or (steps[0] == 1 and edge[0] in (0, 1)))
