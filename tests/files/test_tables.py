"""A label stays text in every form of a table."""

import re
import subprocess
import sys
from html import unescape

import pytest
from markdown_it import MarkdownIt

from mmfista_utils.files.tables import Table, latex_text

LABELS = [
    "a <b> c",
    "__main__.f",
    "a*b*c",
    "max |x|",
    "[a](b)",
    "$5 or $6",
    "&lt;",
    "a\\b",
    "~~a~~",
]


def cells(html):
    found = re.findall("<td.*?>(.*?)</td>", html)
    return [unescape(re.sub("</?span>", "", cell)) for cell in found]


@pytest.mark.parametrize("label", LABELS)
def test_a_label_stays_text(label):
    table = Table(["a", "b"], [[label, None]])
    rendered = MarkdownIt().enable(["table", "strikethrough"]).render(table.markdown())
    assert cells(rendered) == cells(table.html()) == [label, "–"] and label in repr(table)


def test_a_line_break_stays_in_its_cell():
    table = Table(["a"], [["two\nlines"]])
    assert all("two lines" in form for form in (table.markdown(), table.latex(), repr(table)))


def test_markdown_keeps_mathematics_code_and_a_bold_cell():
    table = Table(["with $v_H$", "`a_b`", "**holds**"], [])
    assert table.markdown().startswith("| with $v_H$ | `a_b` | **holds** |")
    assert r"with $v_H$ & \texttt{a{\_}b} & \textbf{holds}" in table.latex(markup=True)


def test_latex_needs_no_package():
    expected = r"{\ensuremath{\lambda}}{\_}H {\ensuremath{\geq}} {\ensuremath{-}}5 {\%} {\#}1"
    assert latex_text("λ_H ≥ -5 % #1") == expected


def test_a_timing_moves_nothing_in_the_other_lines():
    short, long = (Table(["", "x", "y"], [["a †", t, t], ["b", 1, 2]]) for t in ("1", "1" * 20))
    assert re.sub("†.*", "", repr(short)) == re.sub("†.*", "", repr(long))


def test_a_script_prints_a_table_whose_cells_can_be_told_apart():
    code = "from mmfista_utils.notebook import table; table(['a b', '*c*'], ['max |x|', 1])"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert printed == ["| a b | *c* |", "| --- | --- |", r"| max \|x\| | 1 |"]
