"""The ladder of coarse problems, and the coarse model built on each."""

from dataclasses import dataclass

from ._checks import Array, Shape, integer, number
from ._functions import Differentiable, smoothed
from ._operators import Transfer
from ._problem import Problem
from ._threads import dot
from ._wavelets import Wavelet


@dataclass(frozen=True)
class Level:
    """A coarse problem f_H + g_H and the transfer from the grid above it."""

    transfer: Transfer
    problem: Problem


def hierarchy(
    problem: Problem,
    shape: Shape,
    levels: int = 5,
    *,
    transfer: str = "sym10",
    eta: float = 1.0,
    lam_ratio: float = 0.25,
) -> list[Level]:
    """Return the `levels - 1` coarse levels below `problem`, finest first."""
    eta, lam_ratio = number("eta", eta, above=0), number("lam_ratio", lam_ratio)
    if integer("levels", levels, 1) == 1:
        return []
    if len(shape) not in (2, 3):
        raise ValueError(f"coarse levels need an image, not an array of shape {shape}")
    restrictions = Wavelet(shape, transfer).restrictions
    if levels > len(restrictions) + 1:
        raise ValueError(
            f"too many levels: a {shape[0]} x {shape[1]} image allows at most "
            f"{len(restrictions) + 1}, not {levels}"
        )
    ladder = []
    for R in restrictions[: levels - 1]:
        for term in (problem.f, problem.g):
            if not hasattr(term, "coarsen"):
                raise TypeError(f"{type(term).__name__} has no coarsen method: mmfista needs one")
        down = Transfer(R, eta)
        problem = Problem(problem.f.coarsen(down), problem.g.coarsen(down, lam_ratio))
        ladder.append(Level(down, problem))
    return ladder


class CoarseModel:
    """The smooth part of F_H, f_H + <v_H, .>, made coherent with the level above at y.

    With x0 = R y, v_H = R gradient - (grad f_H + grad env g_H)(x0), where `gradient` is that
    of the smoothed objective above, at y. The smoothed coarse model then has the gradient
    R gradient at x0.

    Attributes
    ----------
    x0, v : the coarse starting point and v_H.
    g, envelope : g_H and its smoothed version. F_H is this term plus one of them.
    """

    def __init__(self, level: Level, y: Array, gradient: Array, gamma: float = 1.1) -> None:
        self._f, self.g, R = level.problem.f, level.problem.g, level.transfer.R
        self.envelope = smoothed(self.g, gamma)
        self.quadratic = getattr(self._f, "quadratic", False)
        self.lipschitz = self._f.lipschitz
        self.x0, self.gradient0 = R(y), R(gradient)
        self._f_gradient0 = self._f.gradient(self.x0)
        self.v = self.gradient0 - self._f_gradient0 - self.envelope.gradient(self.x0)

    def value(self, x: Array) -> float:
        return self._f.value(x) + dot(self.v, x)

    def gradient(self, x: Array) -> Array:
        return (self._f_gradient0 if x is self.x0 else self._f.gradient(x)) + self.v


class Sum:
    """The sum of two differentiable functions."""

    def __init__(self, first: Differentiable, second: Differentiable) -> None:
        self._first, self._second = first, second
        self.lipschitz = first.lipschitz + second.lipschitz

    def value(self, x: Array) -> float:
        return self._first.value(x) + self._second.value(x)

    def gradient(self, x: Array) -> Array:
        return self._first.gradient(x) + self._second.gradient(x)
