"""Re-execute the committed notebooks.

python scripts/refresh.py [NUMBER ...]   the quick ones, all or some
python scripts/refresh.py --paper        the 2048 x 2048 runs; resumes from results/paper
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import nbformat

from mmfista_utils.experiments.saved_runs import load_runs, publish_runs
from mmfista_utils.files.storage import write_text
from mmfista_utils.notebook.running import execute

ROOT = Path(__file__).resolve().parents[1]
NOTEBOOKS = ROOT / "notebooks"
PAPER_SCALE = {
    "09_figure1.ipynb": {},
    "10_table1.ipynb": {"repeats": 1, "short_repeats": 4},
    "11_sensitivity.ipynb": {},
}


def one_folder_down(markdown: str) -> str:
    """Return text whose relative links work from notebooks/paper_scale."""
    return re.sub(r"\]\((?!https?:|#)", "](../", markdown)


def refresh_quick(numbers: list[str]) -> None:
    for path in sorted(NOTEBOOKS.glob("*.ipynb")):
        if not numbers or path.name[:2] in numbers:
            print(path.name, flush=True)
            with tempfile.TemporaryDirectory() as folder:  # empty, so no saved run is reused
                execute(path, path, {}, Path(folder))


def refresh_paper() -> None:
    work, published = ROOT / "results/paper", ROOT / "data/paper_scale"
    work.mkdir(parents=True, exist_ok=True)
    for name, parameters in PAPER_SCALE.items():
        print(name, flush=True)
        execute(NOTEBOOKS / name, work / name, {"size": 2048, "out": ".", **parameters}, work)
        notebook = nbformat.read(work / name, 4)
        for cell in notebook.cells:
            if cell.cell_type == "markdown":
                cell.source = one_folder_down(cell.source)
        write_text(NOTEBOOKS / "paper_scale" / name, nbformat.writes(notebook) + "\n")
    for name in ("table1", "sensitivity"):
        publish_runs(published / f"{name}.json", load_runs(work / "runs" / name))
    for name in ("table1.csv", "table1.tex"):
        shutil.copy(work / name, published)
    shutil.copy(work / "figure1.png", ROOT / "docs")
    refresh_quick(["12"])


if __name__ == "__main__":
    if sys.argv[1:] == ["--paper"]:
        refresh_paper()
    else:
        refresh_quick(sys.argv[1:])
