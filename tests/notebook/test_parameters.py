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
