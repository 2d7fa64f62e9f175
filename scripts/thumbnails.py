"""Cut the map's thumbnails and the README's picture out of the executed notebooks."""

import base64
import io
from pathlib import Path

import nbformat
from PIL import Image, ImageOps

from mmfista_utils.files.storage import write_bytes

ROOT = Path(__file__).resolve().parents[1]
SIZE = (180, 100)


def figure(path: Path) -> Image.Image:
    """Return the last figure of the cell tagged `thumbnail`, or else the notebook's first."""
    cells = nbformat.read(path, 4).cells
    tagged = [cell for cell in cells if "thumbnail" in cell.metadata.get("tags", [])]
    outputs = [output for cell in tagged or cells for output in cell.get("outputs", [])]
    found = [
        output.data["image/png"] for output in outputs if "image/png" in output.get("data", {})
    ]
    return Image.open(io.BytesIO(base64.b64decode(found[-1 if tagged else 0]))).convert("RGB")


def pictures() -> dict[Path, Image.Image]:
    """Return each picture under the path where it belongs."""
    first, *others = sorted((ROOT / "notebooks").glob("*.ipynb"))
    made = {ROOT / "docs/opening.png": figure(first).convert("L")}
    for path in others:
        whole = figure(path)
        left = whole.crop((0, 0, min(whole.width, 2 * whole.height), whole.height))
        small = ImageOps.pad(left, SIZE, Image.Resampling.LANCZOS, color="white")
        made[path.parent / "thumbnails" / f"{path.stem}.png"] = small
    return made


if __name__ == "__main__":
    for target, picture in pictures().items():
        target.parent.mkdir(exist_ok=True)
        picture.save(file := io.BytesIO(), "PNG", optimize=True)
        write_bytes(target, file.getvalue())
