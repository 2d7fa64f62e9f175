"""Observations that a notebook checks as it runs."""

from IPython import get_ipython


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
        If it is false. If papermill set any parameter, that is only reported.
    """
    cells = getattr(get_ipython(), "user_ns", {}).get("In", ())
    if not holds and not any(cell.startswith("# Parameters\n") for cell in cells):
        raise AssertionError(statement)
    print("Checked:" if holds else "NOT TRUE with these parameters:", statement)
