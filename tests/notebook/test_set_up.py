import pytest

import mmfista_utils as mm
from mmfista_utils.notebook import claim, prepare, set_up, written_for
from mmfista_utils.solvers.monitor import Monitor


@pytest.fixture(autouse=True)
def as_a_fresh_kernel(monkeypatch):
    monkeypatch.setattr("mmfista_utils.notebook.claims._enforced", None)
    monkeypatch.setattr(Monitor, "catches_interrupts", True)


def test_a_false_claim_fails_only_at_the_described_parameters(capsys):
    written_for({"size": 64}, size=256)
    claim(False, "it is so")
    assert "NOT TRUE" in capsys.readouterr().out
    written_for({"size": 256}, size=256)
    with pytest.raises(AssertionError, match="it is so"):
        claim(False, "it is so")


def test_the_stop_button_ends_the_cell(tiny):
    def press(*_):
        raise KeyboardInterrupt

    assert mm.fista(tiny.problem, tiny.x0, callback=press).interrupted
    prepare({})
    with pytest.raises(KeyboardInterrupt):
        mm.fista(tiny.problem, tiny.x0, callback=press)


def test_a_crop_that_does_not_fit(capsys):
    kinds = {"image": str, "size": int, "blur": "blur"}
    prepare({"image": "stream", "size": 3000, "blur": "a"}, **kinds)
    assert "the crop is 2048 x 2048" in capsys.readouterr().out
    with pytest.raises(ValueError, match="parameter blur is 88 pixels wide"):
        prepare({"image": "stream", "size": 64, "blur": "b"}, **kinds)


CELL = """
size = 64  # at least 16
blur = [9, 2]
noise = 0.01  # one or more
lam = 1e-3  # positive, or "grid"
shifts = [-1, 1]
gammas = [0.5]  # positive
drop = True
out = "results"
"""


def after(cell, **given):
    """Return the globals of a notebook to which papermill has given some parameters."""
    exec(cell, namespace := {})
    injected = "".join(f"{name} = {value!r}\n" for name, value in given.items())
    namespace |= {"In": ["", cell, f"# Parameters\n{injected}", "set_up(globals())"], **given}
    set_up(namespace)
    return namespace


def test_the_parameters_cell_gives_the_kinds(capsys):
    found = after(CELL, size="32", blur="a", lam="grid", gammas="1, 2e-1", drop="false", out=7)
    names = ("size", "blur", "noise", "lam", "shifts", "gammas", "drop", "out")
    expected = [32, (40, 7.3), [0.01], "grid", [-1, 1], [1.0, 0.2], False, "7"]
    assert [found[name] for name in names] == expected
    set_up(found)  # running the cell again does no harm
    assert [found[name] for name in names] == expected
    claim(False, "it is so")
    assert "NOT TRUE" in capsys.readouterr().out


@pytest.mark.parametrize("name, value", [("size", 15), ("lam", 0), ("gammas", 0), ("blur", "c")])
def test_a_bad_parameter_is_named(name, value):
    with pytest.raises(ValueError, match=f"parameter {name}"):
        after(CELL, **{name: value})


def test_without_a_history_the_values_are_the_defaults():
    set_up(namespace := {"blur": ["a", "b"], "lam": "grid", "noise": 0, "plt": pytest})
    assert namespace == {"blur": [(40, 7.3), (88, 16)], "lam": "grid", "noise": 0.0, "plt": pytest}
