"""One run of the splitting loop for `solve`: on one block, in one precision."""

from typing import NamedTuple

import numpy as np

from ..kernels.checks import Array
from ..kernels.threads import dot
from ..operators.kronecker import Kronecker
from ..solvers.monitor import Monitor
from ..terms.least_squares import LeastSquares
from .accuracy import Accuracy
from .admm import DataStep, Splitting
from .blocks import block_of
from .preconditioners import Preconditioner
from .priors import Point, VariationSplit, WaveletSplit, each_channel, least_squares, weighted_sum

Split = WaveletSplit | VariationSplit

INSIDE = 0.8  # of the tolerance; the rest is for the coefficients outside the block
_PENALTY = 2  # the first threshold lam / mu is half the typical size of K x
_NO_PRIOR = 1e-4  # of the Hessian: the first mu if lam is zero
_LINEAR = 5  # times mu, for the linear estimate from which the loop starts, unless A is well-posed
_RELAXATION = 1.5
_INNER = 10  # the most conjugate-gradient steps in an early data step
_MOST_INNER = 50  # a run that drags on is ill-conditioned, and gets up to this many
_SINGLE_TOL = 1e-5  # float32 serves down to this tolerance,
_SINGLE_MARGIN = 100  # if lam is this many times the rounding of the gradient,
_SINGLE_RANGE = 1e6  # if the sizes of x and of the Hessian are within this factor of 1,
_SINGLE_STEPS = 400  # and for this many iterations, after which rounding may be what holds it up
_BLIND = 1e-12  # of the Hessian: an A with less gain on flat images cannot see them
_ROUNDING = 4  # machine epsilons


class Warm(NamedTuple):
    """Where a run ended. Neither u nor the threshold depends much on lam."""

    x: Array
    level: int
    u: Array
    threshold: float  # lam / mu


