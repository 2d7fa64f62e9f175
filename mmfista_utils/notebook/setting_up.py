"""One call that checks a notebook's parameters and sets it up."""

import difflib
import re
import traceback
import types
import typing
import warnings
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from IPython import get_ipython

from ..experiments.clocks import NO_CPU_TIME
from ..experiments.experiment import photograph
from ..solvers.monitor import Monitor
from . import kinds
from .plots import set_style


def set_up(namespace: dict[str, Any]) -> None:
    """Set a notebook up, in the cell after its parameters.

    Each parameter that has an annotation, such as `size: AtLeast[16] = 256`, is checked and
    converted in place. The reader's matplotlib settings give way to the course's. From then on the
    stop button ends the cell, and so does an input that the package refuses, in one line.

    Parameters
    ----------
    namespace : dict
        The notebook's `globals()`.

    Raises
    ------
    ValueError
        If a parameter is not of its kind, or papermill has set one that the notebook lacks.
    """
    if (shell := get_ipython()) and not shell.custom_exceptions:
        shell.set_custom_exc((ValueError, OSError), _report)
    annotated = types.SimpleNamespace(__annotations__=namespace.get("__annotations__", {}))
    declared = typing.get_type_hints(annotated, vars(kinds) | namespace, include_extras=True)
    known = set(declared)
    for cell in namespace.get("In", ()):
        assigned = re.findall(r"^(\w+) =", cell, re.M)
        is_papermills = cell.startswith("# Parameters\n") and not re.search(r"^\w+:", cell, re.M)
        if is_papermills and known:
            refuse_unknown(assigned, known)
        known.update(assigned)
    for name in filter(namespace.__contains__, declared):
        namespace[name] = kinds.converted(name, namespace[name], declared[name])
    if {"image", "size"} <= declared.keys() and (
        note := crop_note(namespace["image"], namespace["size"])
    ):
        print(f"Note: {note}.")
    set_style()
    warnings.filterwarnings("ignore", NO_CPU_TIME)  # `provenance` says it, beside the timings
    Monitor.catches_interrupts = False  # or later cells would take half a run for a whole one


def refuse_unknown(names: Iterable[str], known: Collection[str]) -> None:
    """Refuse a parameter that is not known, and name the nearest that is."""
    for name in (name for name in names if name not in known):
        (nearest,) = difflib.get_close_matches(name.lower(), known, 1, 0)
        choices = ", ".join(sorted(known))
        raise ValueError(f"unknown parameter {name!r}: the nearest is {nearest!r}, of {choices}")


def crop_note(image: str, size: int) -> str:
    """Return a remark if the picture is smaller than the size asked for; else ""."""
    height, width = photograph(size, image).shape
    remark = f"size {size} is larger than the picture, so the crop is {height} x {width}"
    return remark if min(height, width) < size else ""


def _report(shell: Any, kind: type, error: Exception, trace: Any, tb_offset: Any = None) -> None:
    """Leave out the traceback of the package's own refusals; `%tb` still shows it."""
    last = traceback.extract_tb(trace)[-1]
    is_ours = Path(__file__).parents[1] in Path(last.filename).parents
    is_refusal = is_ours and (last.line or "").startswith("raise ")
    shell.showtraceback((kind, error, trace), tb_offset=tb_offset, exception_only=is_refusal)
