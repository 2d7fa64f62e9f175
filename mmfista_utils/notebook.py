"""What the notebooks share: parameter checks, one plot style, pictures, tables and saving."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from cycler import cycler
from IPython import get_ipython
from IPython.display import Markdown, display
from matplotlib.figure import Figure

from ._checks import Array
from ._parameters import coerce
from ._storage import PathLike, atomic, bundled, check_writable, write_text
from ._sweep import Run
from ._table1 import CLOCK

__all__ = [
    "bundled", "check_writable", "claim", "prepare", "provenance", "save", "show", "table",
]  # fmt: skip

_OKABE_ITO = ["#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
_DASHES: list[Any] = ["-", "--", "-.", ":", (0, (5, 1)), (0, (3, 1, 1, 1)), (0, (1, 1))]


def prepare(namespace: dict[str, Any], **kinds: Any) -> None:
    """Coerce the named parameters in `namespace`, in place, and set the plot style."""
    namespace.update({name: coerce(name, namespace[name], kind) for name, kind in kinds.items()})
    plt.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=_OKABE_ITO) + cycler(linestyle=_DASHES),
            "axes.spines.right": False,
            "axes.spines.top": False,
            "axes.titlesize": "medium",
            "figure.constrained_layout.use": True,
            "figure.dpi": 90,
            "figure.figsize": (7, 3.6),
            "image.cmap": "gray",
            "legend.frameon": False,
        }
    )


def claim(holds: object, statement: str) -> None:
    """Assert an empirical statement. If papermill set any parameter, only report on it."""
    cells = getattr(get_ipython(), "user_ns", {}).get("In", ())
    if not holds and not any(cell.startswith("# Parameters\n") for cell in cells):
        raise AssertionError(statement)
    print("Checked:" if holds else "NOT TRUE with these parameters:", statement)


def show(images: Mapping[str, Array], columns: int = 4, limits: Sequence[float] = (0, 1)) -> None:
    """Draw titled pictures on one grey scale."""
    columns = min(columns, len(images))
    rows, (h, w) = -(-len(images) // columns), next(iter(images.values())).shape[:2]
    width = min(11 / columns, 4.5)
    size = (width * columns, (width * min(max(h / w, 0.2), 1.6) + 0.4) * rows)
    _, axes = plt.subplots(rows, columns, figsize=size, squeeze=False)
    for ax in axes.flat:
        ax.set_axis_off()
    low, high = limits
    for ax, (title, image) in zip(axes.flat, images.items(), strict=False):
        ax.imshow(((image - low) / (high - low or 1)).clip(0, 1), vmin=0, vmax=1)
        ax.set_title(title)
    plt.show()


def table(header: Sequence[object], *rows: Sequence[object]) -> None:
    """Display a Markdown table; None appears as a dash."""
    lines = (header, ["---"] * len(header), *rows)
    cells = (" | ".join("–" if cell is None else str(cell) for cell in line) for line in lines)
    display(Markdown("\n".join(f"| {line} |" for line in cells)))


def provenance(runs: Iterable[Run]) -> None:
    """Say where some timings come from: this execution or saved runs, and which machine."""
    runs = list(runs)
    saved = sum(run.saved for run in runs)
    machines = {
        f"{e['cpu']}, {e['threads']} threads, " + ", ".join(map(" ".join, e["versions"].items()))
        for e in (run.environment for run in runs)
    }
    origin = f"{len(runs) - saved} runs measured just now, {saved} drawn from saved runs"
    display(Markdown(f"{CLOCK} **{origin}.** {'; '.join(sorted(machines))}."))


def save(path: PathLike, content: Figure | str) -> None:
    """Write a figure or some text atomically, creating the folder if need be."""
    if isinstance(content, str):
        return write_text(path, content)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with atomic(path) as temporary:
        content.savefig(temporary, format=Path(path).suffix[1:], dpi=130)
