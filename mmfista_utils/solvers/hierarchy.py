"""The ladder of coarse problems, and the coarse model built on each."""

from dataclasses import dataclass
from functools import cached_property

from ..kernels.buffers import copied
from ..kernels.checks import Array, Shape, integer, number
from ..kernels.threads import dot
from ..operators.base import Operator
from ..operators.transfer import Transfer
from ..operators.wavelet import Wavelet
from ..terms.moreau import smoothed
from ..terms.problem import Problem
from ..terms.protocols import Differentiable, hessian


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
    transfer: str = "sym10",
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
    transfer, eta : str, float
        R is the low-pass half of this wavelet, and P = eta R^T.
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
    eta = number("eta", eta, above=0)
    lam_ratio = number("lam_ratio", lam_ratio)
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
        H = hessian(problem.f)
        problem = Problem(problem.f.coarsen(down), problem.g.coarsen(down, lam_ratio))
        ladder.append(Level(down, problem, None if H is None else H @ down.P))
    return ladder


class Tilted:
    """f + <v, .>, with the v that gives it the gradient `slope` at x0."""

    def __init__(self, f: Differentiable, x0: Array, slope: Array) -> None:
        self._f = f
        self._slope = slope
        self._hessian = hessian(f)
        self.x0 = x0
        self.quadratic = getattr(f, "quadratic", False)
        self.lipschitz = f.lipschitz

    @cached_property
    def v(self) -> Array:
        """The tilt."""
        return self._slope - self._f.gradient(self.x0)

    def value(self, x: Array) -> float:
        """Return f(x) + <v, x>."""
        return self._f.value(x) + dot(self.v, x)

    def gradient(self, x: Array) -> Array:
        """Return grad f(x) + v."""
        if x is self.x0:
            return copied(self._slope)
        if self._hessian is None:
            return self._f.gradient(x) + self.v
        gradient = self._hessian(x - self.x0)  # this needs neither v nor the data
        gradient += self._slope
        return gradient


class CoarseModel(Tilted):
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
