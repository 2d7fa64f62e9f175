"""One degraded picture, described by a few numbers."""

import hashlib
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ..backend.checks import Array, choice, integer, number
from ..files.read_image import read_image
from ..files.storage import as_path, bundled
from ..operators.blur import degrade
from ..operators.psf import check_fits, gaussian_psf
from ..terms.deblurring import deblurring_problem, wiener_start
from ..terms.problem import Problem

BLURS = {"a": (40, 7.3), "b": (88, 16.0)}  # the paper's: size and sigma
_LUMA = (0.299, 0.587, 0.114)  # the weights of red, green and blue in ITU-R BT.601


def photograph(size: int = 512, image: str = "stream") -> Array:
    """Cut the test picture out of our photograph, or out of a file.

    Parameters
    ----------
    size : int
        The side of the central crop. A shorter side of the picture is kept whole.
    image : str
        "stream" for our photograph, or the path of a file. In a clone, also the name of a picture
        in data/photographs, such as "sky".

    Returns
    -------
    ndarray
        The crop, in grey, nominally 0..1.
    """
    size = integer("size", size, 1)
    path = bundled("data/stream.png") if image == "stream" else as_path(image).absolute()
    if not path.exists() and (named := bundled(f"data/photographs/{image}.jpg")).is_file():
        path = named
    stamp = None  # changes with the file, so that the cache does not serve old pixels
    if path.is_file():
        status = path.stat()
        stamp = (status.st_mtime_ns, status.st_ctime_ns, status.st_size)
    x = _grey(path, stamp)
    top, left = (max(n - size, 0) // 2 for n in x.shape)
    return x[top : top + size, left : left + size].copy()


@lru_cache(maxsize=1)
def _grey(path: Path, stamp: object) -> Array:
    x = read_image(path).astype(float)
    return x if x.ndim == 2 else x @ _LUMA


def digest(x: Array) -> str:
    """Return the name under which saved runs know these pixels."""
    return hashlib.sha256(x.tobytes()).hexdigest()


class Instance(NamedTuple):
    """The sharp image, the PSF, the data, the problem and the Wiener start."""

    x: Array
    psf: Array
    z: Array
    problem: Problem
    x0: Array


@dataclass(frozen=True)
class Experiment:
    """The paper's set-up, for one picture, blur and noise level.

    Attributes
    ----------
    image, size : str, int
        As in `photograph`.
    blur : (int, float), "a" or "b"
        The size and the standard deviation of the Gaussian PSF.
    noise : float
        The standard deviation of the noise.
    lam : float
        The weight lambda of the prior.
    seed : int
        For the noise.

    Examples
    --------
    >>> x, psf, z, problem, x0 = Experiment(size=128, blur=(21, 3.6)).build()
    >>> z.shape, psf.shape
    ((128, 128), (21, 21))
    """

    image: str = "stream"
    size: int = 512
    blur: tuple[int, float] = (40, 7.3)
    noise: float = 0.01
    lam: float = 1.7e-4
    seed: int = 0

    def __post_init__(self) -> None:
        if isinstance(self.blur, str):
            object.__setattr__(self, "blur", BLURS[choice("blur", self.blur, BLURS)])
        object.__setattr__(self, "blur", tuple(self.blur))  # JSON and papermill give a list
        number("noise", self.noise)
        number("lam", self.lam)
        integer("seed", self.seed)
        side = integer("the PSF size", self.blur[0], 1)
        check_fits((side, side), photograph(self.size, self.image).shape)
        gaussian_psf(*self.blur)

    def build(self) -> Instance:
        """Return the sharp x, the PSF, the data z, the problem and the Wiener start x0."""
        x = photograph(self.size, self.image)
        psf = gaussian_psf(*self.blur)
        z = degrade(x, psf, self.noise, self.seed)
        return Instance(x, psf, z, deblurring_problem(z, psf, self.lam), wiener_start(z))

    def describe(self) -> dict[str, Any]:
        """Return the fields, with the picture named by its pixels rather than by its path."""
        x = photograph(self.size, self.image)
        return {**asdict(self), "image": digest(x), "shape": x.shape}
