import pytest

import mmfista_utils as mm
from mmfista_utils.notebook import claim, set_up
from mmfista_utils.solvers.monitor import Monitor

CELL = """# Parameters
from __future__ import annotations

size: AtLeast[16] = 64
blur: Blur = [9, 2]
noise: OneOrMore[NonNegative] = 0.01
lam: OrAuto[AboveZero] = 1e-3
m: float = -1  # a positive whole number, says this comment
gammas: list[float] = [1, 2]
drop: bool = True
out: str = "results"
untyped = 3
"""


@pytest.fixture(autouse=True)
def as_a_fresh_kernel(monkeypatch):
    monkeypatch.setattr(Monitor, "catches_interrupts", True)


def after(cell, **given):
    """Return the globals of a notebook to which papermill has given some parameters."""
    exec(cell, namespace := {})
    injected = "".join(f"{name} = {value!r}\n" for name, value in given.items())
    namespace |= {"In": ["", cell, f"# Parameters\n{injected}", "set_up(globals())"], **given}
    set_up(namespace)
    return namespace


def test_the_annotations_give_the_kinds():
    given = {"size": "32", "blur": "a", "gammas": "1, 2e-1", "drop": "false", "untyped": "4"}
    found = after(CELL, **given, out=7)
    names = ("size", "blur", "noise", "m", "gammas", "drop", "out", "untyped")
    expected = [32, (40, 7.3), [0.01], -1.0, [1.0, 0.2], False, "7", "4"]
    assert [found[name] for name in names] == expected
    set_up(found)  # running the cell again does no harm
    assert [found[name] for name in names] == expected


def test_annotations_need_no_history_and_no_kind_of_ours():
    cell = 'from typing import Literal\nlam: float | Literal["auto"] = "1e-3"'
    exec("from __future__ import annotations\n" + cell, namespace := {})
    set_up(namespace)
    assert namespace["lam"] == 1e-3


def test_a_reader_may_change_a_value_to_any_other_of_its_kind():
    namespace = after(CELL)
    exec(CELL.replace("1e-3", '"auto"').replace("[1, 2]", "[1, 2.5]"), namespace)
    set_up(namespace)
    assert (namespace["lam"], namespace["gammas"]) == ("auto", [1, 2.5])


@pytest.mark.parametrize("name, value", [("size", 15), ("lam", 0), ("noise", -1), ("blur", "c")])
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=f"parameter {name}"):
        after(CELL, **{name: value})


@pytest.mark.parametrize("wrong, right", [("szie", "size"), ("gamma", "gammas"), ("LAM", "lam")])
def test_a_misspelt_parameter_gets_the_nearest_name(wrong, right):
    with pytest.raises(ValueError, match=f"'{wrong}': the nearest is '{right}'"):
        after(CELL, **{wrong: 64})


def test_a_false_claim_says_so(capsys):
    claim(True, "one"), claim(False, "two")
    assert capsys.readouterr().out == "Checked: one\nNOT TRUE with these parameters: two\n"


def test_the_stop_button_ends_the_cell(tiny):
    def press(*_):
        raise KeyboardInterrupt

    assert mm.fista(tiny.problem, tiny.x0, callback=press).interrupted
    set_up({})
    with pytest.raises(KeyboardInterrupt):
        mm.fista(tiny.problem, tiny.x0, callback=press)


def test_a_crop_that_does_not_fit(capsys):
    after(CELL + 'image: str = "stream"', size=3000)
    assert "the crop is 2048 x 2048" in capsys.readouterr().out
