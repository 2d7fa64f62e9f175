import pytest

import mmfista_utils as mm
from mmfista_utils.notebook import claim, prepare, written_for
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
