"""Settings for JupyterLab: `jupyter lab --config scripts/lab.py`, which is what `make lab` runs."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

WIDGET = "application/vnd.jupyter.widget-view+json"


def before_saving(model: dict[str, Any], path: str, contents_manager: Any, **_: Any) -> None:
    """Save nothing that belongs to this kernel alone: its sliders, and its Python's version."""
    if model["type"] != "notebook":
        return
    for cell in model["content"]["cells"]:
        if "outputs" in cell:
            cell["outputs"] = [o for o in cell["outputs"] if WIDGET not in o.get("data", {})]
    with suppress(OSError, ValueError, KeyError):  # a new notebook has nothing to keep
        stored = json.loads(Path(contents_manager.root_dir, path.lstrip("/")).read_bytes())
        if stored["metadata"]["kernelspec"] == model["content"]["metadata"]["kernelspec"]:
            model["content"]["metadata"]["language_info"] = stored["metadata"]["language_info"]


c = get_config()  # type: ignore[name-defined]  # noqa: F821
c.ServerApp.root_dir = str(Path(__file__).resolve().parents[1])  # the notebooks link to docs/
c.LabApp.default_url = "/lab/tree/notebooks/00_start_here.ipynb"
c.ContentsManager.pre_save_hook = before_saving
