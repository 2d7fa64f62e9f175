"""Isotropic total variation, for images and volumes, grey or in colour."""

from functools import partial

import numpy as np

from ..backend.checks import Array, as_ndim, integer, number
from ..backend.threads import parallel_map, piece_bytes
from ..backend.work import metered
from ..operators.base import Transfer
from ..operators.differences import as_grid, differences, divergence, lengths, project
from .protocols import ProxStep

_D_NORM_SQUARED = 4  # for each axis: their sum bounds ||D||^2
_COLD_GAP = 1e-6  # relative duality gap of a prox that stands alone
_COLD_STEPS = 5000  # the most that such a prox takes
_FIRST_GAP = 0.5  # of a solver's first prox: later steps mend its error
_ROUNDING_GAP = 8  # machine epsilons: a relative gap that cannot be told from zero
_ARRAYS = 4  # as large as the image that a sweep has in cache at once
_FEWEST_ROWS = 8  # in a strip, which also reads a row on either side


class TotalVariation:
    """The prior g(x) = lam sum over pixels of ||D x||, D taking differences of neighbours.

    The channels of a colour image share one norm. The prox has no closed form: inside a
    solver it is found by warm-started dual iterations, to a tolerance that shrinks with the
    solver's own steps.

    Parameters
    ----------
    lam : float
        The weight lambda.
    max_inner : int
        The most dual iterations in one step of a solver. A lower cap is quicker, but F then
        stalls above its minimum.
    ndim : int
        3 for a volume. With 2, a third axis holds channels.

    Examples
    --------
    >>> mm.TotalVariation(0.25).prox(np.array([[0.0, 1.0]]), tau=1.0).round(3)
    array([[0.25, 0.75]])
    """

    def __init__(self, lam: float, max_inner: int = 100, ndim: int = 2) -> None:
        self.lam = number("lam", lam)
        self.max_inner = integer("max_inner", max_inner, 1)
        self.ndim = as_ndim(ndim)

    def value(self, x: Array) -> float:
        """Return g(x)."""
        d = differences(as_grid(x, self.ndim), self.ndim)
        return self.lam * float(lengths(d).sum(dtype=float))

    def prox(self, x: Array, tau: float) -> Array:
        """Return the prox from a cold start: to a relative duality gap of 1e-6, or 5000 steps."""
        point, _ = _DualSolver(self.lam, self.ndim, _COLD_STEPS, _COLD_GAP)(x, tau)
        return point

    def prox_steps(self) -> ProxStep:
        """Return a prox that starts each call where the last one ended."""
        return _DualSolver(self.lam, self.ndim, self.max_inner, _FIRST_GAP)

    def envelope(self, gamma: float) -> "_Huber":
        """Return the Moreau envelope of the norm, composed with D: it needs no inner loop."""
        return _Huber(self.lam, self.ndim, number("gamma", gamma, above=0))

    def coarsen(self, transfer: Transfer, ratio: float) -> "TotalVariation":
        """Return g_H, with lambda_H = ratio * lambda."""
        return TotalVariation(ratio * self.lam, self.max_inner, self.ndim)


class _Huber:
    def __init__(self, lam: float, ndim: int, gamma: float) -> None:
        self._ndim = ndim
        self._radius = gamma * lam
        self._gamma = gamma
        self.lipschitz = ndim * _D_NORM_SQUARED / gamma

    def value(self, x: Array) -> float:
        sizes = lengths(differences(as_grid(x, self._ndim), self._ndim))
        inner = np.minimum(sizes, self._radius)
        return float(np.sum(inner * (sizes - inner / 2), dtype=float)) / self._gamma

    @metered("prox")
    def gradient(self, x: Array) -> Array:
        d = differences(as_grid(x, self._ndim), self._ndim)
        project(d, self._radius)
        return divergence(d) / -self._gamma


class _DualSolver:
    """FISTA on the dual of the prox: x = u + div p, with |p| <= tau lam at every pixel.

    The gap tau lam TV(x) - <D x, p> bounds the error ||x - prox||^2 / 2. A call ends when it
    is small beside the distance from the previous call's answer, and more so with every call:
    at a fixed ratio, inertia builds the errors up until F rises again.
    """

    def __init__(self, lam: float, ndim: int, max_inner: int, first_gap: float) -> None:
        self._lam, self._ndim = lam, ndim
        self._max_inner = max_inner
        self._first_gap = first_gap
        self._previous: Array | None = None
        self._radius = 0.0
        self._calls = 0

    @metered("prox")
    def __call__(self, u: Array, tau: float) -> tuple[Array, float]:
        u = as_grid(u, self._ndim)
        radius = float(tau * self._lam)
        if self._previous is None:
            self._p, self._next, self._ascent = np.zeros((3, self._ndim, *u.shape), u.dtype)
            relative_gap = self._first_gap
        else:
            if radius != self._radius:
                self._p *= radius / self._radius
            relative_gap = _ROUNDING_GAP * float(np.finfo(u.dtype).eps)
        self._calls += 1

        x = np.empty(u.shape, u.dtype)
        nbytes = _ARRAYS * u.nbytes
        height = max(_FEWEST_ROWS, piece_bytes(nbytes) // (_ARRAYS * u[0].nbytes))
        strips = [slice(top, min(top + height, len(u))) for top in range(0, len(u), height)]
        for k in range(self._max_inner + 1):
            sums = parallel_map(partial(self._sweep, u, x, radius, k), strips, nbytes)
            self._p, self._next = self._next, self._p
            tv, inner, moved = np.sum(sums, axis=0, dtype=float)
            gap = radius * tv - inner
            if gap <= relative_gap * radius * tv + moved / (2 * self._calls**0.5):
                break
        self._previous = x
        self._radius = radius
        return x, self._lam * float(tv)

    def _sweep(
        self, u: Array, x: Array, radius: float, k: int, rows: slice
    ) -> tuple[float, float, float]:
        """On a strip of rows: write x for the current p, measure it, and take the next step."""
        top, bottom = rows.start, rows.stop
        above = max(top - 1, 0)
        padded = divergence(self._p[:, above : bottom + 1])[top - above :]
        padded += u[top : bottom + 1]
        x[rows] = padded[: bottom - top]

        d = differences(padded, self._ndim)[:, : bottom - top]
        p = self._p[:, rows]
        tv = lengths(d).sum()
        inner = sum(map(np.vdot, d, p))
        moved = 0.0
        if self._previous is not None:
            step = x[rows] - self._previous[rows]
            moved = np.vdot(step, step)

        d *= 1 / (self._ndim * _D_NORM_SQUARED)
        d += p
        following = self._next[:, rows]
        if k > 1:  # the step is affine in p, so inertia can act on its result
            np.subtract(d, self._ascent[:, rows], out=following)
            following *= (k - 1) / (k + 2)
            following += d
        else:
            following[...] = d
        if k:
            self._ascent[:, rows] = d
        project(following, radius)
        return tv, inner, moved
