import pytest

from mmfista_utils.notebook.parameters import coerce


@pytest.mark.parametrize(
    "spellings, kind, expected",
    [
        ([1e-4, "1e-4"], float, 1e-4),
        ([256, "256", 256.0], int, 256),
        ([[1, 2], "[1,2]", "1, 2"], [int], [1, 2]),
        ([2, "2"], [int], [2]),
        ([True, "true", "True"], bool, True),
        ([None, "None", ""], str, ""),
        (["a", "40,7.3", [40, 7.3], "[40, 7.3]"], "blur", (40, 7.3)),
        (["a,b", [[40, 7.3], "b"]], ["blur"], [(40, 7.3), (88, 16)]),
        (
            [["my pic (1).png", "sky"], "['my pic (1).png', 'sky']"],
            [str],
            ["my pic (1).png", "sky"],
        ),
        (["page sky", "page, sky", "[page,sky]"], [str], ["page", "sky"]),
        (["grid"], (float, "grid"), "grid"),
    ],
)
def test_parameters_arrive_alike(spellings, kind, expected):
    assert [coerce("x", value, kind) for value in spellings] == [expected] * len(spellings)


@pytest.mark.parametrize(
    "value, kind",
    [(2.5, int), ("big", float), (-1, float), (True, int), ("c", "blur"), ("[]", [int])]
    + [(1, 2), (0, "positive"), ("x", {"a", "b"}), ([1, 0], [1]), ("5, 0", "blur")],
)
def test_bad_parameters_are_named(value, kind):
    with pytest.raises(ValueError, match="parameter size"):
        coerce("size", value, kind)


def test_a_file_name_stays_whole(tmp_path):
    (path := tmp_path / "my psf (1), v2.csv").touch()
    assert coerce("others", str(path), [str]) == [str(path)]
    assert coerce("blur", ["a", str(path), [9, 2]], ["psf"]) == [(40, 7.3), str(path), (9, 2)]
    with pytest.raises(ValueError, match="parameter blur"):
        coerce("blur", str(path), "blur")
