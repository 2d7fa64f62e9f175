"""Independent versions of the package's operators and problems."""

import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np
import pywt
import scipy.ndimage
import scipy.special

import mmfista_utils as mm

ROOT = Path(__file__).parents[1]


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def dense(function, shape):
    return np.stack([function(e.reshape(shape)).ravel() for e in np.eye(np.prod(shape))], axis=1)


def blur(x, psf):
    return scipy.ndimage.convolve(x, psf, mode="reflect")


def wavelet(x, name="sym10"):
    with warnings.catch_warnings(action="ignore"):
        levels = pywt.wavedecn(x, name, "periodization", int(np.log2(min(x.shape))))
    return pywt.coeffs_to_array(levels)[0]


def _minimum(A, z, prior):
    x = cp.Variable(A.shape[1])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - z.ravel()) / 2 + prior(x)))
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return problem.value


def wavelet_minimum(A, z, lam, W=None):
    W = dense(wavelet, z.shape) if W is None else W
    return _minimum(A @ W.T, z, lambda c: lam * cp.norm1(c))


def tv_minimum(A, z, lam, ndim=2):
    channels = (*z.shape[:ndim], -1)
    differences = [
        dense(lambda x, a=axis, c=channel: np.diff(
            v := x.reshape(channels)[..., c], axis=a, append=np.take(v, [-1], a)
        ), z.shape)
        for axis in range(ndim)
        for channel in range(z.reshape(channels).shape[-1])
    ]  # fmt: skip
    return _minimum(
        A, z, lambda x: lam * cp.sum(cp.norm(cp.vstack([D @ x for D in differences]), axis=0))
    )


def slope(value, x, d, h=1e-6):
    return (value(x + h * d) - value(x - h * d)) / (2 * h)


def scene(side, seed=0):
    """Overlapping discs, the large ones underneath: sharp edges, and a photograph's spectrum."""
    rng = np.random.default_rng(seed)
    rows, columns = np.indices((side, side))
    x = np.full((side, side), 0.5)
    for radius in 2 + 30 * np.sort(rng.random(160))[::-1] ** 4:
        row, column, grey = rng.random(3)
        x[np.hypot(rows - side * row, columns - side * column) < radius] = 0.03 + 0.92 * grey
    return x


class Own(mm.Operator):
    """An operator as a user would write one."""

    def __init__(self, forward, backward, shape_in, shape_out=None):
        self.forward, self.backward = forward, backward
        self.shape_in, self.shape_out = shape_in, shape_out or shape_in

    def __call__(self, x):
        return self.forward(x)

    def adjoint(self, y):
        return self.backward(y)


class Poisson:
    """The Kullback-Leibler data term over a ground, with its textbook bound on the curvature."""

    def __init__(self, A, z, ground):
        self.A, self.z, self.ground = A, z, ground
        self.lipschitz = A.norm_squared * z.max() / ground**2

    def value(self, x):
        mean = self.A(x) + self.ground
        return scipy.special.kl_div(self.z, mean).sum() if mean.min() > 0 else np.inf

    def gradient(self, x):
        return self.A.adjoint(1 - self.z / (self.A(x) + self.ground))


class Positive:
    """lam ||x||_1 beside the constraint x >= 0."""

    def __init__(self, lam):
        self.lam = lam

    def value(self, x):
        return self.lam * x.sum() if x.min() >= 0 else np.inf

    def prox(self, x, tau):
        return np.maximum(x - tau * self.lam, 0)

    def coarsen(self, transfer, ratio):
        return Positive(ratio * self.lam)
