"""Tables as text."""

import re
from collections.abc import Iterable, Sequence


def markdown_table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Return a Markdown table; None appears as a dash, and a bar in a cell is escaped."""
    lines = []
    for row in (header, ["---"] * len(header), *rows):
        cells = ("–" if cell is None else re.sub(r"(?<!\\)\|", r"\\|", str(cell)) for cell in row)
        lines.append("| " + " | ".join(cells) + " |")
    return "\n".join(lines)
