"""One FISTA iteration at 2048 x 2048, ours beside PyProximal's, and a solve's peak memory."""

import warnings

import numpy as np
from common import fresh, report

import mmfista_utils as mm
from mmfista_utils.experiments import Experiment
from mmfista_utils.files.storage import bundled


def solve_once(method: str, dtype: str) -> None:
    psf = mm.gaussian_psf(40, 7.3)
    z = mm.degrade(mm.read_image(bundled("data/stream.png")).astype(dtype), psf)
    getattr(mm, method)(mm.deblurring_problem(z, psf, 1.7e-4), mm.wiener_start(z), max_iter=10)


def main() -> None:
    import peer  # not at the top: it would count in the memory of the child processes

    warnings.filterwarnings("ignore", "Level value")
    _, psf, data, _, start = Experiment(size=2048).build()
    rows = []
    for dtype in ("float64", "float32"):
        z, x0 = data.astype(dtype), start.astype(dtype)
        problem = mm.deblurring_problem(z, psf, 1.7e-4)
        name, f = peer.fastest_data_term(problem, z, psf)
        solver = peer.fista(f, peer.wavelet_prior(z, 1.7e-4), x0, problem.f.lipschitz, 4)
        rounds = []
        for _round in range(5):
            values, times = peer.run(solver, problem, x0)
            result = mm.fista(problem, x0, max_iter=20, tol=0)
            np.testing.assert_allclose(values[:3], result.objective[:3], rtol=0.01)
            rounds.append([np.median(np.diff(t)[1:]) for t in (times, result.wall_time)])
        theirs, ours = np.transpose(rounds)
        middle, low, high = np.percentile(theirs / ours, [50, 0, 100])
        peaks = [fresh(solve_once, method, dtype)[1] for method in ("fista", "mmfista")]
        rows.append(
            [dtype, f"{1e3 * np.median(theirs):.0f} ms ({name})", f"{1e3 * np.median(ours):.0f} ms"]
            + [f"{middle:.1f}x ({low:.1f} to {high:.1f})", "{:.0f}, {:.0f} MB".format(*peaks)]
        )
    header = ["precision", "PyProximal", "`fista`", "ratio (range)", "peak of `fista`, `mmfista`"]
    report("iteration", header, rows)


if __name__ == "__main__":
    main()
