"""Numerical checks of a user's own operator, data term and prior."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array
from ._functions import Differentiable, Proximable, smoothed
from ._hierarchy import CoarseModel, hierarchy
from ._operators import Operator
from ._problem import Problem, as_point

_LIMITS = {
    "adjoint": (1e-5, "<A x, y> differs from <x, A^T y>"),
    "gradient": (1e-3, "it differs from finite differences of the value"),
    "lipschitz": (1e-3, "the gradient changes faster than the constant allows"),
    "quadratic": (1e-5, "the term says it is quadratic, but its gradient is not affine"),
    "prox": (1e-3, "a nearby point has a lower tau g(y) + ||y - x||^2 / 2"),
    "coherence": (1e-3, "the coarse model's slope differs from the finer level's"),
}


@dataclass(frozen=True, repr=False)
class Report:
    """Relative `errors` by (level, check), level 0 being the finest. True if all are small."""

    errors: dict[tuple[int, str], float]

    @property
    def failed(self) -> list[tuple[int, str]]:
        return [key for key, error in self.errors.items() if not error <= _LIMITS[key[1]][0]]

    def __bool__(self) -> bool:
        return not self.failed

    def __repr__(self) -> str:
        return "\n".join(
            f"level {level} {name:<10} "
            + (f"FAILED: {_LIMITS[name][1]}" if (level, name) in self.failed else "ok")
            for level, name in self.errors
        )


def check_problem(problem: Problem, x: ArrayLike, levels: int = 2) -> Report:
    """Test the adjoint, gradient, Lipschitz constant, prox and coherence near x, on each level.

    Use a small image. The prox is tested on the finest level only: on the others any
    sensible step will do, because the safeguard judges the result.
    """
    x, rng = as_point(problem, "x", x).astype(float), np.random.default_rng(0)
    x += 0.1 * (x.std() or 1.0) * rng.standard_normal(x.shape)  # x itself may be special
    errors = {(0, name): error for name, error in _smooth_errors(problem.f, x, rng)}
    errors[0, "prox"] = max(_prox_error(problem.g, x, tau) for tau in (0.3, 3.0))
    for depth, level in enumerate(hierarchy(problem, x.shape, levels), 1):
        above = problem.f, smoothed(problem.g, 1.0)
        model = CoarseModel(level, x, above[0].gradient(x) + above[1].gradient(x))
        d = _direction(model.gradient0, rng)
        # By values alone: the two gradients agree by construction, right or wrong.
        coarse = _slope(model, model.x0, d) + _slope(model.envelope, model.x0, d)
        fine = sum(_slope(term, x, level.transfer.P(d)) for term in above)
        problem, x = level.problem, model.x0
        errors.update({(depth, name): error for name, error in _smooth_errors(problem.f, x, rng)})
        errors[depth, "coherence"] = _mismatch(coarse, fine)
    return Report(errors)


def _mismatch(a: float, b: float) -> float:
    return float(abs(a - b) / (max(abs(a), abs(b)) or 1.0))


def _direction(gradient: Array, rng: np.random.Generator) -> Array:
    """Return a random direction along which the slope is not small."""
    noise = rng.standard_normal(gradient.shape)
    return noise / np.linalg.norm(noise) + gradient / (np.linalg.norm(gradient) or 1.0)


def _slope(f: Differentiable, x: Array, d: Array) -> float:
    h = 1e-5 * (float(np.linalg.norm(x)) or 1.0)
    return (f.value(x + h * d) - f.value(x - h * d)) / (2 * h)


def _smooth_errors(
    f: Differentiable, x: Array, rng: np.random.Generator
) -> Iterator[tuple[str, float]]:
    if isinstance(A := getattr(f, "A", None), Operator):
        u = rng.standard_normal(x.shape)
        v = (Au := A(u)) + Au.std() * rng.standard_normal(Au.shape)
        yield "adjoint", _mismatch(np.vdot(Au, v), np.vdot(u, A.adjoint(v)))
    gradient = f.gradient(x)
    d = _direction(gradient, rng)
    yield "gradient", _mismatch(_slope(f, x, d), np.vdot(gradient, d))
    if getattr(f, "quadratic", False):
        far = (float(np.linalg.norm(x)) or 1.0) * d
        whole, half = f.gradient(x + far) - gradient, f.gradient(x + far / 2) - gradient
        yield "quadratic", float(np.linalg.norm(whole - 2 * half) / (np.linalg.norm(whole) or 1))
    h, curvature = 1e-4 * (float(np.linalg.norm(x)) or 1.0), 0.0
    for _ in range(30):  # power iteration on the Hessian at x
        d = (f.gradient(x + h * d / (np.linalg.norm(d) or 1.0)) - gradient) / h
        curvature = max(curvature, float(np.linalg.norm(d)))
    yield "lipschitz", max(curvature / f.lipschitz - 1, 0.0)


def _prox_error(g: Proximable, x: Array, tau: float) -> float:
    """Return how much rival points improve on the prox, relative to its quadratic term."""
    p = g.prox(x.copy(), tau)

    def cost(y: Array) -> float:
        return tau * g.value(y) + float(np.sum((y - x) ** 2)) / 2

    if not np.isfinite(best := cost(p)):
        return np.inf
    others = (g.prox(x.copy(), factor * tau) for factor in (0.5, 2.0))
    towards = [x, 2 * p - x, 0 * x, np.full_like(x, x.mean()), *others]
    rivals = [cost(p + t * (y - p)) for y in towards for t in (1.0, 0.1, 1e-2, 1e-4)]
    return (best - min(best, *rivals)) / (float(np.sum((p - x) ** 2)) + 1e-9 * abs(best) or 1.0)
