"""Numerical checks of a user's own operator, data term and prior."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import Array, Shape
from ..backend.foreign import shortcut
from ..operators.base import Operator, guarded_operator
from ..terms.adapters import Prox
from ..terms.moreau import Smoothed
from ..terms.problem import Problem, as_point
from ..terms.protocols import Differentiable, guarded_term, has_value, lipschitz
from .coarse_model import CoarseModel
from .hierarchy import Level, Restriction, hierarchy
from .stopping import curvature

# For each check: the largest relative error that rounding explains, and what a larger one means.
_LIMITS = {
    "adjoint": (1e-5, "<A x, y> differs from <x, A^T y>"),
    "transfer": (1e-5, "<R x, y> differs from <x, R^T y>"),
    "gradient": (1e-3, "it differs from finite differences of the value"),
    "lipschitz": (1e-3, "the gradient changes faster than the constant allows"),
    "quadratic": (1e-5, "the term says it is quadratic, but its gradient is not affine"),
    "prox": (1e-3, "a nearby point has a lower tau g(y) + ||y - x||^2 / 2"),
    "coherence": (1e-3, "the coarse model's slope differs from the finer level's"),
}

_JITTER = 0.1  # of x's spread: x itself may be special, such as flat or on a kink
_SLOPE_STEP = 1e-5  # of ||x||: near the cube root of the rounding, best for a central difference
_POWER_STEPS = 30  # enough to expose a constant that is too small by a few per cent
_PROX_STEPS = (0.3, 3.0)  # also over L_f, as in a solver; a prox that ignores tau fails at one
_RIVAL_DISTANCES = (1.0, 0.1, 1e-2, 1e-4)  # a small error shows only close to the prox
_ROUNDING = 1e-9  # of the cost: smaller improvements are not evidence


@dataclass(frozen=True, repr=False)
class Report:
    """Relative `errors` by (level, check), level 0 being the finest. True if all are small."""

    errors: dict[tuple[int, str], float]

    @property
    def failed(self) -> list[tuple[int, str]]:
        """The (level, check) of each error that is too large, or NaN."""
        return [key for key, error in self.errors.items() if not error <= _LIMITS[key[1]][0]]

    def __bool__(self) -> bool:
        return not self.failed

    def __repr__(self) -> str:
        lines = []
        for level, name in self.errors:
            _, cause = _LIMITS[name]
            outcome = f"FAILED: {cause}" if (level, name) in self.failed else "ok"
            lines.append(f"level {level} {name:<10} {outcome}")
        return "\n".join(lines)


def check_problem(
    problem: Problem,
    x: ArrayLike,
    levels: int = 2,
    *,
    transfer: Restriction = "sym10",
    eta: float = 1.0,
) -> Report:
    """Test a problem of your own numerically, before you trust a solver with it.

    On each level it tests the adjoint, the gradient and the Lipschitz constant, and on the coarse
    ones also the transfer and the coherence with the level above. The prox is tested on the finest
    level only: on the others any sensible step will do, because the safeguard judges the result.

    Parameters
    ----------
    problem : Problem
        Use a small image.
    x : array_like
        The tests are made near this point.
    levels : int
        The number of grids, the finest included.
    transfer, eta : str or callable, float
        The transfer between the grids, as in `hierarchy`.

    Returns
    -------
    Report
        True if all tests pass. `failed` lists the others as (level, name), and `errors` holds
        every relative error.

    Examples
    --------
    >>> z = np.eye(8)
    >>> problem = mm.deblurring_problem(z, mm.gaussian_psf(3, 1.0), lam=0.01)
    >>> problem.f.A.norm_squared = 0.5  # too small
    >>> mm.check_problem(problem, z, levels=1).failed
    [(0, 'lipschitz')]
    """
    rng = np.random.default_rng(0)
    x = as_point(problem, "x", x).astype(float)
    x += _JITTER * (x.std() or 1.0) * rng.standard_normal(x.shape)
    f, g = guarded_term(problem.f), guarded_term(problem.g)
    steps = [tau * unit for tau in _PROX_STEPS for unit in {1, 1 / lipschitz(f)}]
    is_a_prox = has_value(g)  # a denoiser has no value by which to test it or the coherence
    prox_error = max(_prox_error(g, x, tau) for tau in steps) if is_a_prox else None
    if not np.isfinite(f.value(x)):  # f may be defined only where a constraint in g holds
        x = g.prox(x, 1 / f.lipschitz)
    errors = {(0, name): error for name, error in _smooth_errors(problem.f, x, rng)}
    if prox_error is not None:
        errors[0, "prox"] = prox_error
    ladder = hierarchy(problem, x.shape, levels, transfer=transfer, eta=eta)
    for depth, level in enumerate(ladder, 1):
        errors[depth, "transfer"] = _adjoint_error(level.transfer.R, x.shape, rng)
        coherence = _coherence_error(problem, level, x, rng) if is_a_prox else None
        problem = level.problem
        x = level.transfer.R(x)
        for name, error in _smooth_errors(problem.f, x, rng):
            errors[depth, name] = error
        if coherence is not None:
            errors[depth, "coherence"] = coherence
    return Report(errors)


def _coherence_error(problem: Problem, level: Level, x: Array, rng: np.random.Generator) -> float:
    """Compare the slopes by values alone: the gradients agree by construction, right or wrong."""
    F = Smoothed(guarded_term(problem.f), problem.g, 1.0)
    model = CoarseModel(level, x, F.gradient(x))
    d = _direction(model.gradient0, rng)
    coarse = _slope(model, model.x0, d) + _slope(model.envelope, model.x0, d)
    return _mismatch(coarse, _slope(F, x, level.transfer.R.adjoint(d)))


def _adjoint_error(A: Operator, shape: Shape, rng: np.random.Generator) -> float:
    u = rng.standard_normal(shape)
    Au = A(u)
    v = Au + Au.std() * rng.standard_normal(Au.shape)  # so that <A u, v> is not near zero
    return _mismatch(np.vdot(Au, v), np.vdot(u, A.adjoint(v)))


def _length(x: Array) -> float:
    """Return ||x||, or 1 instead of 0, so that it can serve as a scale."""
    return float(np.linalg.norm(x)) or 1.0


def _mismatch(a: float, b: float) -> float:
    return float(abs(a - b) / (max(abs(a), abs(b)) or 1.0))


def _direction(gradient: Array, rng: np.random.Generator) -> Array:
    """Return a random direction along which the slope is not small."""
    noise = rng.standard_normal(gradient.shape)
    return noise / np.linalg.norm(noise) + gradient / _length(gradient)


def _slope(f: Differentiable, x: Array, d: Array) -> float:
    h = _SLOPE_STEP * _length(x)
    return (f.value(x + h * d) - f.value(x - h * d)) / (2 * h)


def _smooth_errors(
    f: Differentiable, x: Array, rng: np.random.Generator
) -> Iterator[tuple[str, float]]:
    says_quadratic = shortcut(f, "quadratic") or vars(type(f)).get("quadratic")
    f = guarded_term(f)
    A = getattr(f, "A", None)
    if isinstance(A, Operator):
        yield "adjoint", _adjoint_error(guarded_operator(A), x.shape, rng)

    gradient = f.gradient(x)
    d = _direction(gradient, rng)
    yield "gradient", _mismatch(_slope(f, x, d), np.vdot(gradient, d))

    if says_quadratic:
        far = _length(x) * d
        whole = f.gradient(x + far) - gradient
        half = f.gradient(x + far / 2) - gradient
        yield "quadratic", float(np.linalg.norm(whole - 2 * half)) / _length(whole)

    yield "lipschitz", max(curvature(f, x, d, _POWER_STEPS) / f.lipschitz - 1, 0.0)


def _prox_error(g: Any, x: Array, tau: float) -> float:
    """Return how much rival points improve on the prox, relative to its quadratic term."""
    p = g.prox(x, tau)

    def cost(y: Array) -> float:
        strict = isinstance(g, Prox) and y is not p  # a rival may not gain by a constraint's leeway
        value = g.value(y, hair=0) if strict else g.value(y)
        return tau * value + float(np.sum((y - x) ** 2)) / 2

    best = cost(p)
    if not np.isfinite(best):
        return np.inf
    others = (g.prox(x, factor * tau) for factor in (0.5, 2.0))
    towards = [x, 2 * p - x, 0 * x, np.full_like(x, x.mean()), *others]
    rivals = [cost(p + t * (y - p)) for y in towards for t in _RIVAL_DISTANCES]
    improvement = best - min(best, *rivals)
    scale = float(np.sum((p - x) ** 2)) + _ROUNDING * abs(best)
    return improvement / (scale or 1.0)
