"""One run of the splitting loop for `solve`: on one block, in one precision."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..backend.buffers import copied
from ..backend.checks import Array
from ..backend.threads import dot, squared_distance
from ..backend.vectors import plus
from ..operators.kronecker import Kronecker
from ..solvers.monitor import Monitor
from .accuracy import Accuracy
from .admm import DataStep, Splitting
from .blocks import block_of
from .cosines import CosineLoop
from .preconditioners import Preconditioner
from .priors import (
    Candidate,
    Certificate,
    Flat,
    VariationSplit,
    WaveletSplit,
    least_squares,
    weighted_sum,
)

Split = WaveletSplit | VariationSplit

INSIDE = 0.9  # of the tolerance; the rest is a margin, and for coefficients outside the block
_SINGLE_STEPS = 400  # after so many iterations, float32's rounding may be what holds a run up


class Warm(NamedTuple):
    """Where a run ended. Neither u nor the threshold depends much on lam."""

    x: Array
    level: int
    u: Array
    threshold: float  # lam / mu
    thresholds: float  # see Accuracy


class Loop(Splitting):
    """The loop of admm.py, with what a `Search` reads off it. `CosineLoop` offers the same."""

    error = 0.0  # it uses the true A^T A

    def __init__(self, split: Split, data: DataStep, mu: float, u: Array) -> None:
        super().__init__(data, split.remainder, mu, u)
        self._prior = split
        self.x = data.x

    def iterate(self, k: int) -> None:
        """Make iteration k. The longer the run, the more exactly its data steps are solved."""
        self.data.reduction = min(max(3 / k, self._prior.LAST_REDUCTION), 0.3)
        self.step(self._prior.RELAXATION if k > 2 else 1.0, most_steps=min(10 + k // 4, 50))

    def candidate(self) -> Candidate:
        return self._prior.candidate(self)

    def dual_residual(self) -> float:
        return self._prior.dual_residual(plus(self.data.gradient, self.mu, self.Kt_u))


class Search:
    """The loop, the best point so far, and the rule that stops it.

    Parameters
    ----------
    split : Split
        The problem on its block, with data in float64.
    tol : float
        As in `solve`.
    dtype : dtype
        The type to which the answer will be rounded.
    warm : Warm or None
        Where to start.
    single : bool
        Whether the loop may run in float32.
    """

    def __init__(
        self, split: Split, tol: float, dtype: np.dtype, warm: Warm | None, single: bool
    ) -> None:
        self.split = split
        self._tol = tol
        self._dtype = dtype
        A, K, lam = split.A, split.K, split.lam

        # 1. The start, and the problem's scales.
        flat, plain, at_plain, curvature = _plain_estimate(split)
        K_plain = K(plain)
        self._F_plain = squared_distance(A(plain), split.f.z) / 2 + split.value(K_plain)
        x, gradient, rise = plain, at_plain, 0.0
        if warm is not None:
            x = split.restrict(warm.x.astype(float))
            gradient = A.gram(x) - split.b
            # By the trapezoid rule, f(x) - f(y) = <x - y, the mean of both gradients>.
            rise = dot(x - plain, gradient + at_plain) / 2
            # The loop carries F along from its start, so a far worse start would drown the
            # tolerance in rounding.
            if rise + split.value(K(x)) > split.value(K_plain):
                x, gradient, rise, warm = plain, at_plain, 0.0, None
        size, norm = split.typical_size(plain, K_plain), dot(plain, plain) ** 0.5
        contrast = float(np.ptp(plain - flat.x))
        thresholds = warm.thresholds if warm else 0.0
        self.accuracy = Accuracy(lam, curvature, size, contrast, norm, x.size, thresholds)

        # 2. The loop's precision. float32 is twice as fast, if its rounding of a pixel is well
        # below what the tolerance and lam can see. This is a guess: `certify` has the last word.
        level = norm / x.size**0.5
        noise = float(np.finfo(np.float32).eps) * level
        in_range = all(1e-8 < value < 1e8 for value in (curvature, level, lam))
        self.single = single and in_range and noise <= min(tol * size, lam / curvature / 100)
        work: np.dtype = np.dtype(np.float32 if self.single else np.float64)
        precondition = split.preconditioner(work)

        # 3. F(plain) as the loop sees it: the data step counts f from x. The first candidate is x,
        # or the best image with g = 0, which is the minimiser if lam is huge.
        self._plain = split.value(K_plain) - rise
        Kx = K_plain if warm is None else K(x)
        self.best = Candidate(split.values(x, Kx), split.value(Kx), np.inf)
        simplest, at_simplest = split.without_prior(flat)
        if (change := dot(simplest - x, gradient + at_simplest) / 2) < self.best.objective:
            self.best = Candidate(simplest, change, np.inf)

        # 4. The penalty mu. The prox thresholds K x at lam / mu, which should be about its size.
        threshold = split.FIRST_THRESHOLD * size if warm is None else warm.threshold
        mu = lam / threshold if lam and threshold > np.finfo(float).eps * level else curvature / 1e4
        self._least_mu, self._most_mu = 0.0, split.most_penalty(curvature)
        if isinstance(A, Kronecker) and isinstance(precondition, Preconditioner):
            self._least_mu = precondition.well_posed_penalty()
        mu = min(mu, self._most_mu)

        # 5. The loop. A cold start takes the linear estimate, which minimises
        # f(x) + mu ||K (x - flat)||^2; a warm one takes over the earlier multiplier.
        self.loop: Loop | CosineLoop
        x, gradient = x.astype(work), gradient.astype(work)
        if self.single and not warm and (loop := self._in_cosines(precondition, x, gradient, mu)):
            self.loop = loop
            return
        data = DataStep(A, K, x, gradient, precondition)
        u = np.zeros(K_plain.shape, work)
        if warm is None:
            data.minimise(2 * mu, K.gram((flat.x - plain).astype(work)), most_steps=10)
        elif warm.u.shape == block_of(u, warm.level - split.level).shape:
            block_of(u, warm.level - split.level)[...] = warm.u
        self.loop = Loop(split, data, max(mu, self._least_mu), u)

    def _in_cosines(
        self, precondition: object, x: Array, gradient: Array, mu: float
    ) -> CosineLoop | None:
        """Return the faster loop if it applies: if its first step finds A^T A nearly diagonal."""
        if isinstance(self.split, VariationSplit) and isinstance(precondition, Preconditioner):
            if precondition.in_cosines:
                loop = CosineLoop(self.split, precondition.gain, x, gradient, mu)
                return loop if loop.error < 0.03 else None
        return None

    def allowance(self, certificate: Certificate | None = None) -> float:
        """Return the F - F* that counts as converged, before the answer is rounded.

        It is a share of F(plain) - F*. With a certificate, both values are computed afresh.
        """
        fall = self._plain - self.best.objective
        if certificate is not None:
            fall = self._F_plain - certificate.objective
        allowed = self._tol * max(fall, 0)
        allowed = max(allowed / 10, allowed - self.accuracy.rounding(self._dtype))
        return allowed + 2 * self.accuracy.rounding(float)

    def advance(self, monitor: Monitor, max_iter: int) -> None:
        """Iterate until the block's problem seems solved."""
        loop = self.loop
        if monitor.iterations < 0:
            monitor.record(lambda: loop.x, lambda: self.best.objective)
        origin = monitor.objective - self.best.objective
        steps = max_iter - monitor.iterations
        adapt_at, to_gain = 3.0, 0.0
        earlier_Kx, earlier_k = copied(loop.Kx), 1
        for k in range(1, 1 + (min(steps, _SINGLE_STEPS) if self.single else steps)):
            if k > 1:  # the first iteration only judges the start
                loop.iterate(k)
            if loop.error > 0.5:  # the diagonal has failed after all; float64 will take over
                return
            self.accuracy.thresholds += self.split.lam / loop.mu
            candidate = loop.candidate()
            if candidate.objective <= self.best.objective:
                self.best = candidate
            monitor.record(lambda: loop.x, lambda: origin + self.best.objective)

            # The dual residual costs half an iteration, so it is measured only when it may end the
            # run. In between, we assume that what it leaves to gain falls by a quarter each time.
            slack = candidate.slack - (candidate.objective - self.best.objective)
            allowed = INSIDE * self.allowance()
            to_gain *= 0.75
            if slack + to_gain <= allowed:
                to_gain = self.accuracy.still_to_gain(loop.dual_residual())
                if slack + to_gain <= allowed:
                    return
                to_gain = min(to_gain, 2 * allowed)
            if k >= adapt_at:
                adapt_at *= 1.22  # changes that become ever rarer keep the loop convergent
                # q is about mu times the move of K x in one iteration. We take the mean move since
                # the last change, because with a small mu single steps go to and fro.
                move = squared_distance(loop.Kx, earlier_Kx) ** 0.5 / (k - earlier_k)
                earlier_Kx[...], earlier_k = loop.Kx, k
                # A long drift is rare, and to allow for one here would make mu too small.
                likely = 0.3 * self.accuracy.estimate(loop.mu * move, longest_drift=3)
                self._balance(k, candidate.slack, likely)

    def _balance(self, k: int, slack: float, to_gain: float) -> None:
        """A larger mu shrinks the slack and slows x down, so keep the two terms level."""
        if to_gain > 0:
            factor = min(max((max(slack, 0) / to_gain) ** 0.5, 1 / 1.45), 1.45)
            least = self._least_mu * min(1, 20 / k)  # in a long run, A alone does not determine x
            mu = max(min(factor * self.loop.mu, self._most_mu), least)
            self.loop.rescale(mu, self.loop.mu / mu)

    def certify(self) -> Certificate:
        """Judge the best point afresh, since the loop's own figures may suffer from rounding."""
        return self.split.certify(self.best.values, self.loop.x, self.loop.mu * self.loop.u)

    def ending_at(self, x: Array) -> Warm:
        """Return what another run needs to go on from x."""
        threshold = self.split.lam / self.loop.mu
        return Warm(x, self.split.level, self.loop.u, threshold, self.accuracy.thresholds)


