from typing import Literal

import pytest

from mmfista_utils.notebook.kinds import (
    AboveZero,
    AtLeast,
    Blur,
    BlurOrFile,
    NonNegative,
    OneOrMore,
    OrGrid,
    Scheme,
    converted,
)


@pytest.mark.parametrize(
    "spellings, kind, expected",
    [
        ([1e-4, "1e-4"], NonNegative, 1e-4),
        ([256, "256", 256.0], AtLeast[16], 256),
        ([[1, 2], "[1,2]", "1, 2", [1, 2, 1]], OneOrMore[AtLeast[1]], [1, 2]),
        ([2, "2"], list[int], [2]),
        ([[-1, 2.5], "-1 2.5"], list[float], [-1.0, 2.5]),
        ([[], "[]"], list[int], []),
        ([True, "true", "True"], bool, True),
        ([None, "None", ""], str, ""),
        ([None], int | None, None),
        (["a", "40,7.3", [40, 7.3], "[40, 7.3]"], Blur, (40, 7.3)),
        (["a,b", [[40, 7.3], "b"], "40, 7.3, b"], OneOrMore[Blur], [(40, 7.3), (88, 16.0)]),
        ([[9, 2], "9, 2"], OneOrMore[Blur], [(9, 2.0)]),
        (
            [["my pic (1).png", "sky"], "['my pic (1).png', 'sky']"],
            OneOrMore[str],
            ["my pic (1).png", "sky"],
        ),
        (["page sky", "page, sky", "[page,sky]"], OneOrMore[str], ["page", "sky"]),
        (["grid"], OrGrid[AboveZero], "grid"),
        (["1e-3", 1e-3], float | Literal["auto"], 1e-3),
    ],
)
def test_parameters_arrive_alike(spellings, kind, expected):
    assert {repr(converted("x", value, kind)) for value in spellings} == {repr(expected)}


@pytest.mark.parametrize(
    "value, kind, reason",
    [
        (2.5, AtLeast[0], "integer"),
        (True, AtLeast[0], "integer"),
        (1, AtLeast[2], "equal to 2"),
        (True, NonNegative, "number"),
        ("big", float, "number"),
        ("nan", float, "finite"),
        (-1, NonNegative, "equal to 0"),
        (0, OrGrid[AboveZero], "greater than 0, or it should be 'grid'"),
        ("x", Scheme, "'smooth', 'fb' or 'fista'"),
        ("[]", OneOrMore[int], "at least 1"),
        ([1, 0], OneOrMore[AtLeast[1]], "equal to 1"),
        ("c", Blur, "'a' or 'b'"),
        ("5, 0", Blur, "greater than 0"),
        ("a, b", Blur, "'a' or 'b'"),
        ("psf.cvs", BlurOrFile, "a file"),
    ],
)
def test_bad_parameters_are_named(value, kind, reason):
    with pytest.raises(ValueError, match=f"^parameter size .*{reason}"):
        converted("size", value, kind)


def test_a_file_name_stays_whole(tmp_path):
    (path := tmp_path / "my psf (1), v2.csv").touch()
    assert converted("others", str(path), OneOrMore[str]) == [str(path)]
    blurs = converted("blur", ["a", str(path), [9, 2]], OneOrMore[BlurOrFile])
    assert blurs == [(40, 7.3), str(path), (9, 2)]
    with pytest.raises(ValueError, match="parameter blur"):
        converted("blur", str(path), Blur)
