"""One degraded picture, described by a few numbers, and the measurements made on it."""

import hashlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._blur import degrade
from ._checks import Array, choice, integer, number
from ._problem import Problem, deblurring_problem, snr, wiener_start
from ._psf import as_psf, gaussian_psf
from ._read import read_image
from ._solve import solve
from ._solvers import fista, mmfista
from ._storage import bundled

THRESHOLDS = (5, 2, 1, 0.1, 0.01)  # per cent of F(x0) - F*


def photograph(size: int = 512, image: str = "stream") -> Array:
    """Return the central size x size crop, in grey, of our photograph or of the file `image`.

    A side shorter than `size` is kept whole.
    """
    path = bundled("data/stream.png") if image == "stream" else Path(image).absolute()
    stamp = path.stat() if path.is_file() else None
    x = _grey(path, stamp and (stamp.st_mtime_ns, stamp.st_ctime_ns, stamp.st_size))
    top, left = (max(n - integer("size", size, 1), 0) // 2 for n in x.shape)
    return x[top : top + size, left : left + size].copy()


@lru_cache(maxsize=1)
def _grey(path: Path, stamp: object) -> Array:
    x = read_image(path).astype(float)
    return x if x.ndim == 2 else x @ [0.299, 0.587, 0.114]


class Instance(NamedTuple):
    x: Array
    psf: Array
    z: Array
    problem: Problem
    x0: Array


@dataclass(frozen=True)
class Experiment:
    """The paper's set-up: a crop of `image`, a Gaussian `blur` (size, sigma), noise and lam."""

    image: str = "stream"
    size: int = 512
    blur: tuple[int, float] = (40, 7.3)
    noise: float = 0.01
    lam: float = 1.7e-4
    seed: int = 0

    def __post_init__(self) -> None:
        number("noise", self.noise)
        number("lam", self.lam)
        integer("seed", self.seed)
        as_psf(gaussian_psf(*self.blur), photograph(self.size, self.image).shape)

    def build(self) -> Instance:
        """Return the sharp x, the PSF, the data z, the problem and the Wiener start x0."""
        x, psf = photograph(self.size, self.image), gaussian_psf(*self.blur)
        z = degrade(x, psf, self.noise, self.seed)
        return Instance(x, psf, z, deblurring_problem(z, psf, self.lam), wiener_start(z))

    def describe(self) -> dict[str, Any]:
        """Return the fields, with the picture named by its pixels rather than by its path."""
        x = photograph(self.size, self.image)
        digest = hashlib.sha256(x.tobytes()).hexdigest()
        return {**asdict(self), "image": digest, "shape": x.shape}


def search_lam(
    x: ArrayLike, z: ArrayLike, psf: ArrayLike, lams: Sequence[float], margin: float = np.inf
) -> dict[float, float]:
    """Return the SNR of the minimiser for each lam, from the largest down, warm-started.

    Stop once the SNR is `margin` dB below the best so far: small values are much the slowest.
    """
    curve: dict[float, float] = {}
    result = None
    for lam in sorted((number("lam", lam) for lam in lams), reverse=True):
        result = _finished(solve(deblurring_problem(z, psf, lam), tol=8e-6, warm=result))
        curve[lam] = snr(x, result.x)
        if curve[lam] < max(curve.values()) - margin:
            break
    return curve


def _finished(result: Any) -> Any:
    """Pass an interrupt on, so that half a run is never saved as a measurement."""
    if result.interrupted:
        raise KeyboardInterrupt
    return result


def measure_lam(experiment: Experiment) -> dict[str, Any]:
    """Find the SNR-best lam on a grid of ratio sqrt(2); the experiment's own lam is ignored."""
    x, psf, z, _, _ = experiment.build()
    unit = max(experiment.noise, 1e-3) ** 2
    grid = [float(f"{unit * 2 ** (k / 2):.2g}") for k in range(-12, 11)]
    curve = search_lam(x, z, psf, grid, margin=0.15)
    best = max(curve, key=lambda lam: curve[lam])
    return {"lams": list(curve), "snrs": list(curve.values()), "best": best}


def measure_minimum(experiment: Experiment, tol: float = 3e-7) -> dict[str, Any]:
    """Find F* with `solve`; by default to under 1 % of the 0.01 % threshold."""
    x, _, z, problem, x0 = experiment.build()
    result = _finished(solve(problem, tol=tol, max_iter=50_000))
    if not result.converged:
        raise ValueError(f"F* was not found in {result.iterations} iterations; try a larger lam")
    return {
        "F0": problem.objective(x0),
        "F_star": float(result.objective[-1]),
        "snr_z": snr(x, z),
        "snr": snr(x, result.x),
    }


@lru_cache(maxsize=1)
def _warmed_up(experiment: Experiment, pixels: str) -> Instance:
    instance = experiment.build()
    _finished(fista(instance.problem, instance.x0, max_iter=1, progress=False))
    return instance


def measure_run(
    experiment: Experiment,
    minimum: dict[str, Any],
    percent: float | None = None,
    start: str = "wiener",
    repeat: int = 0,
    label: str = "",
    **options: Any,
) -> dict[str, Any]:
    """Time `mmfista(**options)` until the gap is `percent` of the Wiener start's.

    `minimum` comes from `measure_minimum`. `repeat` and `label` only tell runs apart. What
    FISTA and MMFISTA share (A^T z, L_f, the blocks of the fine operators) is built beforehand.
    """
    x, _, z, problem, x0 = _warmed_up(experiment, experiment.describe()["image"])
    x0 = {"wiener": x0, "z": z, "zero": 0 * z}[choice("start", start, ("wiener", "z", "zero"))]
    gap = minimum["F0"] - minimum["F_star"]
    target = -np.inf if percent is None else minimum["F_star"] + gap * percent / 100
    options = {"max_iter": 3000, "tol": 0, "progress": False, **options}
    result = _finished(mmfista(problem, x0, callback=lambda k, x, F: F <= target, **options))
    return {
        "gap": ((result.objective - minimum["F_star"]) / gap).tolist(),
        "wall_time": result.wall_time.round(5).tolist(),
        "cpu_time": result.cpu_time.round(5).tolist(),
        "setup_time": result.setup_time,
        "tau_bar": result.tau_bar.tolist(),
        "snr": snr(x, result.x),
    }


def reached(gap: ArrayLike, percent: float) -> int | None:
    """Return the first iteration whose relative gap is at most `percent` %, if there is one."""
    below = np.flatnonzero(np.asarray(gap) <= percent / 100)
    return int(below[0]) if below.size else None
