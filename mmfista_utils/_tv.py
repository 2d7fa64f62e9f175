"""Isotropic total variation, for grey and colour images."""

from functools import partial

import numpy as np

from ._checks import Array, integer, number
from ._functions import ProxStep
from ._operators import Transfer
from ._threads import spread

_STRIP_BYTES = 1 << 18


def _differences(x: Array) -> Array:
    """Return D x: forward differences down and across, zero past the last row and column."""
    d = np.empty((2, *x.shape), x.dtype)
    np.subtract(x[1:], x[:-1], out=d[0, :-1])
    np.subtract(x[:, 1:], x[:, :-1], out=d[1, :, :-1])
    d[0, -1] = d[1, :, -1] = 0
    return d


def _divergence(p: Array) -> Array:
    """Return -D^T p, for a field that is zero where D x is."""
    out = p[0] + p[1]
    out[1:] -= p[0, :-1]
    out[:, 1:] -= p[1, :, :-1]
    return out


def _lengths(d: Array) -> Array:
    """Return each pixel's Euclidean norm over both directions and all channels."""
    if d.ndim == 4:
        return np.sqrt(np.einsum("aijc,aijc->ij", d, d))[..., None]
    squares = d[0] * d[0]
    squares += d[1] * d[1]
    return np.sqrt(squares, out=squares)


class TotalVariation:
    """g(x) = lam sum over pixels of |D x|, the channels of a colour image sharing one norm.

    The prox has no closed form. Inside a solver it is found by warm-started dual iterations,
    at most `max_inner` per step, to a tolerance that shrinks with the solver's own steps.
    """

    def __init__(self, lam: float, max_inner: int = 100) -> None:
        self.lam, self.max_inner = number("lam", lam), integer("max_inner", max_inner, 1)

    def value(self, x: Array) -> float:
        return self.lam * float(_lengths(_differences(x)).sum(dtype=float))

    def prox(self, x: Array, tau: float) -> Array:
        """Return the prox from a cold start: to a relative duality gap of 1e-6, or 5000 steps."""
        return _DualSolver(self.lam, 5000, first_gap=1e-6)(x, tau)[0]

    def prox_steps(self) -> ProxStep:
        return _DualSolver(self.lam, self.max_inner, first_gap=0.5)

    def envelope(self, gamma: float) -> "_Huber":
        """Return the Moreau envelope of the norm, composed with D: it needs no inner loop."""
        return _Huber(self.lam, number("gamma", gamma, above=0))

    def coarsen(self, transfer: Transfer, ratio: float) -> "TotalVariation":
        return TotalVariation(ratio * self.lam, self.max_inner)


class _Huber:
    def __init__(self, lam: float, gamma: float) -> None:
        self._radius, self._gamma, self.lipschitz = gamma * lam, gamma, 8 / gamma

    def value(self, x: Array) -> float:
        lengths = _lengths(_differences(x))
        inner = np.minimum(lengths, self._radius)
        return float(np.sum(inner * (lengths - inner / 2), dtype=float)) / self._gamma

    def gradient(self, x: Array) -> Array:
        d = _differences(x)
        _project(d, self._radius)
        return _divergence(d) / -self._gamma


def _project(p: Array, radius: float) -> None:
    """Pull each pixel's vector, in place, into the ball of that radius."""
    lengths = _lengths(p)
    np.maximum(lengths, max(radius, float(np.finfo(p.dtype).tiny)), out=lengths)
    p *= np.divide(radius, lengths, out=lengths)


class _DualSolver:
    """FISTA on the dual of the prox: x = u + div p, with |p| <= tau lam at every pixel.

    The gap tau lam TV(x) - <D x, p> bounds the error ||x - prox||^2 / 2. A call ends when it
    is small beside the distance from the previous call's answer, and more so with every call:
    at a fixed ratio, inertia builds the errors up until F rises again.
    """

    def __init__(self, lam: float, max_inner: int, first_gap: float) -> None:
        self._lam, self._max_inner, self._first_gap = lam, max_inner, first_gap
        self._previous: Array | None = None
        self._radius, self._calls = 0.0, 0

    def __call__(self, u: Array, tau: float) -> tuple[Array, float]:
        if u.ndim not in (2, 3):
            raise ValueError(f"total variation needs an image, not an array of shape {u.shape}")
        u = np.asarray(u, np.result_type(u, np.float32))
        radius, x = float(tau * self._lam), np.empty(u.shape, u.dtype)
        if self._previous is None:
            self._p, self._next, self._ascent = np.zeros((3, 2, *u.shape), u.dtype)
        elif radius != self._radius:
            self._p *= radius / self._radius
        self._calls += 1
        height = max(8, _STRIP_BYTES // u[0].nbytes)
        strips = [slice(top, min(top + height, len(u))) for top in range(0, len(u), height)]
        for k in range(self._max_inner + 1):
            sums = spread(partial(self._sweep, u, x, radius, k), strips, 4 * u.nbytes)
            self._p, self._next = self._next, self._p
            tv, inner, moved = np.sum(sums, axis=0, dtype=float)
            share = self._first_gap if self._previous is None else 8 * np.finfo(u.dtype).eps
            if radius * tv - inner <= share * radius * tv + moved / (2 * self._calls**0.5):
                break
        self._previous, self._radius = x, radius
        return x, self._lam * float(tv)

    def _sweep(
        self, u: Array, x: Array, radius: float, k: int, rows: slice
    ) -> tuple[float, float, float]:
        """On a strip of rows: write x for the current p, measure it, and take the next step."""
        top, bottom, above = rows.start, rows.stop, max(rows.start - 1, 0)
        padded = _divergence(self._p[:, above : bottom + 1])[top - above :]
        padded += u[top : bottom + 1]
        x[rows] = padded[: bottom - top]
        d, p = _differences(padded)[:, : bottom - top], self._p[:, rows]
        tv, inner, moved = _lengths(d).sum(), np.vdot(d[0], p[0]) + np.vdot(d[1], p[1]), 0.0
        if self._previous is not None:
            moved = np.vdot(step := x[rows] - self._previous[rows], step)

        d *= 1 / 8  # ||D||^2 <= 8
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
        _project(following, radius)
        return tv, inner, moved
