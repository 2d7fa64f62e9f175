"""A widefield stack: our solvers beside PyProximal and Richardson-Lucy; memory; and scaling."""

import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
import peer
import pylops
import pyproximal
from common import cold, fresh, report
from instruments import cells, measured, widefield
from scipy import fft
from skimage.restoration import richardson_lucy

import mmfista_utils as mm

LAM, SHAPE = 3e-4, (64, 128, 128)  # PyLops's wavelet needs powers of two
SOLVERS: dict[str, Callable[..., mm.Result]] = {
    "`fista`": mm.fista,
    "`mmfista`": mm.mmfista,
    "`nested_fista`": mm.nested_fista,
}


def in_pyproximal(problem: mm.Problem, z: np.ndarray, psf: np.ndarray) -> Callable[..., object]:
    """Return the peer's FISTA, with A^T A by cosines as ours has it."""
    A, one = mm.blur_operator(psf, SHAPE), np.ones(SHAPE, z.dtype)
    gains = fft.dctn(A(fft.idctn(one)))
    C = pylops.signalprocessing.DCT(SHAPE, dtype=z.dtype, workers=2)
    f = pyproximal.Quadratic(
        C.H @ pylops.Diagonal(gains**2, dtype=z.dtype) @ C, -A.adjoint(z).ravel()
    )
    np.testing.assert_allclose(f.grad(z.ravel()), problem.f.gradient(z).ravel(), atol=1e-5)
    W = pylops.signalprocessing.DWTND(SHAPE, wavelet="sym10", level=6, dtype=z.dtype)
    g = pyproximal.Orthogonal(pyproximal.L1(LAM), W)
    return peer.fista(f, g, z, problem.f.lipschitz, 300)


def against_pyproximal(z: np.ndarray, psf: np.ndarray) -> None:
    problem = mm.deblurring_problem(z, psf, LAM)
    F = mm.nested_fista(problem, z, max_iter=600, tol=0).objective
    targets = [F[-1] + share * (F[0] - F[-1]) for share in (0.05, 0.01, 0.001)]
    runs = {"PyProximal": peer.run(in_pyproximal(problem, z, psf), problem, z, targets[-1])}
    for name, solver in SOLVERS.items():
        result = solver(problem, z, tol=0, callback=lambda k, x, F: F <= targets[-1])
        runs[name] = result.objective, result.wall_time
    times = {n: [t[np.flatnonzero(F <= aim)[0]] for aim in targets] for n, (F, t) in runs.items()}
    rows = [
        [name, *(f"{t:.2f} s, {s / t:.1f}x" for s, t in zip(times["PyProximal"], row, strict=True))]
        for name, row in times.items()
    ]
    report("volumes_peer", ["method", "to 5 %", "to 1 %", "to 0.1 %"], rows)


def against_richardson_lucy(x: np.ndarray, z: np.ndarray, psf: np.ndarray) -> None:
    """scikit-image assumes darkness beyond the stack, so we also score the middle alone."""
    light, middle = z.clip(1e-6), tuple(slice(n // 4, -n // 4) for n in SHAPE)

    def mirrored_lucy(k: int) -> np.ndarray:
        A, u = mm.blur_operator(psf, SHAPE), light.copy()
        for _ in range(k):
            u *= A.adjoint(light / A(u))
        return u

    def ours(solver: Callable[..., mm.Result], k: int) -> np.ndarray:
        return solver(mm.deblurring_problem(z, psf, LAM), z, max_iter=k).x.clip(0)

    methods: dict[str, Callable[[int], np.ndarray]] = {
        "scikit-image's Richardson-Lucy": partial(richardson_lucy, light, psf, clip=False),
        "Richardson-Lucy on our blur": mirrored_lucy,
        "`fista`": partial(ours, mm.fista),
        "`nested_fista`": partial(ours, mm.nested_fista),
    }

    def score(u: np.ndarray) -> str:
        return f"{mm.snr(x, u):.1f} ({mm.snr(x[middle], u[middle]):.1f}) dB"

    counts, rows = (10, 30, 100, 200), []
    for name, method in methods.items():
        found = (cold(partial(method, k)) for k in counts)
        rows.append([name, *(f"{score(u)}, {seconds:.1f} s" for seconds, u in found)])
    report("volumes_lucy", [f"iterations; the data have {score(z)}", *map(str, counts)], rows)


def peak(name: str, psf: np.ndarray) -> float:
    """Return the most memory in use, in stacks, with the data and the problem counted."""
    z = mm.degrade(cells((64, 512, 512), 1).astype(np.float32), psf)
    tracemalloc.start()
    # Two levels and a loose tolerance soon bring nested FISTA to the finest grid.
    options = {"levels": 2, "tol": 1.0, "max_iter": 15} if "nested" in name else {"max_iter": 4}
    SOLVERS[name](mm.deblurring_problem(z, psf, LAM), z, **options)
    return 1 + tracemalloc.get_traced_memory()[1] / z.nbytes


def memory_and_scaling() -> None:
    psfs = {
        "Gaussian": mm.gaussian_psf((15, 25, 25), 3),
        "widefield": widefield(),
        "measured": measured(),
    }
    rows = []
    for kind, psf in psfs.items():
        seconds = []
        for side in 162, 512:  # ten times the voxels
            z = cells((64, side, side), 1).astype(np.float32)
            result = mm.fista(mm.deblurring_problem(z, psf, LAM), z, max_iter=10)
            seconds.append(np.median(np.diff(result.wall_time)[2:]))
        peaks = (f"{fresh(peak, name, psf)[0]:.1f}" for name in SOLVERS)
        rows.append([kind, *peaks, f"{seconds[1]:.2f} s", f"{seconds[1] / seconds[0]:.1f}"])
    report(
        "volumes_size",
        ["PSF", *SOLVERS, "an iteration", "over that with a tenth of the voxels"],
        rows,
    )


if __name__ == "__main__":
    specimen, blur = cells(SHAPE, 1).astype(np.float32), widefield().astype(np.float32)
    data = mm.degrade(specimen, blur, 0.01)
    against_pyproximal(data, blur)
    against_richardson_lucy(specimen, data, blur)
    memory_and_scaling()
