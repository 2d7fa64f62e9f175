"""Tables on the screen, and files on the disk."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from IPython.display import Markdown, display
from matplotlib.figure import Figure

from ..experiments.clocks import TIMING
from ..experiments.measurements import COARSE_CLOCK
from ..experiments.race import timed_runs
from ..experiments.saved_runs import Record, Run
from ..files.markdown import markdown_table
from ..files.storage import PathLike, as_path, atomic, write_text


def table(header: Sequence[object], *rows: Sequence[object]) -> None:
    """Display a Markdown table.

    Parameters
    ----------
    header, *rows : sequence
        The cells of each line. None appears as a dash.
    """
    display(Markdown(markdown_table(header, rows)))


def provenance(runs: Iterable[Run]) -> None:
    """Display where some timings come from: this execution or the disk, and which machine.

    Parameters
    ----------
    runs : iterable of Run
        As `sweep` or `load_runs` returns them.
    """
    runs = list(runs)
    saved = sum(run.saved for run in runs)
    machines = {_describe(run.environment) for run in runs}
    origin = f"{len(runs) - saved} runs measured just now, {saved} drawn from saved runs"
    text = f"{TIMING} **{origin}.** {'; '.join(sorted(machines))}."
    if any(run.result.get("clock") == "wall" for run in timed_runs(runs)):
        text += f" **All times are wall times:** {COARSE_CLOCK}."
    display(Markdown(text))


def save(path: PathLike, content: Figure | str) -> None:
    """Write a figure or some text atomically, creating the folder if need be.

    Parameters
    ----------
    path : path-like
        For a figure, its extension names the format.
    content : matplotlib.figure.Figure or str
        What to write.
    """
    if isinstance(content, str):
        return write_text(path, content)
    as_path(path).parent.mkdir(parents=True, exist_ok=True)
    with atomic(path) as temporary:
        content.savefig(temporary, format=Path(path).suffix[1:], dpi=130)


def _describe(machine: Record) -> str:
    versions = [f"{name} {number}" for name, number in machine["versions"].items()]
    return ", ".join([machine["cpu"], f"{machine['threads']} threads", *versions])
