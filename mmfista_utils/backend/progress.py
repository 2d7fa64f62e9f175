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

    def update(self, n: float | None = 1) -> None:
        """Count. A bar that is not shown keeps the clock of the one around it going."""
        for bar in [b for b in self._instances if isinstance(b, _Bar)] if self.disable else [self]:
            tqdm.update(bar, n if bar is self else 0)


def progress_bar(progress: bool | None, **options: Any) -> Any:
    """Return a tqdm bar. None means: on a terminal or in Jupyter, once the run has proved long.

    It also means never inside another bar, since Jupyter can redraw only its last line.
    """
    if progress is not None:
        return _Bar(disable=not progress, leave=False, **options)
    file = sys.stdout if in_live_notebook() else sys.stderr  # Jupyter shows stderr as an error
    shown = (in_live_notebook() or (file is not None and file.isatty())) and not _Bar._instances
    options |= {"miniters": 0, "smoothing": 0}  # so that an update by 0 shows, and spoils no rate
    return _Bar(file=file, disable=not shown, delay=_LONG_RUN, leave=False, **options)


def in_live_notebook() -> bool:
    """Say whether a person is running this cell. papermill and nbval offer no keyboard."""
    ipython = sys.modules.get("IPython")
    kernel = getattr(ipython and ipython.get_ipython(), "kernel", None)
    return bool(kernel and kernel.get_parent().get("content", {}).get("allow_stdin"))
