"""In a notebook, a refused input ends the cell with one line, as it ends the command."""

import traceback
from pathlib import Path
from types import TracebackType
from typing import Any

from IPython import get_ipython

_PACKAGE = Path(__file__).parents[1]


def shorten_refusals() -> None:
    """Leave out the traceback of the package's own refusals, unless the reader has a handler."""
    shell = get_ipython()
    if shell is not None and not shell.custom_exceptions:
        shell.set_custom_exc((ValueError, OSError), _report)


def _report(
    shell: Any, kind: type, error: Exception, trace: TracebackType, tb_offset: int | None = None
) -> None:
    last = traceback.extract_tb(trace)[-1]
    is_ours = _PACKAGE in Path(last.filename).parents and (last.line or "").startswith("raise ")
    shell.showtraceback((kind, error, trace), tb_offset=tb_offset, exception_only=is_ours)
