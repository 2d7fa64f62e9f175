"""Seeded random problems for `solve`, and how much of its tolerance each result leaves.

A problem is made in plain units, where its minimum is found by CVXPY if it is small, and
otherwise by a far longer run. `solve` gets it with a gain, in other units, on a pedestal, in either
precision, and perhaps with a warm start. A run resumes; give it a number for fewer problems.
"""

import json
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from common import RESULTS, report
from scipy import ndimage

import mmfista_utils as mm
from mmfista_utils.experiments import photograph

OPERATORS = ("blur", "mask", "both", "own")
FOR_CVXPY = 24  # the longest side; total variation under a mask is sparse, and has no limit
PHOTOGRAPH = photograph(2048)


class Outcome(NamedTuple):
    operator: str
    prior: str
    lam: float  # in plain units, where the picture lies between 0 and 1
    converged: bool
    iterations: int
    ratio: float  # F(x) - F* over what the tolerance allows; NaN if `solve` made no promise
    gap_is_a_bound: bool


class Streaks(mm.Operator):
    """A user's operator: a blur along the rows, a sensor of uneven gain, every second column."""

    def __init__(self, gains: np.ndarray) -> None:
        self.gains = gains
        self.shape_in, self.shape_out = gains.shape, gains[:, ::2].shape

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return (self.gains * ndimage.gaussian_filter1d(x, 1.0, axis=1))[:, ::2]

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        x = np.zeros(self.shape_in)
        x[:, ::2] = y
        return ndimage.gaussian_filter1d(self.gains * x, 1.0, axis=1)


def picture(rng: np.random.Generator, shape: tuple[int, int]) -> np.ndarray:
    """Return a part of the photograph, some flat rectangles, or a few stars."""
    kind = rng.integers(4)
    if kind < 2:
        top, left = rng.integers(0, 1800, 2)
        step = rng.integers(1, 4)
        return PHOTOGRAPH[top::step, left::step][: shape[0], : shape[1]].copy()
    x = np.full(shape, 0.1)
    for _ in range(8):
        top, left = rng.integers(0, shape)
        height, width = rng.integers(1, shape) if kind == 2 else (1, 1)
        x[top : top + height, left : left + width] = rng.random()
    return x


