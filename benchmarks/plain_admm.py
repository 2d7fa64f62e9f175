"""What an expert would write: full-size ADMM on SciPy's DCT and PyWavelets, in float32.

An odd, symmetric PSF with a mirrored border is diagonal in the DCT, so the data step is exact.
It over-relaxes and starts from the linear solution, as `solve` does.
"""

import os
from collections.abc import Callable
from typing import Any

import numpy as np
import peer
import pywt
from scipy import fft

import mmfista_utils as mm

RELAXATION = 1.5
PENALTIES = 2.0 ** np.arange(-2, 9)  # times lambda


def dct(x: np.ndarray) -> np.ndarray:
    return fft.dctn(x, norm="ortho", workers=os.cpu_count())


def idct(x: np.ndarray) -> np.ndarray:
    return fft.idctn(x, norm="ortho", workers=os.cpu_count(), overwrite_x=True)


def admm(z: np.ndarray, psf: np.ndarray, lam: float, mu: float, tv: bool, cap: int) -> Any:
    """Return a solver for `peer.run`, for a square z and a Gaussian PSF."""

    def solver(callback: Callable[[np.ndarray], None]) -> None:
        angles = np.pi * np.arange(len(z)) / len(z)
        line = np.cos(np.outer(angles, np.arange(len(psf)) - len(psf) // 2)) @ psf.sum(axis=0)
        gain = np.outer(line, line).astype(np.float32)
        data = gain * dct(z.astype(np.float32))
        bend = (2 - 2 * np.cos(angles)).astype(np.float32)
        stiffness = np.add.outer(bend, bend) if tv else 1
        inverse = 1 / (gain**2 + mu * stiffness)
        start = data / (gain**2 + 5 * mu * stiffness)
        start[0, 0] = data[0, 0]
        x = idct(start)
        v = D(x) if tv else x
        u = np.zeros_like(v)
        for k in range(cap):
            r = RELAXATION if k > 1 else 1
            w = r * (D(x) if tv else x) + (1 - r) * v + u
            v = shrink_vectors(w, lam / mu) if tv else shrink_wavelets(w, lam / mu)
            u = w - v
            callback(x if tv else v)
            x = idct((data + mu * dct(Dt(v - u) if tv else v - u)) * inverse)

    return solver


def shrink_wavelets(w: np.ndarray, threshold: float) -> np.ndarray:
    levels = pywt.wavedec2(w, "sym10", "periodization", int(np.log2(len(w))))
    for band in [levels[0], *(band for level in levels[1:] for band in level)]:
        band -= np.clip(band, -threshold, threshold)
    return pywt.waverec2(levels, "sym10", "periodization")


def shrink_vectors(w: np.ndarray, threshold: float) -> np.ndarray:
    return w * (1 - threshold / np.maximum(np.sqrt(w[0] ** 2 + w[1] ** 2), threshold))


def D(x: np.ndarray) -> np.ndarray:
    d = np.zeros((2, *x.shape), x.dtype)
    np.subtract(x[1:], x[:-1], out=d[0, :-1])
    np.subtract(x[:, 1:], x[:, :-1], out=d[1, :, :-1])
    return d


def Dt(p: np.ndarray) -> np.ndarray:
    x = -(p[0] + p[1])
    x[1:] += p[0, :-1]
    x[:, 1:] += p[1, :, :-1]
    return x


def problem_for(z: np.ndarray, psf: np.ndarray, lam: float, tv: bool) -> mm.Problem:
    problem = mm.deblurring_problem(z, psf, lam)
    return mm.Problem(problem.f, mm.TotalVariation(lam)) if tv else problem


def best_penalty(z: np.ndarray, psf: np.ndarray, lam: float, tv: bool, target: float) -> float:
    """Walk a grid of ratio 2 from its middle towards fewer iterations, on the problem itself."""
    problem = problem_for(z, psf, lam, tv)
    counts: dict[int, float] = {}

    def count(i: int) -> float:
        if i not in counts:
            cap = int(np.ceil(min([150, *counts.values()])))
            solver = admm(z, psf, lam, float(lam * PENALTIES[i]), tv, cap)
            values, _ = peer.run(solver, problem, z, target)
            counts[i] = len(values) - 1 + (values[-1] - target) / values[0]  # breaks ties
        return counts[i]

    i = 6 if tv else 4
    while (
        better := min((j for j in (i, i - 1, i + 1) if 0 <= j < len(PENALTIES)), key=count)
    ) != i:
        i = better
    return float(lam * PENALTIES[i])
