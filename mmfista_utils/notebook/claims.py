"""Observations that a notebook checks as it runs."""

from typing import Any

from IPython import get_ipython

_enforced: bool | None = None  # None until the notebook says what its text describes


def written_for(namespace: dict[str, Any], **defaults: Any) -> None:
    """Say which parameters a notebook's text describes. Call it before `prepare`.

    At these values a `claim` is enforced. At any others it is only reported, whether papermill
    or a reader changed them.

    Parameters
    ----------
    namespace : dict
        The notebook's `globals()`.
    **defaults
        The value of each parameter.
    """
    global _enforced
    _enforced = all(namespace[name] == value for name, value in defaults.items())


def report_only() -> None:
    """Let a false claim print that it is false. nbval then fails, as the stored text differs."""
    global _enforced
    _enforced = False


def claim(holds: object, statement: str) -> None:
    """Check an observation, and print it.

    Parameters
    ----------
    holds : bool
        Whether it is true of this run.
    statement : str
        The observation in words.

    Raises
    ------
    AssertionError
        Never after `set_up`. After `written_for`, if it is false at those parameters. In a notebook
        that calls neither, if it is false and papermill set no parameter.
    """
    enforced = _enforced
    if enforced is None:
        cells = getattr(get_ipython(), "user_ns", {}).get("In", ())
        enforced = not any(cell.startswith("# Parameters\n") for cell in cells)
    if enforced and not holds:
        raise AssertionError(statement)
    print("Checked:" if holds else "NOT TRUE with these parameters:", statement)
