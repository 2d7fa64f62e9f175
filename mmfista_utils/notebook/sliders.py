"""A picture with knobs for those who run a notebook, and without for those who read it."""

from collections.abc import Callable, Sequence
from importlib.util import find_spec
from inspect import signature
from typing import Any

from IPython.display import DisplayHandle, display
from IPython.utils.capture import RichOutput, capture_output

from ..backend.progress import in_live_notebook


def explore(draw: Callable[..., object], **choices: Sequence[Any]) -> None:
    """Draw a picture with a slider for each of its arguments.

    The picture is an ordinary output, which the sliders replace, so it is saved with the notebook.
    Under papermill or nbval, or without ipywidgets, it is drawn once with its defaults.

    Parameters
    ----------
    draw : callable
        It shows a figure. Each of its arguments has a default.
    **choices
        The values that a slider offers, for each argument that gets one.
    """
    if not (in_live_notebook() and find_spec("ipywidgets")):
        draw()
        return
    import ipywidgets

    sliders = {}
    for name, values in choices.items():
        default = signature(draw).parameters[name].default
        options = [(f"{value:g}", value) for value in sorted({*values, default})]
        sliders[name] = ipywidgets.SelectionSlider(
            options=options, value=default, description=name, continuous_update=False
        )
    figures: list[RichOutput] = []
    places: list[DisplayHandle] = []

    def redraw(**values: Any) -> None:
        with capture_output(stdout=False, stderr=False) as drawn:
            draw(**values)
        figures[:] = drawn.outputs
        for place, figure in zip(places, figures, strict=False):
            place.update(figure)

    printed = ipywidgets.interactive_output(redraw, sliders)
    display(*sliders.values())
    places += [display(figure, display_id=True) for figure in figures]
    display(printed)
