import pytest
from jupyter_client.manager import start_new_kernel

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


def test_sliders_and_progress_appear_only_for_a_person():
    source = """
from mmfista_utils.backend.progress import progress_bar
from mmfista_utils.notebook import explore
explore(lambda gamma=1: print("drawn with", gamma), gamma=[0.5, 2])
print("bar hidden:", progress_bar(None).disable)
"""
    manager, client = start_new_kernel()
    try:
        for person in (False, True):
            messages = []
            client.execute_interactive(
                source, allow_stdin=person, output_hook=messages.append, timeout=120
            )
            text = "".join(message["content"].get("text", "") for message in messages)
            shown = [message["content"] for message in messages]
            assert "drawn with 1" in text and f"bar hidden: {not person}" in text
            assert ("SelectionSlider(" in str(shown)) == person
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
