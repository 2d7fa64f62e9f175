"""Tables of numbers, as spreadsheets and scripts write them."""

import csv
import json
import re
import warnings
from pathlib import Path

import numpy as np

from ..backend.checks import Array

_MOST_BYTES = 32_000_000  # over 1000 x 1000 numbers at full precision
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's #DIV/0!
_WORD = re.compile(r"(?<![\w.#/])(?!(nan|inf)\b)[^\W\d]", re.IGNORECASE)  # not the e of 1e-3
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}([.,]\d{3})+")
_LONG = 5  # numbers in even steps along an edge: so many are far likelier labels than a blur


def read_psf_text(path: Path) -> Array:
    """Return the numbers in a text file, without a heading or labels."""
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError(f"{path}: a table may have {_MOST_BYTES // 10**6} MB at most; use .npy")
    data = path.read_bytes()
    text = _COMMENT.sub("", data.decode(json.detect_encoding(data), "replace"))
    try:
        return _table(text.replace("\u2212", "-").strip("\x1a"))
    except (ValueError, csv.Error) as error:
        raise ValueError(f"{path} is no image, and as a table of numbers: {error}") from None


def _table(text: str) -> Array:
    lines = {n: s for n, s in enumerate(text.splitlines(), 1) if re.search(r'[^\s,;"]', s)}
    if not lines:
        raise ValueError("it has no numbers")
    sample = max(list(lines.values())[-2:], key=lambda s: (not _WORD.search(s), len(s))).strip()
    if re.search(r"[^\s,] +[^\s,]", sample) and not re.search("[;\t]", sample):
        cells = {n: line.replace('"', "").split() for n, line in lines.items()}
    else:
        numeric = [s.strip() for s in lines.values() if not _WORD.search(s)] or [sample]
        is_a_column = all(re.fullmatch(r"0(,\d+)?", s) for s in numeric)  # of decimals
        delimiter = next((d for d in ";\t" if d in sample), ";" if is_a_column else ",")
        rows = csv.reader(lines.values(), delimiter=delimiter)
        cells = {n: [cell.strip(' "') for cell in row] for n, row in zip(lines, rows, strict=False)}

    width = len(cells[max(cells)])
    for n, row in list(cells.items())[:-1]:
        words = sum(bool(_WORD.search(cell)) for cell in row)
        is_wordy = 2 * words >= len([*filter(None, row)])
        has_labels = not row[0] and all(row[1:])
        if has_labels or not (words and (len(row) != width or is_wordy)):
            break
        del cells[n]
    if skipped := len(lines) - len(cells):
        warnings.warn(f"skipped {skipped} line(s) of the table as a heading", stacklevel=4)
    for name, end in ("last", -1), ("first", 0):
        if not any(row[end] for row in cells.values()):
            warnings.warn(f"the {name} column of the table is empty, and is left out", stacklevel=4)
            cells = {n: row[1:] if end == 0 else row[:-1] for n, row in cells.items()}

    first, *later = cells.values()
    if later and first[1:] and (not first[0] or _WORD.match(first[0])):  # the corner of labels
        edges = first[1:], [row[0] for row in later]
        if not all(_WORD.search(edge[0]) or _is_axis(_numbers({1: edge})[0]) for edge in edges):
            corner = "a word" if first[0] else "empty"
            raise ValueError(f"line {min(cells)}'s first cell is {corner}, but no labels follow")
        warnings.warn("took the table's first row and column for labels", stacklevel=4)
        return _numbers({n: row[1:] for n, row in list(cells.items())[1:]})
    return _without_labels(_numbers(cells))


def _numbers(cells: dict[int, list[str]]) -> Array:
    """Read the cells of each line, in which a comma is a decimal point."""
    rows: list[list[float]] = []
    for n, row in cells.items():
        try:
            rows.append([float(cell.replace(",", ".")) for cell in row])
        except ValueError:
            found = "an empty cell" if "" in row else "a word, or a separator of thousands"
            raise ValueError(f"line {n} has {found}; start comments with #") from None
        if len(row) != len(rows[0]):
            raise ValueError(f"line {n} has {len(row)} numbers, not {len(rows[0])}")
    table, texts = np.array(rows), [cell for row in cells.values() for cell in row]
    for mark, other in ",.", ".,":
        marked = [cell for cell in texts if mark in cell]
        if marked and all(map(_THOUSANDS.fullmatch, marked)):
            dwarfed = table.max() > 10 * max(abs(float(c.replace(",", "."))) for c in marked)
            if mark == "," or dwarfed or any(other in cell for cell in texts):
                raise ValueError(f"{marked[0]} may have decimals or thousands; save plain numbers")
    return table


def _without_labels(table: Array) -> Array:
    """Leave out a first row or column that is an axis."""
    if table.shape[1] == 3 and all(_is_axis(np.unique(axis)) for axis in table.T[:2]):
        if len(np.unique(table[:, :2], axis=0)) == len(table) > 8:
            raise ValueError("it lists x, y and a value on each line; save the values as a matrix")
    for top, left in ((1, 1), (1, 0), (0, 1)):
        body = table[top:, left:]
        edges = [edge for edge, used in ((table[0, left:], top), (table[top:, 0], left)) if used]
        if min(body.shape) < 2 or not all(len(edge) > 2 and _is_axis(edge) for edge in edges):
            continue
        if all(map(_is_axis, [body[0]] * top + [body[:, 0]] * left)):  # a ramp, not labels
            continue
        squared = top != left and body.shape[0] == body.shape[1]
        if squared or (body % 1).any() or min(map(len, edges)) >= _LONG:
            taken = " and ".join(["row"] * top + ["column"] * left)
            warnings.warn(f"took the table's first {taken} for labels", stacklevel=5)
            return body
    return table


def _is_axis(edge: Array) -> bool:
    """Say whether numbers go in even steps: for long, or through 0, or as 0, 1, 2 or 1, 2, 3."""
    steps = np.diff(edge)
    if not (steps[:1].any() and np.allclose(steps, steps[0], rtol=0.1, atol=0)):
        return False
    return len(edge) >= _LONG or edge[0] * edge[-1] < 0 or (steps[0] == 1 and edge[0] in (0, 1))
