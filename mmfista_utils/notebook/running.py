"""Notebooks through papermill, with parameter names checked and no local path left in them."""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import nbformat
import papermill
from ipykernel.kernelspec import get_kernel_dict
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import run_sync

from ..files.storage import PathLike, atomic, bundled, check_writable
from .parameters import coerce, crop_note

_PAPER = ("09_figure1.ipynb", "10_table1.ipynb")
_KEPT = ("tags", "jupyter")  # of a cell's metadata: what is folded, on the site and in JupyterLab


class _OwnKernel(KernelSpecManager):
    """Whatever kernel a notebook names, start this Python, which has the package."""

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        return KernelSpec(**get_kernel_dict())


def execute(source: Path, target: Path, parameters: dict[str, Any], cwd: Path) -> None:
    """Run a notebook in the folder `cwd`; `target` is written only if every cell succeeds."""
    with tempfile.TemporaryDirectory() as sockets:
        kernel = AsyncKernelManager(kernel_spec_manager=_OwnKernel())
        if os.name == "posix":  # sockets in a private folder, where TCP would be open to all users
            kernel.transport = "ipc"
            kernel.ip = os.path.join(sockets, "kernel")
        try:
            notebook = papermill.execute_notebook(
                source, None, parameters, cwd=cwd, progress_bar=sys.stderr.isatty(), km=kernel
            )
        except papermill.PapermillExecutionError as error:
            raise ValueError(f"{source.name}: {error.ename}: {error.evalue}") from error
        finally:
            if kernel.has_kernel:
                run_sync(kernel.shutdown_kernel)(now=True)
    if any(cell.metadata.papermill.status != "completed" for cell in notebook.cells):
        raise KeyboardInterrupt
    notebook.metadata.pop("papermill")
    for cell in notebook.cells:
        cell.metadata = {key: cell.metadata[key] for key in _KEPT if cell.metadata.get(key)}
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
    if parameters.get("image", "stream") != "stream" and Path(parameters["image"]).exists():
        parameters = {**parameters, "image": str(Path(parameters["image"]).absolute())}
    if "size" in parameters:
        note = crop_note(parameters.get("image", "stream"), coerce("size", parameters["size"], 1))
        if note:
            print(f"mmfista: note: {note}", file=sys.stderr)
    folder = Path(out).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    for name in (*_PAPER, "figure1.png"):
        check_writable(folder / name, *sources, parameters.get("image"))
    for source in sources:
        own = {name: value for name, value in parameters.items() if name in names[source]}
        execute(source, folder / source.name, {**own, "out": "."}, folder)
        print(f"wrote {Path(out) / source.name}")