def _plain_estimate(split: Split) -> tuple[Flat, Array, Array, float]:
    """Return the best flat image; that plus the rest of z; grad f there; and about ||A||^2.

    For a blur the second is z over the PSF's sum; for a mask it is z with the mean in the holes.
    """
    A, z, b = split.A, split.f.z, split.b
    flats = split.flat_images()
    H_flats = [A.gram(flat) for flat in flats]
    curvature = sum(map(dot, flats, H_flats)) / sum(map(dot, flats, flats))
    levels = np.zeros(len(flats))  # the grey level of each channel
    if curvature > 1e-12 * dot(b, b) / (dot(z, z) or 1):  # else A cannot see flat images
        levels = least_squares(flats, H_flats, b)
    flat = Flat(weighted_sum(levels, flats), weighted_sum(levels, H_flats) - b)

    direction = -flat.gradient
    if z.shape == split.f.shape:
        RAP = reduce(lambda A, R: R @ A, split.restrictions, A)
        direction = split.restrict(z) - RAP(flat.x)
    H_direction = A.gram(direction)
    Ad_squared = dot(direction, H_direction)
    if not Ad_squared > 0:
        return flat, flat.x, flat.gradient, curvature or 1.0
    t = -dot(flat.gradient, direction) / Ad_squared
    curvature = max(curvature, Ad_squared / dot(direction, direction))
    return flat, plus(flat.x, t, direction), plus(flat.gradient, t, H_direction), curvature
