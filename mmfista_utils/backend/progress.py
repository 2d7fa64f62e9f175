"""Progress bars, shown only where somebody is watching."""

import sys
import threading
from typing import Any

from tqdm import tqdm

_LONG_RUN = 2.0  # seconds before a progress bar appears


class _Bar(tqdm):
    """tqdm without its multiprocessing lock, which would fix the program's start method."""

    _lock = threading.RLock()
    monitor_interval = 0  # and without its thread


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """Return a tqdm bar. None means: on a terminal or in Jupyter, once the run has proved long.

    It also means never inside another bar, since Jupyter can redraw only its last line.
    """
    if progress is not None:
        return _Bar(disable=not progress, leave=False, **options)
    file = sys.stdout if in_live_notebook() else sys.stderr  # Jupyter shows stderr as an error
    shown = (in_live_notebook() or (file is not None and file.isatty())) and not _Bar._instances
    return _Bar(file=file, disable=not shown, leave=False, **{"delay": _LONG_RUN, **options})


def in_live_notebook() -> bool:
    """Say whether a person is running this cell. papermill and nbval offer no keyboard."""
    ipython = sys.modules.get("IPython")
    kernel = getattr(ipython and ipython.get_ipython(), "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))
