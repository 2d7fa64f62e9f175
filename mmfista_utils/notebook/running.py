"""Notebooks through papermill, with parameter names checked and no local path left in them."""

import logging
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

from ..files.storage import PathLike, as_path, atomic, bundled, check_writable
from .kinds import BlurOrFile, OneOrMore, converted
from .setting_up import crop_note, refuse_unknown

_PAPER = ("09_figure1.ipynb", "10_table1.ipynb")
_KEPT = ("tags", "jupyter")  # of a cell's metadata: what is folded, on the site and in JupyterLab
_SOCKET_PATH = 100  # bytes: about the longest that a Unix socket's path may be

logging.getLogger("papermill").addHandler(logging.NullHandler())  # its errors are raised as well


class _OwnKernel(KernelSpecManager):
    """Whatever kernel a notebook names, start this Python, with this copy of the package."""

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        folders = [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])]
        search_path = os.pathsep.join(filter(None, folders))
        return KernelSpec(**get_kernel_dict() | {"env": {"PYTHONPATH": search_path}})


def execute(source: Path, target: Path, parameters: dict[str, Any], cwd: Path) -> None:
    """Run a notebook in the folder `cwd`; `target` is written only if every cell succeeds."""
    notebook = nbformat.read(source, 4)  # papermill would take braces in a path for a template
    with tempfile.TemporaryDirectory() as folder:
        kernel = AsyncKernelManager(kernel_spec_manager=_OwnKernel())
        sockets = os.path.join(folder, "kernel")
        # Sockets in a private folder, if they can be had: a TCP port is open to all users.
        if os.name == "posix" and len(os.fsencode(sockets)) < _SOCKET_PATH:
            kernel.transport, kernel.ip = "ipc", sockets
        try:
            notebook = papermill.execute_notebook(
                notebook, None, parameters, cwd=cwd, progress_bar=sys.stderr.isatty(), km=kernel
            )
        except papermill.PapermillExecutionError as error:
            raise ValueError(f"{source.name}: {error.ename}: {error.evalue}") from error
        except RuntimeError as error:  # nbclient's and jupyter_client's word for a dead kernel
            raise ChildProcessError(
                f"{source.name}: the kernel stopped ({error}), most often for lack of memory; "
                "finished runs are saved, and the same command with -p resume true resumes"
            ) from error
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


def reproduce(out: PathLike, parameters: dict[str, Any]) -> None:
    """Execute Figure 1 and Table 1 in `out`; each gets the parameters that it knows."""
    sources = [bundled(f"notebooks/{name}") for name in _PAPER]
    names = {s: set(papermill.inspect_notebook(nbformat.read(s, 4))) - {"out"} for s in sources}
    refuse_unknown(parameters, set().union(*names.values()))
    if parameters.get("image", "stream") != "stream" and as_path(parameters["image"]).exists():
        parameters = {**parameters, "image": str(as_path(parameters["image"]).absolute())}
    if "blur" in parameters:  # the notebooks run in another folder
        blurs = converted("blur", parameters["blur"], OneOrMore[BlurOrFile])
        if any(isinstance(blur, str) for blur in blurs):
            blurs = [os.path.abspath(b) if isinstance(b, str) else list(b) for b in blurs]
            parameters = {**parameters, "blur": blurs}
    if "size" in parameters:
        size = converted("size", parameters["size"], int)
        if note := crop_note(parameters.get("image", "stream"), size):
            print(f"mmfista: note: {note}", file=sys.stderr)
    folder = as_path(out).absolute()
    folder.mkdir(parents=True, exist_ok=True)
    for name in (*_PAPER, "figure1.png"):
        check_writable(folder / name, *sources, parameters.get("image"))
    for source in sources:
        own = {name: value for name, value in parameters.items() if name in names[source]}
        execute(source, folder / source.name, {**own, "out": "."}, folder)
        print(f"wrote {Path(out) / source.name}")
