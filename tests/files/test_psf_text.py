"""PSFs that are tables of text."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mmfista_utils as mm

BELL = mm.gaussian_psf(15, 2.0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "1,2.5\n3,4\n",
        "1, 2.5\r\n3, 4\r\n\r\n",
        "1;2,5;\n3;4;\n;;",
        "1\t2.5\n3\t4",
        "1\t2,5\n3\t4",
        "# µm, measured\n  1   2.5e0\n  3   4\n",
        'sep=,\n"1","2,5"\n"3","4"',
    ],
)
def test_psf_tables(tmp_path, text, encoding):
    (tmp_path / "psf.CSV").write_bytes(text.encode(encoding))
    assert mm.read_psf(tmp_path / "psf.CSV").tolist() == [[1, 2.5], [3, 4]]


def test_a_spreadsheet_error_is_not_taken_for_a_comment(tmp_path):
    (tmp_path / "psf.csv").write_text("#DIV/0!,1\n2,3")
    with pytest.raises(ValueError, match="line 1"):
        mm.read_psf(tmp_path / "psf.csv")


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize(
    "heading", ["PSF 5 x 5, measured; 2024-05-17", "a|b|c|d|e", "Bead 3\nV1|V2|V3|V4|V5", "Größe"]
)
def test_words_above_a_psf_table_are_skipped(tmp_path, heading, delimiter):
    psf, path = mm.gaussian_psf((4, 5), 1.0), tmp_path / "psf.csv"
    header = heading.replace("|", delimiter)
    np.savetxt(path, psf, delimiter=delimiter, header=header, comments="", encoding="utf-8")
    with pytest.warns(UserWarning, match="as a heading"):
        assert_allclose(mm.read_psf(path), psf)


@pytest.mark.parametrize("first", ["1,2,x", "O.5,2,1", "nan,nan,nan", "#N/A,#N/A,#N/A"])
def test_a_damaged_first_row_is_no_heading(tmp_path, first):
    (path := tmp_path / "psf.csv").write_text(f"{first}\n2,4,2\n1,2,1\n")
    with pytest.raises(ValueError, match="line 1|NaN"):
        mm.read_psf(path)


@pytest.mark.parametrize("first", [0, 1, -7])
@pytest.mark.parametrize("corner", [None, "", "0"])
def test_labels_in_a_table_are_skipped_with_a_note(first, corner):
    labels = [str(first + i) for i in range(15)]
    rows = [labels, *([repr(value) for value in row] for row in BELL.tolist())]
    if corner is not None:
        rows = [[label, *row] for label, row in zip([corner, *labels], rows, strict=True)]
    Path("psf.csv").write_text("\n".join(map(",".join, rows)))
    with pytest.warns(UserWarning, match="for labels"):
        assert np.array_equal(mm.read_psf("psf.csv"), BELL)


@pytest.mark.parametrize(
    "text, expected",
    [
        ("0,125;1,250\n3;4", [[0.125, 1.25], [3, 4]]),
        ("1 1.250\n1 4", [[1, 1.25], [1, 4]]),
        ("1 2 3\n4 5 6\n7 8 9", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
    ],
)
def test_decimals_in_a_table_with_any_name(text, expected):
    Path("psf.dlm").write_text(text)
    assert mm.read_psf("psf.dlm").tolist() == expected


@pytest.mark.parametrize(
    "text, cause",
    [
        ("200;1,250\n10;200", "decimals or thousands"),
        ('10,"1,250"\n3,4', "decimals or thousands"),
        ("10.5\t1,250\n3\t4", "decimals or thousands"),
        ("10,5;1.250\n3;4", "decimals or thousands"),
        ("200;1.250\n10;200", "decimals or thousands"),
        ("1;1.250.000\n3;4", "separator of thousands"),
        ("1,2,\n3,4,5", "line 1 has an empty cell"),
        ('1,2,"' + "3" * 200_000 + '"\n4,5,6', "field larger"),
    ],
    ids=range(8),
)
def test_an_ambiguous_or_damaged_table_is_refused_with_the_cause(text, cause):
    Path("psf.txt").write_text(text)
    with pytest.raises(ValueError, match=cause):
        mm.read_psf("psf.txt")


def test_an_empty_last_column_is_named():
    Path("psf.csv").write_text("1,2,\n3,4,\n")
    with pytest.warns(UserWarning, match="last column of the table is empty"):
        assert mm.read_psf("psf.csv").tolist() == [[1, 2], [3, 4]]


def test_a_huge_table_is_refused():
    Path("psf.txt").write_text("1 " * 16_000_001)
    with pytest.raises(ValueError, match="32 MB"):
        mm.read_psf("psf.txt")


@pytest.mark.parametrize(
    "text",
    [",4,6,4,1\n4,16,24,16,4\n6,24,36,24,6\n4,16,24,16,4\n1,4,6,4,1", ",2,1\n2,4,2\n1,2,1"],
)
def test_a_lost_first_cell_is_not_taken_for_the_corner_of_labels(text):
    Path("psf.csv").write_text(text)
    with pytest.raises(ValueError, match="first cell is empty"):
        mm.read_psf("psf.csv")
    Path("psf.csv").write_text(",left,right\ntop,1,2\nbottom,3,4")
    with pytest.warns(UserWarning, match="for labels"):
        assert mm.read_psf("psf.csv").tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("axis", [np.arange(15) / 10, np.arange(7, -8, -1), np.arange(100, 115)])
@pytest.mark.parametrize("corner", [None, "", "0", "y/x"])
def test_any_even_axis_is_taken_for_labels(axis, corner):
    rows = [axis.tolist(), *BELL.tolist()]
    if corner is not None:
        rows = [[label, *row] for label, row in zip([corner, *rows[0]], rows, strict=True)]
    Path("psf.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))
    with pytest.warns(UserWarning, match="for labels"):
        assert np.array_equal(mm.read_psf("psf.csv"), BELL)


@pytest.mark.parametrize(
    "psf", [np.arange(25).reshape(5, 5), np.outer([1, 3, 1], np.arange(7) / 9)]
)
def test_the_edge_of_a_ramp_is_not_taken_for_labels(psf):
    for table in psf, psf.T:
        np.savetxt("psf.txt", table)
        assert np.array_equal(mm.read_psf("psf.txt"), table)


@pytest.mark.filterwarnings("ignore:skipped", "ignore:the first column")
@pytest.mark.parametrize(
    "text, expected",
    [
        (",My PSF,\n,1,2\n,3,4", [[1, 2], [3, 4]]),
        ("0\n0,25\n0,5\n0,25\n0", [[0], [0.25], [0.5], [0.25], [0]]),
        ("0,1,0", [[0, 1, 0]]),
        ("1,2\n0,1\n0,1", [[1, 2], [0, 1], [0, 1]]),
    ],
)
def test_a_table_that_starts_in_column_b_or_is_one_line(text, expected):
    Path("psf.csv").write_text(text)
    assert mm.read_psf("psf.csv").tolist() == expected


@pytest.mark.filterwarnings("ignore:skipped")
def test_a_list_of_points_is_not_taken_for_a_matrix():
    points = np.c_[np.argwhere(BELL) - 7, BELL.ravel()]
    np.savetxt("psf.csv", points, delimiter=",", header="x,y,value", comments="")
    with pytest.raises(ValueError, match="lists x, y and a value"):
        mm.read_psf("psf.csv")
