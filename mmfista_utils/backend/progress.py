"""Progress bars, shown only where somebody is watching."""

import sys
from typing import Any

_LONG_RUN = 2.0  # seconds before a progress bar appears


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """Return a tqdm bar. None means: on a terminal or in Jupyter, once the run has proved long."""
    from tqdm import tqdm

    if progress is not None:
        return tqdm(disable=not progress, leave=False, **options)
    if in_live_notebook():  # there, stderr is shown as an error
        return tqdm(file=sys.stdout, delay=_LONG_RUN, leave=False, **options)
    terminal = sys.stderr is not None and sys.stderr.isatty()
    return tqdm(disable=not terminal, delay=_LONG_RUN, leave=False, **options)


def in_live_notebook() -> bool:
    """Say whether a person is running this cell. papermill and nbval offer no keyboard."""
    ipython = sys.modules.get("IPython")
    kernel = getattr(ipython and ipython.get_ipython(), "kernel", None)
    if kernel is None:
        return False
    return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