class Search:
    """The loop, the best point so far, and the rule that stops it."""

    def __init__(
        self, f: LeastSquares, split: Split, tol: float, monitor: Monitor, warm: Warm | None
    ) -> None:
        self.split = split
        self._tol = tol
        self._monitor = monitor
        A, K, lam = split.A, split.K, split.lam

        # 1. The start: the plain estimate of `_plain_estimate`, or an earlier result.
        z = f.z.astype(float, copy=False)
        b = A.adjoint(z)
        flat, plain, gradient, curvature = _plain_estimate(split, z, b)
        x = plain
        if warm is not None:
            x = split.restrict(warm.x).astype(float)
            plain_gradient, gradient = gradient, A.gram(x) - b

        # 2. The smallest F - F* that the data's type can show. Rounding moves x by about
        # delta = eps ||x||. That changes f by ||A||^2 delta^2, and g by lam sqrt(n) delta.
        size = max(dot(x, x), dot(plain, plain)) ** 0.5
        delta = _ROUNDING * float(np.finfo(f.dtype).eps) * size
        self._floor = delta * (curvature * delta + lam * x.size**0.5)

        # 3. The working precision: float32, which is twice as fast, where its rounding is harmless.
        typical = size / x.size**0.5
        self._single = (
            tol >= _SINGLE_TOL
            and lam >= _SINGLE_MARGIN * np.finfo(np.float32).eps * curvature * typical
            and all(1 / _SINGLE_RANGE < value < _SINGLE_RANGE for value in (curvature, typical))
            and monitor.iterations < _SINGLE_STEPS
        )
        dtype: np.dtype = np.dtype(np.float32 if self._single else np.float64)
        precondition = split.preconditioner(dtype)
        data = DataStep(A, K, x.astype(dtype), gradient.astype(dtype), precondition)

        # 4. F(plain), since the tolerance is a share of F(plain) - F*. The data step counts f from
        # x, and by the trapezoid rule f(plain) - f(x) = <plain - x, the mean of both gradients>.
        Kx = K(data.x)
        self.best = Point(split.values(data.x.copy(), Kx), split.value(Kx), np.inf)
        self._plain = self.best.objective
        if warm is not None:
            self._plain = dot(plain - x, gradient + plain_gradient) / 2 + split.value(K(plain))

        # 5. The penalty mu. The prox step thresholds K x at lam / mu, which should be of its size.
        threshold = split.typical_size(plain) / _PENALTY if warm is None else warm.threshold
        mu = lam / threshold if lam and threshold > delta / x.size else _NO_PRIOR * curvature
        least_mu = 0.0
        if isinstance(A, Kronecker) and isinstance(precondition, Preconditioner):
            least_mu = precondition.well_posed_penalty()

        # 6. The first x and u. A cold start takes the linear estimate, which minimises
        # f(x) + weight ||K (x - flat)||^2 / 2; a warm one takes over the earlier multiplier.
        u = np.zeros(Kx.shape, dtype)
        if warm is None:
            weight = mu if mu < least_mu else _LINEAR * mu
            data.minimise(weight, K.gram(flat - x).astype(dtype), _INNER)
            mu = max(mu, least_mu)
        elif warm.u.shape == block_of(u, warm.level - split.level).shape:
            block_of(u, warm.level - split.level)[...] = warm.u
        self.state = Splitting(data, split.remainder, mu, u)

        # 7. The stopping rule, which must know the rounding error of grad f = A^T A x - b.
        noise = _ROUNDING**2 * float(np.finfo(dtype).eps) * (curvature * size + dot(b, b) ** 0.5)
        self._accuracy = Accuracy(self.state, noise, least_mu)

    def allowance(self) -> float:
        """Return the F - F* that counts as converged."""
        return self._tol * max(self._plain - self.best.objective, 0) + self._floor

    def advance(self, max_iter: int) -> bool:
        """Iterate until the block's problem is solved; say whether it was."""
        monitor = self._monitor
        if monitor.iterations < 0:
            monitor.record(lambda: self.state.data.x, lambda: self.best.objective)
        origin = monitor.objective - self.best.objective
        share = INSIDE if self.split.level else 1.0
        last = min(max_iter, _SINGLE_STEPS) if self._single else max_iter
        for k in range(last - monitor.iterations):
            if k:  # the first step without over-relaxation, which would make the start ring
                self.state.step(_RELAXATION if k > 1 else 1.0, min(_INNER + k // 4, _MOST_INNER))
            point = self.split.point(self.state)
            if point.objective <= self.best.objective:
                self.best = point
            monitor.record(lambda: self.state.data.x, lambda: origin + self.best.objective)
            if self._accuracy.estimate(point.slack) <= share * self.allowance():
                return True
        return False

    def ending_at(self, x: Array) -> Warm:
        """Return what another run needs to go on from x."""
        return Warm(x, self.split.level, self.state.u, self.split.lam / self.state.mu)


def _plain_estimate(split: Split, z: Array, b: Array) -> tuple[Array, Array, Array, float]:
    """Return the best flat image; that plus the rest of z; grad f there; and about ||A||^2.

    For a blur the second is z over the PSF's sum; for a mask it is z with the mean in the holes.
    """
    A = split.A
    flats = each_channel(split.flat_image())
    H_flats = [A.gram(flat) for flat in flats]
    curvature = sum(map(dot, flats, H_flats)) / sum(map(dot, flats, flats))
    levels = np.zeros(len(flats))  # the grey level of each channel
    if curvature > _BLIND * dot(b, b) / (dot(z, z) or 1):
        levels = least_squares(flats, H_flats, b)
    flat = weighted_sum(levels, flats)
    gradient = weighted_sum(levels, H_flats) - b

    if z.shape == split.full_shape:
        direction = split.restrict(z) - split.restricted_blur(flat)
    else:
        direction = -gradient
    H_direction = A.gram(direction)
    Ad_squared = dot(direction, H_direction)
    if not Ad_squared > 0:
        return flat, flat, gradient, curvature or 1.0
    t = -dot(gradient, direction) / Ad_squared
    curvature = max(curvature, Ad_squared / dot(direction, direction))
    return flat, flat + t * direction, gradient + t * H_direction, curvature
