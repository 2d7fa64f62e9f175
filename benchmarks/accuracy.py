"""Time to 0.01 % for solve, mmfista, fista and PyProximal, then for solve's hard cases."""

import warnings
from functools import partial

import numpy as np
import peer
from common import cold, report

import mmfista_utils as mm
from mmfista_utils.experiments import Experiment, measure_minimum


def build_and_solve(z: np.ndarray, psf: np.ndarray, lam: float) -> mm.Result:
    return mm.solve(mm.deblurring_problem(z, psf, lam))


def time_to(target: float, z: np.ndarray, psf: np.ndarray, lam: float, p: int, cap: int) -> float:
    """Return the time for (MM)FISTA to reach `target`, or minus the time of `cap` iterations."""
    x0 = mm.wiener_start(z)
    setup, problem = cold(lambda: mm.deblurring_problem(z, psf, lam))
    result = mm.mmfista(problem, x0, p=p, max_iter=cap, tol=0, callback=lambda k, x, F: F <= target)
    return (setup + result.wall_time[-1]) * (1 if result.objective[-1] <= target else -1)


def against_the_peer() -> None:
    rows = []
    for name, blur in (("a", (40, 7.3)), ("b", (88, 16.0))):
        experiment = Experiment(size=2048, blur=blur)
        _, psf, z, problem, x0 = experiment.build()
        low, lam = measure_minimum(experiment), experiment.lam
        gap = low["F0"] - low["F_star"]
        target, ours = low["F_star"] + 1e-4 * gap, partial(build_and_solve, z, psf, lam)

        runs = [cold(ours) for _ in range(3)]
        z32, x32 = z.astype(np.float32), x0.astype(np.float32)  # the peer is faster in float32
        _, f = peer.fastest_data_term(mm.deblurring_problem(z32, psf, lam), z32, psf)
        solver = peer.fista(f, peer.wavelet_prior(z32, lam), x32, problem.f.lipschitz, 1000)
        values, times = peer.run(solver, problem, x0, target)
        assert values[-1] <= target
        runs += [cold(ours) for _ in range(2)]
        plain, multilevel = (time_to(target, z, psf, lam, p, 1000) for p in (0, 2))
        runs += [cold(ours) for _ in range(2)]

        middle, least, most = np.percentile([seconds for seconds, _ in runs], [50, 0, 100])
        reached = (problem.objective(runs[0][1].x) - low["F_star"]) / gap
        rows.append(
            [f"({name})", f"{times[-1]:.0f} s ({len(times) - 1} iterations)"]
            + [
                f"{plain:.1f} s",
                f"{multilevel:.1f} s",
                f"{middle:.2f} s ({least:.2f} to {most:.2f})",
            ]
            + [f"{reached:.4%}", f"{times[-1] / middle:.0f}x"]
        )
    header = [
        "blur",
        "PyProximal",
        "`fista`",
        "`mmfista`",
        "`solve` (range)",
        "it ends at",
        "ratio",
    ]
    report("accuracy", header, rows)


def hard_cases() -> None:
    rows = []
    for name, blur, noise, lam in [
        ("noise 0.04", (40, 7.3), 0.04, 3e-3),
        ("mild blur", (9, 1.5), 0.01, 5e-4),
        ("very mild blur", (3, 0.5), 0.01, 5e-3),
        ("no blur", (1, 1.0), 0.01, 5e-3),
        ("tiny lambda", (9, 1.5), 0.01, 1e-5),
        ("tiny lambda, no noise", (9, 1.5), 0.0, 1e-7),
    ]:
        _, psf, z, problem, _ = Experiment(size=512, blur=blur, noise=noise, lam=lam).build()
        runs = [cold(partial(build_and_solve, z, psf, lam)) for _ in range(3)]
        seconds, result = np.median([seconds for seconds, _ in runs]), runs[0][1]
        plain = time_to(problem.objective(result.x) * (1 + 1e-9), z, psf, lam, 0, 1500)
        more = "over " if plain < 0 else ""
        rows.append(
            [name, blur, f"{lam:g}", result.block[0], f"{seconds:.2f} s"]
            + [f"{more}{abs(plain):.2f} s", f"{more}{abs(plain) / seconds:.1f}x"]
        )
    header = ["case", "blur", "lambda", "block", "`solve`", "`fista` to the same F", "ratio"]
    report("hard_cases", header, rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Level value")
    against_the_peer()
    hard_cases()
