"""One call that sets a notebook up, so that its parameters stand only in their own cell."""

import ast
import re
from typing import Any

from ..solvers.settings import STRATEGIES
from .claims import report_only
from .parameters import prepare

# Any other parameter has the type of its default.
_USUAL: dict[str, Any] = {
    "size": 1,
    "blur": "blur",
    "noise": float,
    "lam": float,
    "levels": 1,
    "m": 1,
    "repeats": 1,
    "coarse": set(STRATEGIES),
    "prior": {"blend", "tv", "wavelet"},
}
_INJECTED = "# Parameters\n"  # how papermill begins the cell with its own values


def set_up(namespace: dict[str, Any]) -> None:
    """Set a notebook up, in the cell after its parameters.

    This is `prepare`, with the kind of each parameter read from the parameters cell. After it, a
    false `claim` says so and the notebook goes on; under nbval that line then fails the test.

    A parameter is a list if its default is one. Its values are of the kind that is usual for its
    name, such as `blur` or `coarse`, or else of the default's type. These words in its comment say
    more: "positive", "at least 16", "one or more", "PSF file" for a blur, and a quoted word that
    may stand in for a number.

    Parameters
    ----------
    namespace : dict
        The notebook's `globals()`.

    Raises
    ------
    ValueError
        With the name of a parameter that is not of its kind.
    """
    cells = [cell for cell in namespace.get("In", ()) if not cell.startswith(_INJECTED)]
    declared = max(map(_declared, cells), key=len, default={})
    if not declared:  # nbval and scripts keep no history, and there the values are the defaults
        declared = {
            name: (value, "") for name, value in namespace.items() if _is_plain(name, value)
        }
    kinds = {name: _kind(name, *given) for name, given in declared.items() if name in namespace}
    prepare(namespace, **{name: kind for name, kind in kinds.items() if kind is not None})
    report_only()


def _declared(cell: str) -> dict[str, tuple[Any, str]]:
    """Return each default and its comment, if the cell does nothing but give names to literals."""
    found, lines = {}, cell.splitlines()
    try:
        for node in ast.parse(cell).body:
            if not (isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name)):
                return {}
            comment = lines[(node.end_lineno or 1) - 1].encode()[node.end_col_offset :].decode()
            found[node.targets[0].id] = (ast.literal_eval(node.value), comment)
    except (SyntaxError, ValueError, TypeError):
        return {}
    return found


def _is_plain(name: str, value: Any) -> bool:
    return name[0].islower() and type(value) in (bool, int, float, str, list)


def _kind(name: str, default: Any, comment: str) -> Any:
    """Return a kind for `prepare`, or None for a parameter that is to be left as it is."""
    is_list = isinstance(default, list) and bool(default)
    first = default[0] if is_list else default
    if name == "blur" and isinstance(first, int | float):  # one Gaussian's size and sigma
        is_list = False
    kind = _USUAL.get(name, type(first))
    if kind == "blur" and "PSF file" in comment:
        kind = "psf"
    elif kind in (float, int, 1) and (least := re.search(r"at least (\d+)\b(?!\.\d)", comment)):
        kind = kind if kind is float else int(least[1])
    elif kind is float and "positive" in comment:
        kind = "positive"
    elif name not in _USUAL and (kind not in (bool, int, float, str) or _is_negative(default)):
        return None
    if is_list or "one or more" in comment:
        return [kind]
    words = re.findall(r"""['"]([a-z]+)['"]""", f"{default!r} {comment}")
    return (kind, words[0]) if words and kind in (float, "positive") else kind


def _is_negative(default: Any) -> bool:
    values = default if isinstance(default, list) else [default]
    return any(isinstance(value, int | float) and value < 0 for value in values)
