"""The ladder of coarse problems, and the coarse model built on each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from ..backend.checks import Array, Shape, integer, number, same_shape
from ..backend.foreign import shortcut
from ..backend.threads import dot
from ..operators.base import Operator, Transfer
from ..operators.wavelet import Wavelet
from ..terms.moreau import smoothed
from ..terms.problem import Problem
from ..terms.protocols import Differentiable, guarded_term, hessian

Restriction = str | Callable[[Shape], Operator]


@dataclass(frozen=True)
class Level:
    """A coarse problem f_H + g_H and the transfer from the grid above it.

    `hessian_times_P` is H P, if the f above offers its Hessian H.
    """

    transfer: Transfer
    problem: Problem
    hessian_times_P: Operator | None = None


def hierarchy(
    problem: Problem,
    shape: Shape,
    levels: int = 5,
    *,
    transfer: Restriction = "sym10",
    eta: float = 1.0,
    lam_ratio: float = 0.25,
) -> list[Level]:
    """Build the coarse problems below a fine one, as in section 4 of the paper.

    Parameters
    ----------
    problem : Problem
        Both of its terms need a `coarsen` method.
    shape : tuple of int
        The shape of the image.
    levels : int
        The number of grids, the finest included.
    transfer : str or callable
        R is the low-pass half of this wavelet. Or `transfer(shape)` returns R, any `Operator`
        from a grid of that shape, (H, W), to a smaller one; it is applied to each channel.
    eta : float
        P = eta R^T. With eta = 1 / ||R||^2, R P is about the identity on smooth images.
    lam_ratio : float
        lambda_H / lambda_h, from each grid to the next.

    Returns
    -------
    list
        The `levels - 1` coarse levels, finest first. Each has a `problem`, and the `transfer`
        from the grid above it.

    Examples
    --------
    >>> problem = mm.deblurring_problem(np.ones((32, 32)), mm.gaussian_psf(5, 1.0), lam=1.0)
    >>> levels = mm.hierarchy(problem, (32, 32), levels=3)
    >>> [(level.problem.f.shape, level.problem.g.lam) for level in levels]
    [((16, 16), 0.25), ((8, 8), 0.0625)]
    """
    lam_ratio = number("lam_ratio", lam_ratio)
    if isinstance(transfer, Operator):
        raise ValueError("transfer must be a function that returns R for a shape, not R itself")
    grid = tuple(shape[:2])
    ladder: list[Level] = []
    for depth in range(integer("levels", levels, 1) - 1):
        if callable(transfer):
            available = [transfer(grid)] if min(grid) > 1 else []
        else:
            available = [*Wavelet(shape, transfer, depth).restrictions]
        if not available:
            raise ValueError(f"too many levels: {shape} allows at most {depth + 1}, not {levels}")
        down = Transfer(available[0], eta)
        same_shape("the restriction's input", down.R.shape_in[:2], grid)
        if math.prod(down.R.shape_out[:2]) >= math.prod(grid):
            raise ValueError(f"a restriction must make {grid} smaller, not {down.R.shape_out}")
        grid = down.R.shape_out[:2]

        for term in (problem.f, problem.g):
            if not hasattr(term, "coarsen"):
                raise TypeError(f"{type(term).__name__} has no coarsen method: mmfista needs one")
        H = hessian(problem.f)
        problem = Problem(problem.f.coarsen(down), problem.g.coarsen(down, lam_ratio))
        ladder.append(Level(down, problem, None if H is None else H @ down.P))
    return ladder


class PlusLinear:
    """f + <v, .>, with the v for which this sum has the given gradient at x0."""

    def __init__(self, f: Differentiable, x0: Array, gradient: Array) -> None:
        self._f = guarded_term(f)
        self._gradient_at_x0 = gradient
        self._hessian = hessian(f)
        self.x0 = x0
        self.quadratic = bool(shortcut(f, "quadratic"))
        self.lipschitz = f.lipschitz

    @cached_property
    def v(self) -> Array:
        """The gradient that is wanted at x0, minus the one that f has."""
        return self._gradient_at_x0 - self._f.gradient(self.x0)

    def value(self, x: Array) -> float:
        """Return f(x) + <v, x>."""
        return self._f.value(x) + dot(self.v, x)

    def gradient(self, x: Array) -> Array:
        """Return grad f(x) + v."""
        if self._hessian is None:
            return self._f.gradient(x) + self.v
        gradient = self._hessian(x - self.x0)  # H (x - x0) needs neither v nor the data
        gradient += self._gradient_at_x0
        return gradient


class CoarseModel(PlusLinear):
    """The smooth part of F_H, f_H + <v_H, .>, made coherent with the grid above at y.

    v_H = R gradient - (grad f_H + grad env g_H)(R y), which is equation (9) of the paper.
    The smoothed coarse model then has the gradient R gradient at R y, which is (11).
    `mmfista` builds the same model, by shortcuts where the terms offer them.

    Parameters
    ----------
    level
        One of the levels that `hierarchy` returns.
    y : ndarray
        The point on the grid above.
    gradient : ndarray
        The gradient of the smoothed objective above, at y.
    gamma : float
        gamma_H.

    Attributes
    ----------
    x0, gradient0, v : ndarray
        R y, R gradient and v_H.
    g, envelope
        g_H and its smoothed version. F_H is this term plus one of them.
    """

    def __init__(self, level: Level, y: Array, gradient: Array, gamma: float = 1.1) -> None:
        self.g = level.problem.g
        self.envelope = smoothed(self.g, gamma)
        self.gradient0 = level.transfer.R(gradient)
        x0 = level.transfer.R(y)
        super().__init__(level.problem.f, x0, self.gradient0 - self.envelope.gradient(x0))
