"""Make `pytest --nbval NOTEBOOK` work from any folder, and compare figures, which nbval skips.

A cell tagged `timings` draws something that differs from run to run, and is left out. The tag
`timings-lower-right` leaves out only that corner, where Figure 1 has its curves against time.
"""

import base64
import io
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

CELLS = 48  # across and down: a figure is compared as the mean colours of 48 x 48 cells
TOLERANCE = 0.1  # in any one cell, on a scale from 0 to 1
TOLERANCE_ACROSS_VERSIONS = 0.35  # another matplotlib moves text and axes by a pixel or two


def pytest_configure(config):
    """Find the file that pyproject.toml names from the project's root, and mind a missing home."""
    home = Path.home()
    if not (home.is_dir() and os.access(home, os.W_OK)):  # these two would say so in a cell
        folder = tempfile.TemporaryDirectory()
        config.add_cleanup(folder.cleanup)
        for variable in ("MPLCONFIGDIR", "IPYTHONDIR"):
            os.environ.setdefault(variable, folder.name)
    file = config.option.nbval_sanitize_with
    if file and not Path(file).exists():
        config.option.nbval_sanitize_with = str(config.rootpath / file)


def figures(outputs):
    found = [o["data"]["image/png"] for o in outputs if "image/png" in o.get("data", {})]
    return [Image.open(io.BytesIO(base64.b64decode(text))) for text in found]


def mean_colours(image):
    return np.asarray(image.convert("RGB").resize((CELLS, CELLS), Image.BILINEAR)) / 255


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    yield
    if not hasattr(item, "cell") or not item.options["check"]:
        return
    tags = item.cell.metadata.get("tags", [])
    if item.cell.execution_count is None or "timings" in tags:
        return
    for stored, new in zip(figures(item.cell.outputs), figures(item.test_outputs), strict=True):
        difference = np.abs(mean_colours(stored) - mean_colours(new))
        if "timings-lower-right" in tags:
            difference[int(0.38 * CELLS) :, CELLS // 2 :] = 0
        same_version = stored.info["Software"] == new.info["Software"]
        if difference.max() > (TOLERANCE if same_version else TOLERANCE_ACROSS_VERSIONS):
            pytest.fail(f"a figure differs from the stored one by {difference.max():.2f}", False)
