"""PSFs and masks from files."""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from ..kernels.checks import Array, as_floats
from .read_image import read_picture, read_samples
from .storage import PathLike

_TEXT = (".txt", ".csv", ".tsv", ".dat", ".asc", ".psf")
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's #DIV/0!


def read_psf(path: PathLike) -> Array:
    """Read a PSF from an image, a .npy file or a table of numbers.

    Parameters
    ----------
    path : path-like
        A table's columns may be separated by commas, semicolons, tabs or spaces. Decimal commas
        are understood unless commas separate the columns. Text after # is ignored.

    Returns
    -------
    ndarray
        The PSF, not normalised.
    """
    if Path(path).suffix.lower() in _TEXT:
        return as_floats(str(path), _read_table(Path(path)))
    if Path(path).suffix.lower() == ".npy":
        psf, _ = read_samples(path)
        if psf.dtype.kind in "iu":  # weights, not grey levels to be scaled
            psf = psf.astype(float)
        return as_floats(str(path), np.atleast_2d(psf))
    picture = read_picture(path)
    psf = picture.pixels if picture.pixels.ndim == 2 else picture.pixels.mean(axis=2)
    return psf if picture.alpha is None else psf * picture.alpha


def read_mask(path: PathLike) -> Array:
    """Return where an image is light (observed), as opposed to dark or transparent (missing)."""
    mask = read_psf(path)
    return mask > mask.max() / 2


def _read_table(path: Path) -> Array:
    if not path.is_file():
        raise FileNotFoundError(f"{path}: no such file")
    data = path.read_bytes()
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace").replace("\u2212", "-")
    lines = {
        n: _COMMENT.sub("", line).strip("\x1a ") for n, line in enumerate(text.splitlines(), 1)
    }
    lines = {n: line for n, line in lines.items() if re.search(r'[^\s,;"]', line)}
    lines = {n: line for n, line in lines.items() if not re.fullmatch(r"sep=.", line)}
    body = "\n".join(line.strip() for line in lines.values())
    if not body:
        raise ValueError(f"{path}: no numbers in the file")

    # A comma inside a number that stands between other separators is a decimal comma.
    spaced = re.search(r"[^\s,][^\S\n]+[^\s,]", body)
    delimiter = None
    if ";" in body:
        delimiter = ";"
    elif "," in body and not spaced:
        delimiter = ","
    elif "\t" in body:
        delimiter = "\t"
    rows: list[list[float]] = []
    for n, line in lines.items():
        if delimiter is None:
            cells = line.replace('"', "").split()
        else:
            cells = next(csv.reader([line.strip()], delimiter=delimiter, skipinitialspace=True))
        while not cells[-1].strip():
            cells.pop()
        try:
            rows.append([float(cell.replace(",", ".")) for cell in cells])
        except ValueError:
            raise ValueError(
                f"{path}, line {n}: {line[:40]!r} is not a row of numbers; start headings with #"
            ) from None
        if len(rows[-1]) != len(rows[0]):
            raise ValueError(f"{path}, line {n}: {len(rows[-1])} numbers, not {len(rows[0])}")
    return np.array(rows)
