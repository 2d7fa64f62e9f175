"""TV deblurring at 1024 x 1024 beside PyProximal, and FISTA against MMFISTA on TV problems."""

from functools import partial

import numpy as np
import peer
import pyproximal
from common import report

import mmfista_utils as mm
from mmfista_utils.experiments import Experiment, photograph

LAM = 1e-4


def threshold(problem: mm.Problem, x0: np.ndarray, iterations: int) -> tuple[float, float]:
    """Return F at 5 % and 1 % of the initial gap, F* being the end of a long run."""
    F = mm.fista(problem, x0, max_iter=iterations, tol=0).objective
    return F.min() + 0.05 * (F[0] - F.min()), F.min() + 0.01 * (F[0] - F.min())


def ours(problem: mm.Problem, x0: np.ndarray, target: float, p: int) -> mm.Result:
    return mm.mmfista(problem, x0, p=p, tol=0, callback=lambda k, x, F: F <= target)


def against_the_peer() -> None:
    _, psf, z, wavelet, x0 = Experiment(size=1024).build()
    problem = mm.Problem(wavelet.f, mm.TotalVariation(LAM))
    target = threshold(problem, x0, 150)[1]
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
            for _ in range(5)
        ]
    )
    names = [f"PyProximal (inner iterations: {inner})", "`fista`", "`mmfista`"]
    rows = [
        [name, f"{np.median(column):.2f} s", f"{np.median(rounds[:, 0] / column):.1f}x"]
        for name, column in zip(names, rounds.T, strict=True)
    ]
    report("tv", ["method", "time to 1 %", "ratio"], rows)


def multilevel() -> None:
    _, _, _, wavelet, x0 = Experiment(size=512).build()
    problems = {"TV deblurring": (mm.Problem(wavelet.f, mm.TotalVariation(LAM)), x0)}
    for share in (0.5, 0.9):
        mask = mm.Mask(np.random.default_rng(0).random(x0.shape) >= share)
        f = mm.LeastSquares(mask, mask(mm.degrade(photograph(512), [[1]])))
        problems[f"{share:.0%} missing"] = mm.Problem(f, mm.TotalVariation(0.01, 15)), f.z
    rows = []
    for name, (problem, start) in problems.items():
        for percent, target in zip((5, 1), threshold(problem, start, 130), strict=True):
            run = partial(ours, problem, start, target)
            pairs = [(run(0), run(2)) for _ in range(3)]
            ratio = np.median([b.wall_time[-1] / a.wall_time[-1] for a, b in pairs])
            rows.append(
                [name, f"{percent} %", *(r.iterations for r in pairs[0]), f"{ratio - 1:+.0%}"]
            )
    header = ["problem", "to", "FISTA iterations", "MMFISTA iterations", "MMFISTA's time"]
    report("tv_multilevel", header, rows)


if __name__ == "__main__":
    against_the_peer()
    multilevel()