def operator(rng: np.random.Generator, kind: str, shape: tuple[int, int], gain: float) -> Any:
    psfs = [mm.gaussian_psf(3, 0.5), mm.gaussian_psf(9, 2), mm.gaussian_psf(8, 1.5)]
    psfs += [mm.disc_psf(2), mm.motion_psf(6, 30)]
    psf = psfs[rng.integers(len(psfs))]
    seen = rng.random(shape) < rng.choice([0.15, 0.5, 0.9])
    if rng.random() < 0.5:  # one large hole
        seen = np.ones(shape, bool)
        seen[shape[0] // 4 : 2 * shape[0] // 3, shape[1] // 4 : 2 * shape[1] // 3] = False
    seen[0, 0] = True
    if kind == "own":
        return Streaks(gain * (0.2 + rng.random(shape)))
    if kind == "mask":
        return mm.Mask(gain * seen)
    A = mm.blur_operator(gain * psf, shape)
    return A if kind == "blur" else mm.Mask(seen) @ A


def data_at_their_best(A: Any, z: np.ndarray) -> np.ndarray:
    """Return the image that `tol` refers to: z, or A^T z, at its best offset and scale."""
    flat = A(np.ones(A.shape_in))
    level = np.vdot(flat, z) / np.vdot(flat, flat)
    rest = z - level * flat
    rest = rest if A.shape_in == A.shape_out else A.adjoint(rest)
    columns = np.stack([flat.ravel(), A(rest).ravel()], axis=1)
    offset, scale = np.linalg.lstsq(columns, (z - level * flat).ravel())[0]
    return level + offset + scale * rest


def by_cvxpy(problem: Any, near: np.ndarray) -> np.ndarray:
    """Return the minimiser, which CVXPY finds as a change of `near`."""
    A, g = problem.f.A, problem.g
    pixels = np.eye(near.size).reshape(-1, *near.shape)
    scale = problem.objective(near)  # CVXPY gets a problem of unit size
    unit = (scale / A.norm_squared) ** 0.5
    d = cp.Variable(near.size)
    x = near.ravel() / unit + d
    if isinstance(g, mm.WaveletL1):
        prior = cp.norm1(np.stack([g.W(e).ravel() for e in pixels], axis=1) @ x)
    else:
        steps = (np.diff(pixels, axis=a, append=pixels.take([-1], a)) for a in (1, 2))
        pairs = [sp.csr_array(step.reshape(near.size, -1).T) @ x for step in steps]
        prior = cp.sum(cp.norm(cp.vstack(pairs), axis=0))
    matrix = sp.csr_array(np.stack([A(e).ravel() for e in pixels], axis=1))
    residual = (unit * matrix @ d + (A(near) - problem.f.z).ravel()) / scale**0.5
    objective = cp.sum_squares(residual) / 2 + g.lam * unit / scale * prior
    with warnings.catch_warnings(action="ignore"):  # it may fall short of these tolerances
        cp.Problem(cp.Minimize(objective)).solve(
            cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11
        )
    return near + unit * np.reshape(np.asarray(d.value), near.shape)


def draw(seed: int, sides: tuple[int, int] = (9, 64)) -> dict[str, Any]:
    """Return a problem, the same in float64, and the arguments of `solve`."""
    rng = np.random.default_rng(seed)
    side = np.exp(rng.uniform(*np.log(sides)))
    shape = (int(side), max(int(side * rng.uniform(0.7, 1)), 9))
    kind, tv = OPERATORS[seed % 4], seed // 4 % 2
    lam = 10 ** rng.uniform(-7, 1)
    gain, unit = rng.choice([1, 1, 0.01, 30]), rng.choice([1, 1, 255, 1e-6, 1e9])
    offset = rng.choice([0, 0, 10 ** rng.uniform(0, 4)])
    dtype = rng.choice(["float32", "float64"])

    A = operator(rng, kind, shape, gain)
    z = A(picture(rng, shape) + offset)
    z += gain * rng.choice([0, 0.002, 0.03]) * rng.standard_normal(z.shape) * (z != 0)
    z = (unit * z).astype(dtype)

    def problem(z: np.ndarray, factor: float = 1) -> mm.Problem:
        weight = factor * lam * gain**2 * unit
        g = mm.TotalVariation(weight) if tv else mm.WaveletL1(mm.Wavelet(shape), weight)
        return mm.Problem(mm.LeastSquares(A, z), g)

    warm: Any = [None, None, {"tol": 1e-2}, {"max_iter": 3}, {"factor": 10}][rng.integers(5)]
    if warm is not None:
        earlier = problem(z, warm.pop("factor", 1))
        warm = mm.solve(earlier, **{"max_iter": 300} | warm)
    options = {"tol": rng.choice([1e-2, 1e-3, 7e-5, 7e-5, 7e-5, 1e-6]), "warm": warm}
    label = kind, "total variation" if tv else "wavelets", lam
    return {"label": label, "given": problem(z), "exact": problem(z.astype(float)), **options}


def outcome(seed: int, sides: tuple[int, int] = (9, 64), max_iter: int | None = None) -> Outcome:
    case = draw(seed, sides)
    exact, tol = case["exact"], case["tol"]
    kind, prior, lam = case["label"]
    # The default limit, except under a tiny lambda, where it could take minutes to reach.
    max_iter = max_iter or (5000 if lam >= 1e-4 else 500)
    result = mm.solve(case["given"], tol=tol, warm=case["warm"], max_iter=max_iter)
    if not result.converged:
        return Outcome(kind, prior, lam, False, result.iterations, np.nan, True)

    F, x = exact.objective, result.x.astype(float)
    best = mm.solve(exact, tol=tol / 100, max_iter=100 + 4 * result.iterations).x
    sparse = (kind, prior) == ("mask", "total variation")
    if (sparse or max(x.shape) <= FOR_CVXPY) and F(best) > 0:  # flat data are fitted exactly
        try:
            best = min(best, by_cvxpy(exact, best), key=F)
        except cp.SolverError:
            warnings.warn(f"CVXPY failed on seed {seed}; only the long run judges it", stacklevel=1)
    # The result is rounded to the data's type, and so would the minimiser itself have to be.
    rounding = max(F(best.astype(result.x.dtype).astype(float)) - F(best), 0) + 1e-14 * F(best)
    allowed = tol * (F(data_at_their_best(exact.f.A, exact.f.z)) - F(best)) + 4 * rounding
    left = F(x) - F(best)
    ratio = left / max(allowed, np.finfo(float).tiny)
    return Outcome(kind, prior, lam, True, result.iterations, ratio, bool(left <= result.gap))


def survey(seeds: range) -> list[Outcome]:
    """Return the outcomes, each of which is saved as it comes."""
    path = RESULTS / "random_problems.jsonl"
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    found = dict(map(json.loads, path.read_text("utf-8").splitlines()))
    missing = [seed for seed in seeds if seed not in found]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        for seed, result in zip(missing, pool.map(outcome, missing), strict=True):
            found[seed] = result
            with path.open("a", encoding="utf-8") as file:
                print(json.dumps([seed, result]), file=file)
    return [Outcome(*found[seed]) for seed in seeds]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 2000
    outcomes = survey(range(5000, 5000 + count))  # the rule's margins were chosen on other seeds
    rows = []
    for kind, prior in sorted({(o.operator, o.prior) for o in outcomes}):
        group = [o for o in outcomes if (o.operator, o.prior) == (kind, prior)]
        ratios = [o.ratio for o in group if o.converged]
        ordinary = np.mean([o.converged for o in group if o.lam >= 1e-4])
        counts = [len(group), len(ratios), f"{ordinary:.0%}"]
        rows.append([kind, prior, *counts, f"{np.median(ratios):.2f}", f"{max(ratios):.2f}"])
    header = ["operator", "prior", "problems", "converged", "of those with λ ≥ 1e-4"]
    report("random_problems", [*header, "median ratio", "worst ratio"], rows)
    assert all(o.gap_is_a_bound and not o.ratio > 1 for o in outcomes)
