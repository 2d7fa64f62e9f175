"""Total variation: `fista` and `mmfista` beside PyProximal, and `solve` beside `fista`."""

from functools import partial

import numpy as np
import peer
import pyproximal
from common import clocked, first_gap, report

import mmfista_utils as mm
from mmfista_utils.experiments import Experiment, photograph

LAM = 1e-4


def ours(problem: mm.Problem, x0: np.ndarray, target: float, p: int) -> mm.Result:
    return mm.mmfista(problem, x0, p=p, tol=0, max_iter=1000, callback=lambda k, x, F: F <= target)


def against_the_peer() -> None:
    _, psf, z, wavelet, x0 = Experiment(size=1024).build()
    problem = mm.Problem(wavelet.f, mm.TotalVariation(LAM))
    low, gap = first_gap(problem, x0)
    target = low + 0.01 * gap
    _, f = peer.fastest_data_term(problem, z, psf)
    times = {}
    for inner in (1, 2, 5):
        solver = peer.fista(f, pyproximal.TV(z.shape, LAM, inner), x0, problem.f.lipschitz, 60)
        values, clock = peer.run(solver, problem, x0, target)
        if values[-1] <= target:
            times[clock[-1]] = inner, solver
    inner, solver = times[min(times)]
    rounds = np.array(
        [
            [peer.run(solver, problem, x0, target)[1][-1]]
            + [ours(problem, x0, target, p).wall_time[-1] for p in (0, 2)]
            for _ in range(3)
        ]
    )
    names = [f"PyProximal (inner iterations: {inner})", "`fista`", "`mmfista`"]
    rows = [
        [name, f"{np.median(column):.2f} s", f"{np.median(rounds[:, 0] / column):.1f}x"]
        for name, column in zip(names, rounds.T, strict=True)
    ]
    report("tv", ["method", "time to 1 %", "ratio"], rows)


def problems() -> dict[str, mm.Problem]:
    x = photograph(512)
    chance = np.random.default_rng(0).random(x.shape)
    holes = np.ones(x.shape, bool)
    holes.reshape(4, 128, 4, 128)[:, 40:88, :, 40:88] = False
    blurs = {
        "blur (a)": (mm.gaussian_psf(40, 7.3), LAM),
        "blur (9, 1.5)": (mm.gaussian_psf(9, 1.5), 5e-4),
        "motion, 15 pixels at 30°": (mm.motion_psf(15, 30), 1e-3),
    }
    masks = {"50 % missing": chance > 0.5, "90 % missing": chance > 0.9, "holes of 48 x 48": holes}
    found = {}
    for name, (psf, lam) in blurs.items():
        f = mm.LeastSquares(mm.blur_operator(psf, x.shape), mm.degrade(x, psf))
        found[name] = mm.Problem(f, mm.TotalVariation(lam))
    for name, seen in masks.items():
        f = mm.LeastSquares(mm.Mask(seen), seen * mm.degrade(x, [[1]]))
        found[name] = mm.Problem(f, mm.TotalVariation(0.01))
    return found


def splitting() -> None:
    """`fista` runs once, told when to stop; `solve` runs twice before it and once after."""
    rows = []
    for name, problem in problems().items():
        assert isinstance(problem.f, mm.LeastSquares)
        x0 = mm.wiener_start(problem.f.z)
        low, gap = first_gap(problem, x0)
        runs = [clocked(partial(mm.solve, problem)) for _ in range(2)]
        plain = ours(problem, x0, low + 1e-4 * gap, p=0)
        runs.append(clocked(partial(mm.solve, problem)))
        seconds = np.median([seconds for seconds, _ in runs])
        passed = np.median(
            [r.wall_time[np.argmax(r.objective <= low + 1e-4 * gap)] for _, r in runs]
        )
        assert max(plain.objective[-1], runs[0][1].objective[-1]) <= low + 1e-4 * gap
        ratios = [f"{t:.2f} s, {plain.wall_time[-1] / t:.1f}x" for t in (passed, seconds)]
        rows.append([name, f"{plain.wall_time[-1]:.1f} s ({plain.iterations})", *ratios])
    header = ["problem", "`fista` (iterations)", "`solve` passes 0.01 %", "`solve` returns"]
    report("tv_solve", header, rows)


if __name__ == "__main__":
    against_the_peer()
    splitting()
