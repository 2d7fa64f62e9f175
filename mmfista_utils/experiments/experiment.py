"""One degraded picture, described by a few numbers."""

import hashlib
import os
from dataclasses import asdict, dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from ..backend.checks import Array, integer, number
from ..files.read_image import read_image
from ..files.read_psf import read_psf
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
    status = path.stat() if path.is_file() else None  # the cache must not serve old pixels
    x = _grey(path, status and (status.st_mtime_ns, status.st_ctime_ns, status.st_size))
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
    blur : (int, float), "a", "b" or path-like
        The size and the standard deviation of a Gaussian PSF. Or a file for `read_psf`, whose PSF
        is scaled to the sum 1.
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
    blur: Any = (40, 7.3)
    noise: float = 0.01
    lam: float = 1.7e-4
    seed: int = 0

    def __post_init__(self) -> None:
        blur: Any = BLURS.get(self.blur, self.blur) if isinstance(self.blur, str) else self.blur
        is_a_file = isinstance(blur, str | os.PathLike)
        if is_a_file and not as_path(blur).is_file():
            raise ValueError(f"unknown blur {blur!r}: choose a, b, (size, sigma) or a PSF's file")
        # JSON and papermill give a list.
        object.__setattr__(self, "blur", os.fspath(blur) if is_a_file else tuple(blur))
        number("noise", self.noise)
        number("lam", self.lam)
        integer("seed", self.seed)
        shape = self._psf().shape if is_a_file else (integer("the PSF size", blur[0], 1),) * 2
        check_fits(shape, photograph(self.size, self.image).shape)
        self._psf()

    def _psf(self) -> Array:
        if not isinstance(self.blur, str):
            return gaussian_psf(*self.blur)
        psf = read_psf(self.blur).astype(float)
        if psf.ndim != 2 or not psf.sum() > 0:
            raise ValueError(f"the PSF in {self.blur} must be grey, and have a positive sum")
        return psf / psf.sum()

    def build(self) -> Instance:
        """Return the sharp x, the PSF, the data z, the problem and the Wiener start x0."""
        x, psf = photograph(self.size, self.image), self._psf()
        z = degrade(x, psf, self.noise, self.seed)
        return Instance(x, psf, z, deblurring_problem(z, psf, self.lam), wiener_start(z))

    def describe(self) -> dict[str, Any]:
        """Return the fields, with each file named by its pixels rather than by its path.

        If the problem is not the paper's, "problem" names the subclass or the PSF's file.
        """
        x = photograph(self.size, self.image)
        found = {**asdict(self), "image": digest(x), "shape": x.shape}
        names = [] if type(self).build is Experiment.build else [type(self).__name__]
        if isinstance(self.blur, str):
            psf = self._psf()
            found |= {"blur": (max(psf.shape), None), "psf": [digest(psf), *psf.shape]}
            names.append(Path(self.blur).name)
        return {**found, "problem": ", ".join(names)} if names else found


def name_of(pixels: str, shape: tuple[int, ...]) -> str:
    """Return the name of our photograph whose crop has this digest, or else part of the digest."""
    others = sorted(path.stem for path in bundled("data/photographs").glob("*.jpg"))
    names = (name for name in ("stream", *others) if _digest_of(name, shape[0]) == pixels)
    return next(names, f"picture {pixels[:6]}")


@cache
def _digest_of(name: str, size: int) -> str:
    return digest(photograph(size, name))
