"""What each mechanism in `solve` gains: its time with that one replaced, over its usual time."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any
from unittest import mock

import numpy as np
from common import clocked, report, tiled
from scipy.sparse.linalg import LinearOperator, cg

import mmfista_utils as mm
from mmfista_utils.experiments import photograph
from mmfista_utils.splitting import admm, preconditioners, priors, search

solve = import_module("mmfista_utils.splitting.solve")
MOST = 300  # iterations


def problem(size: int | tuple[int, int], damage: Any, prior: str, lam: float) -> mm.Problem:
    x = photograph(size) if isinstance(size, int) else tiled(*size)
    if damage.dtype == bool:
        f = mm.LeastSquares(mm.Mask(damage), damage * mm.degrade(x, [[1]]))
    else:
        f = mm.LeastSquares(mm.blur_operator(damage, x.shape), mm.degrade(x, damage))
    g = mm.TotalVariation(lam) if prior == "tv" else mm.WaveletL1(mm.Wavelet(x.shape), lam)
    return mm.Problem(f, g)


def by_scipy(self: admm.DataStep, mu: float, offset: np.ndarray, most_steps: int) -> None:
    """Do `DataStep.minimise` with SciPy's conjugate gradients, which return only the step."""

    def wrapped(function: Callable[[np.ndarray], np.ndarray]) -> LinearOperator:
        size, dtype = self.x.size, self.x.dtype
        return LinearOperator(
            (size, size), lambda d: function(d.reshape(self.x.shape)).ravel(), dtype=dtype
        )

    matrix = wrapped(lambda d: self.A.gram(d) + mu * self.K.gram(d))
    inverse = wrapped(lambda r: self._precondition(r, mu))
    residual = (mu * offset - self.gradient).ravel()
    d, _ = cg(matrix, residual, rtol=self.reduction, maxiter=most_steps, M=inverse)
    d = d.reshape(self.x.shape)
    AtAd = self.A.gram(d)
    self.value += float(np.vdot(d, self.gradient) + np.vdot(d, AtAd) / 2)
    self.x += d
    self.gradient += AtAd
    offset -= self.K.gram(d)


def cosines(order: int) -> Callable[..., Any]:
    return lambda A, dtype: preconditioners.spectral_preconditioner(A, A.shape_in, dtype, order)


def unpreconditioned(*_: Any, **__: Any) -> Callable[..., np.ndarray]:
    return lambda r, mu: r.copy()


HALF = np.random.default_rng(0).random((256, 256)) < 0.5
HOLES = np.ones((256, 256), bool)
HOLES.reshape(2, 128, 2, 128)[:, 40:88, :, 40:88] = False
A, MILD, MOTION = mm.gaussian_psf(40, 7.3), mm.gaussian_psf(9, 1.5), mm.motion_psf(15, 30)
PROBLEMS: dict[str, tuple[int | tuple[int, int], np.ndarray, str, float]] = {
    "wavelets, blur (a), 2048": (2048, A, "wavelets", 1.7e-4),
    "wavelets, blur (a), 256 x 8192": ((256, 8192), A, "wavelets", 1.7e-4),
    "wavelets, blur (9, 1.5), 2048": (2048, MILD, "wavelets", 5e-4),
    "wavelets, blur (3, 0.5), 512": (512, mm.gaussian_psf(3, 0.5), "wavelets", 5e-3),
    "wavelets, motion, 256": (256, MOTION, "wavelets", 1e-3),
    "TV, blur (a), 512": (512, A, "tv", 1e-4),
    "TV, blur (9, 1.5), 512": (512, MILD, "tv", 5e-4),
    "TV, 50 % missing, 256": (256, HALF, "tv", 0.01),
    "TV, holes, 256": (256, HOLES, "tv", 0.01),
}
WIDE, STRIP, NARROW, SHARP, SMEAR, TV_WIDE, TV_MILD, TV_HALF, TV_HOLES = PROBLEMS
REPLACED: dict[str, tuple[tuple[Any, str, Any], list[str]]] = {
    "the block: the whole grid": ((solve, "guess_level", lambda *_: 0), [WIDE]),
    "the guess of the block: the coarsest": ((solve, "guess_level", lambda *_: 6), [WIDE]),
    "eigenvectors: cosines": (
        (priors, "eigenvector_preconditioner", cosines(0)),
        [WIDE],
    ),
    "their windows: one basis": ((preconditioners, "_WHOLE", 10**6), [WIDE, STRIP]),
    "the waves: no preconditioner": (
        (priors, "spectral_preconditioner", unpreconditioned),
        [SMEAR],
    ),
    "multigrid: cosines": ((priors, "Multigrid", cosines(1)), [TV_HALF, TV_HOLES]),
    "our conjugate gradients: SciPy's": (
        (admm.DataStep, "minimise", by_scipy),
        [WIDE, NARROW, TV_HALF],
    ),
    "the loop in cosines: the general one": (
        (search.Search, "_in_cosines", lambda *_: None),
        [TV_WIDE, TV_MILD],
    ),
    "the least penalty: none": (
        (preconditioners.Preconditioner, "well_posed_penalty", lambda _: 0.0),
        [SHARP],
    ),
}


def row(name: str, patch: tuple[Any, str, Any], label: str) -> list[object]:
    run = partial(mm.solve, problem(*PROBLEMS[label]), max_iter=MOST)
    run()
    ratios = []
    for _ in range(3):
        usual, result = clocked(run)
        with mock.patch.object(*patch):
            seconds, other = clocked(run)
        ratios.append(seconds / usual)
    return [name, label, f"{result.iterations}, {other.iterations}", f"{np.median(ratios):.1f}"]


if __name__ == "__main__":
    rows = [row(name, patch, label) for name, (patch, some) in REPLACED.items() for label in some]
    report("mechanisms", ["replaced: by", "problem", "iterations", "time"], rows)
