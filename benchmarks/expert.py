"""`solve` against plain ADMM with a tuned penalty, for both priors."""

import warnings

import numpy as np
import peer
from common import cold, first_gap, report
from plain_admm import admm, best_penalty, problem_for

import mmfista_utils as mm
from mmfista_utils.experiments import photograph

ROUNDS = 3
CASES = [  # side, blur, lambda, total variation
    (2048, (41, 7.3), 1.7e-4, False),
    (2048, (89, 16), 1.7e-4, False),
    (1024, (9, 1.5), 5e-4, False),
    (1024, (41, 7.3), 1e-4, True),
    (1024, (9, 1.5), 5e-4, True),
]


def row(side: int, blur: tuple[int, float], lam: float, tv: bool) -> list[object]:
    psf = mm.gaussian_psf(*blur)
    z = mm.degrade(photograph(side), psf)
    problem = problem_for(z, psf, lam, tv)
    low, gap = first_gap(problem, mm.wiener_start(z))
    target = low + 1e-4 * gap
    solver = admm(z, psf, lam, best_penalty(z, psf, lam, tv, target), tv, cap=150)
    theirs, ours = [], []
    for _ in range(ROUNDS):
        values, times = peer.run(solver, problem, z, target)
        seconds, result = cold(lambda: mm.solve(problem_for(z, psf, lam, tv)))
        assert max(values[-1], result.objective[-1]) <= target
        theirs.append(times[-1])
        ours.append(seconds)
    # Where the last run spent its time: the set-up, reaching 0.01 %, knowing it, and the check.
    clock = result.wall_time + seconds - result.wall_time[-1]
    passed = min(int(np.argmax(result.objective <= target)), result.iterations - 1)
    marks = [0, clock[1], clock[passed], clock[-2], clock[-1]]
    return [
        "total variation" if tv else "wavelet l1",
        side,
        blur,
        f"{np.median(theirs):.2f} s ({len(times) - 1})",
        f"{np.median(ours):.2f} s ({result.iterations})",
        f"{np.median(np.divide(theirs, ours)):.1f}x",
        ", ".join(f"{share:.0%}" for share in np.diff(marks) / seconds),
    ]


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Level value")
    header = ["prior", "side", "blur", "plain ADMM (iterations)", "`solve` (iterations)", "ratio"]
    report("expert", [*header, "set-up, to 0.01 %, beyond, check"], [row(*case) for case in CASES])
