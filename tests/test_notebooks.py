import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import papermill
import pytest
from oracles import ROOT

import mmfista_utils as mm
from mmfista_utils.experiments import Table1, load_runs, photograph

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
PAPER_SCALE = sorted((ROOT / "notebooks/paper_scale").glob("*.ipynb"))
REFRESH = runpy.run_path(str(ROOT / "scripts/refresh.py"))
# As -y delivers them: "1e-3" is a string. The sides are odd on purpose.
SMALL = {"size": 67, "blur": "9, 2", "lam": "1e-3", "seed": 1}
OTHER = {
    "02": {**SMALL, "iterations": 50},
    "08": {**SMALL, "size": 33, "iterations": 60},
    "09": {**SMALL, "lam": "grid", "p": "[1,3]", "iterations": 20, "coarse": "fb"},
    "10": {**SMALL, "noise": 0.02, "p": 1, "repeats": 1, "coarse": "fb", "executor": "dask"},
    "12": {"runs": str(ROOT / "data/paper_scale")},
    "14": {"image": "sharp é.png", "degrade": "true", "psf_file": "psf.csv", "output": "o/x.TIF"},
    "15": {**SMALL, "missing": 0.3, "iterations": 30},
}


def name(path):
    return str(path.relative_to(ROOT / "notebooks"))


def nbval(notebook):
    """Run strict nbval in the notebook's own, otherwise empty, folder."""
    options = ["--nbval", "--nbval-current-env", "--nbval-sanitize-with", ROOT / "tests/nbval.cfg"]
    command = [sys.executable, "-m", "pytest", "-q", *options, notebook]
    environment = {**os.environ, "PYTHONUTF8": "1"}
    return subprocess.run(
        command, cwd=notebook.parent, env=environment, capture_output=True, text=True
    )


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_nbval_reproduces_the_committed_outputs(path, tmp_path):
    done = nbval(Path(shutil.copy(path, tmp_path)))
    assert done.returncode == 0, done.stdout


def test_nbval_catches_a_wrong_number_and_forgives_a_timing(tmp_path):
    notebook = nbformat.read(NOTEBOOKS[0], 4)
    (output,) = (
        o for c in notebook.cells for o in c.get("outputs", []) if "FISTA" in o.get("text", "")
    )
    output.text = re.sub(r"\d", lambda digit: str((int(digit[0]) + 1) % 10), output.text, count=1)
    for after, text in ((20, "7 iterations ⏱ 9.9 s\n"), (21, "8 iterations ⏱ 1.0 s\n")):
        stored = nbformat.v4.new_output("stream", text=text)
        source = 'print("7 iterations ⏱ 1.0 s")'
        notebook.cells.append(
            nbformat.v4.new_code_cell(source, execution_count=after, outputs=[stored])
        )
    nbformat.write(notebook, tmp_path / "tampered.ipynb")
    done = nbval(tmp_path / "tampered.ipynb")
    assert done.returncode == 1
    assert re.findall(r"FAILED \S+::Cell (\d)", done.stdout) == ["1", "3"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_papermill_runs_with_other_parameters(path, tmp_path):
    parameters = OTHER.get(path.name[:2], SMALL)
    assert set(parameters) <= set(papermill.inspect_notebook(path))
    sharp = np.dstack([photograph(60)[:45]] * 3 + [np.eye(45, 60)])
    mm.write_image(tmp_path / "sharp é.png", sharp, dtype=np.uint8)
    (tmp_path / "psf.csv").write_text("0,1,0\n1,2,1\n0,1,1")
    executed = papermill.execute_notebook(path, None, parameters, cwd=tmp_path, progress_bar=False)
    assert all(cell.metadata.papermill.status == "completed" for cell in executed.cells)
    if "output" in parameters:
        picture = mm.read_picture(tmp_path / parameters["output"])
        assert picture.dtype == np.uint8 and np.array_equal(picture.alpha, sharp[..., 3])
        assert mm.snr(sharp[..., :3], picture.pixels) > 20


@pytest.mark.parametrize("path", NOTEBOOKS + PAPER_SCALE, ids=name)
def test_committed_notebooks_are_executed_light_and_portable(path):
    notebook, text = nbformat.read(path, 4), path.read_text(encoding="utf-8")
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert path.stat().st_size < 3e6 and "papermill" not in notebook.metadata
    assert not re.search(r'"stderr"|NOT TRUE|[" ]/(home|root|tmp|work|Users)/', text)
    assert not re.search(r"\\(newcommand|def|operatorname|DeclareMathOperator)\b", text)
    declared = re.findall(r"^(\w+) =", code[0].source, re.M)
    assert declared and set(declared) == set(papermill.inspect_notebook(path))


@pytest.mark.parametrize("file", REFRESH["PAPER_SCALE"])
def test_paper_scale_runs_have_not_drifted_from_their_sources(file):
    source, run = (
        nbformat.read(ROOT / folder / file, 4) for folder in ("notebooks", "notebooks/paper_scale")
    )
    (injected,) = (c for c in run.cells if "injected-parameters" in c.metadata.get("tags", []))
    assert "size = 2048" in injected.source
    expected = [
        REFRESH["one_folder_down"](c.source) if c.cell_type == "markdown" else c.source
        for c in source.cells
    ]
    assert [cell.source for cell in run.cells if cell is not injected] == expected


def markdown_outputs(path):
    cells = nbformat.read(path, 4).cells
    return "\n".join(
        o.get("data", {}).get("text/markdown", "") for c in cells for o in c.get("outputs", [])
    )


def test_published_table_comes_from_the_saved_runs():
    table = Table1(load_runs(ROOT / "data/paper_scale/table1"))
    assert len(table.cells) == 4 * 5 * (1 + 3 * 2)
    assert table.csv() == (ROOT / "data/paper_scale/table1.csv").read_text()
    shown = markdown_outputs(ROOT / "notebooks/paper_scale/10_table1.ipynb")
    assert all(" | ".join(row) in shown for row in table.rows("time", "paper"))


def test_readme_carries_the_computed_verdicts():
    verdicts = re.findall(
        r"^\| (.+?) \|.*\*\*(.+)\*\* \|$",
        markdown_outputs(ROOT / "notebooks/12_verdict.ipynb"),
        re.M,
    )
    readme = (ROOT / "README.md").read_text(encoding="utf-8").splitlines()
    assert len(verdicts) > 10
    for statement, verdict in verdicts:
        (line,) = (line for line in readme if line.startswith(f"| **{verdict}** |"))
        assert statement in line
