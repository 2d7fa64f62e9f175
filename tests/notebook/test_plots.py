"""Pictures and sliders."""

import matplotlib.pyplot as plt
import numpy as np
from jupyter_client.manager import start_new_kernel

from mmfista_utils.notebook import show


def test_show_ignores_the_readers_origin_and_colours(monkeypatch):
    monkeypatch.setattr(plt, "show", lambda: None)
    with plt.rc_context({"image.origin": "lower", "image.cmap": "gray_r", "backend": "agg"}):
        show({"white over black": np.array([[1.0], [0.0]])})
        figure = plt.gcf()
        figure.set_facecolor("red")
        figure.canvas.draw()
    pixels = np.asarray(figure.canvas.buffer_rgba())
    plt.close(figure)
    height, width, _ = pixels.shape
    assert pixels[[height // 3, 2 * height // 3], width // 2, 1].tolist() == [255, 0]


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
