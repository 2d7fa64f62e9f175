"""The ladder of coarse problems."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from ..backend.checks import Shape, integer, number, same_shape
from ..operators.base import Operator, Transfer
from ..operators.wavelet import Wavelet
from ..terms.problem import Problem
from ..terms.protocols import hessian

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
        from a grid of that shape, (H, W) or (Z, H, W), to a smaller one, for each channel.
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
    ndim = problem.ndim
    grid = tuple(shape[:ndim])
    ladder: list[Level] = []
    for depth in range(integer("levels", levels, 1) - 1):
        if callable(transfer):
            available = [transfer(grid)] if sorted(grid)[-2:][0] > 1 else []
        else:
            available = [*Wavelet(shape, transfer, depth, ndim).restrictions]
        if not available:
            raise ValueError(f"too many levels: {shape} allows at most {depth + 1}, not {levels}")
        down = Transfer(available[0], eta)
        same_shape("the restriction's input", down.R.shape_in[:ndim], grid)
        if math.prod(down.R.shape_out[:ndim]) >= math.prod(grid):
            raise ValueError(f"a restriction must make {grid} smaller, not {down.R.shape_out}")
        grid = down.R.shape_out[:ndim]

        for term in (problem.f, problem.g):
            if not hasattr(term, "coarsen"):
                raise TypeError(f"{type(term).__name__} has no coarsen method: mmfista needs one")
        H = hessian(problem.f)
        problem = Problem(problem.f.coarsen(down), problem.g.coarsen(down, lam_ratio), ndim)
        ladder.append(Level(down, problem, None if H is None else H @ down.P))
    return ladder
