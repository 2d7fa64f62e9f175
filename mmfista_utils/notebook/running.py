"""Notebooks through papermill, with parameter names checked and no local path left in them."""

import sys
from pathlib import Path
from typing import Any

import nbformat
import papermill

from ..files.storage import PathLike, atomic, bundled, check_writable

_PAPER = ("09_figure1.ipynb", "10_table1.ipynb")


def execute(source: Path, target: Path, parameters: dict[str, Any], cwd: Path) -> None:
    """Run a notebook in the folder `cwd`; `target` is written only if every cell succeeds."""
    try:
        notebook = papermill.execute_notebook(
            source, None, parameters, cwd=cwd, progress_bar=sys.stderr.isatty()
        )
    except papermill.PapermillExecutionError as error:
        raise ValueError(f"{source.name}: {error.ename}: {error.evalue}") from error
    if any(cell.metadata.papermill.status != "completed" for cell in notebook.cells):
        raise KeyboardInterrupt
    notebook.metadata.pop("papermill")
    for cell in notebook.cells:
        cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
    with atomic(target) as temporary:
        nbformat.write(nbformat.from_dict(notebook), temporary)


def reproduce(out: PathLike, parameters: dict[str, str]) -> None:
    """Execute Figure 1 and Table 1 in `out`; each gets the parameters that it knows."""
    sources = [bundled(f"notebooks/{name}") for name in _PAPER]
    names = {source: set(papermill.inspect_notebook(source)) - {"out"} for source in sources}
    known = sorted(set().union(*names.values()))
    for name in parameters:
        if name not in known:
            raise ValueError(f"unknown parameter {name!r}: choose from {', '.join(known)}")
    if parameters.get("image", "stream") != "stream":
        parameters = {**parameters, "image": str(Path(parameters["image"]).absolute())}
    folder = Path(out).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    for name in (*_PAPER, "figure1.png"):
        check_writable(folder / name, *sources, parameters.get("image"))
    for source in sources:
        own = {name: value for name, value in parameters.items() if name in names[source]}
        execute(source, folder / source.name, {**own, "out": "."}, folder)
        print(f"wrote {Path(out) / source.name}")
