"""The same problems in PyProximal and PyLops, set up as fast as we could make them."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pylops
import pyproximal
import scipy.ndimage
import scipy.sparse as sp
from pyproximal.optimization.primal import ProximalGradient

from mmfista_utils import Problem


def _both_axes(matrix: Any, dtype: np.dtype) -> pylops.LinearOperator:
    n = matrix.shape[0]
    product = pylops.MatrixMult(matrix.astype(dtype), otherdims=n, dtype=dtype)
    transpose = pylops.Transpose((n, n), (1, 0), dtype=dtype)
    return transpose @ product @ transpose @ product


def data_terms(z: np.ndarray, psf: np.ndarray) -> dict[str, pyproximal.ProxOperator]:
    """Return several exact ways to write f for a square image and a Gaussian PSF."""
    n, k, dtype = len(z), len(psf), z.dtype
    factor = scipy.ndimage.convolve1d(np.eye(n), psf.sum(axis=0), axis=0, mode="reflect")
    A, gram = _both_axes(sp.csr_matrix(factor), dtype), factor.T @ factor
    linear = -(A.H @ z.ravel())
    mirror = np.pad(np.arange(n), ((k - 1) // 2, k // 2), "symmetric")
    extend = sp.csr_matrix(np.eye(n, dtype=dtype)[mirror])
    size = len(mirror)
    pad = (
        pylops.Transpose((size, size), (1, 0), dtype=dtype)
        @ pylops.MatrixMult(extend, otherdims=size, dtype=dtype)
        @ pylops.Transpose((size, n), (1, 0), dtype=dtype)
        @ pylops.MatrixMult(extend, otherdims=n, dtype=dtype)
    )
    blur = pylops.signalprocessing.Convolve2D(
        (size, size), psf.astype(dtype), (k // 2, k // 2), method="fft", dtype=dtype
    )
    crop = pylops.Pad((n, n), [((k - 1) // 2, k // 2)] * 2, dtype=dtype).H
    return {
        "FFT convolution": pyproximal.L2(crop @ blur @ pad, z.ravel()),
        "sparse factors": pyproximal.L2(A, z.ravel()),
        "sparse Gram factors": pyproximal.Quadratic(_both_axes(sp.csr_matrix(gram), dtype), linear),
        "dense Gram factors": pyproximal.Quadratic(_both_axes(gram, dtype), linear),
    }


def fastest_data_term(problem: Problem, z: np.ndarray, psf: np.ndarray) -> tuple[str, Any]:
    """Check each way to write f against our gradient, and return the quickest."""
    terms, seconds = data_terms(z, psf), {}
    for name, f in terms.items():
        times = []
        for _ in range(3):
            start = time.perf_counter()
            gradient = f.grad(z.ravel())
            times.append(time.perf_counter() - start)
        expected = problem.f.gradient(z).ravel()
        np.testing.assert_allclose(gradient, expected, atol=100 * np.finfo(z.dtype).eps)
        seconds[name] = min(times)
    name = min(seconds, key=lambda name: seconds[name])
    return name, terms[name]


def wavelet_prior(z: np.ndarray, lam: float) -> pyproximal.ProxOperator:
    depth = int(math.log2(len(z)))
    W = pylops.signalprocessing.DWT2D(z.shape, wavelet="sym10", level=depth, dtype=z.dtype)
    return pyproximal.Orthogonal(pyproximal.L1(lam), W)


class _Reached(Exception):
    pass


def run(
    solver: Callable[..., object], problem: Problem, x0: np.ndarray, target: float = -np.inf
) -> tuple[np.ndarray, np.ndarray]:
    """Return F and the time at each iterate of `solver(callback=...)`, until F <= target.

    F is evaluated by us, off the peer's clock.
    """
    values, times, resumed = [problem.objective(x0)], [0.0], time.perf_counter()

    def callback(x: np.ndarray) -> None:
        nonlocal resumed
        times.append(times[-1] + time.perf_counter() - resumed)
        values.append(problem.objective(x.reshape(x0.shape)))
        if values[-1] <= target:
            raise _Reached
        resumed = time.perf_counter()

    try:
        solver(callback=callback)
    except _Reached:
        pass
    return np.array(values), np.array(times)


def fista(
    f: Any, g: Any, x0: np.ndarray, lipschitz: float, iterations: int
) -> Callable[..., object]:
    tau = x0.dtype.type(1 / lipschitz)
    return lambda callback: ProximalGradient(
        f, g, x0.ravel(), tau=tau, niter=iterations, acceleration="fista", callback=callback
    )
