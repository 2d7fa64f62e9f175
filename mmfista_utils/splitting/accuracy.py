"""How far the splitting loop is from the minimum, and the penalty that gets it there soonest.

The multiplier p = mu u always lies in the ball of radius lambda, so g(K x) >= <p, K x> for
every x. With e = grad f(x) + K^T p, convexity then gives, for any point y,

    F(y) - F*  <=  [F(y) - f(x) - <p, K x>]  +  <e, x - x*>.

The bracket, the *slack*, is computed. In the last term only the distance to x* is unknown. We
take it to be twice what the later half of the run covered, or, if x has slowed down much since,
what twice the run would cover at the present pace. Both terms scale as F does, and neither knows
of an offset or of the start.
"""

from collections import deque

import numpy as np

from ..kernels.threads import dot, squared_distance
from .admm import Splitting

_AHEAD = 2  # a margin: steps that shrink as 1 / k^2 would make it 1
_CANCELLED = 0.1  # of ||K^T p||: an e above this leaves x* anywhere
_FALLEN = 0.7  # of the largest e in the last two thirds of the run: above this, x drifts steadily
_FIRST = 3  # the first iteration at which mu is adapted
_GROWTH = 2**0.5  # from one such iteration to the next; rare changes keep the loop convergent
_MOST_CHANGE = 2  # of mu, at once


class Accuracy:
    """Follows a run, estimates F - F*, and adapts mu."""

    def __init__(self, state: Splitting, rounding: float, least_mu: float) -> None:
        """`rounding` is the size of an e that cannot be told from zero."""
        self._state = state
        self._rounding = rounding
        self._least_mu = least_mu
        self._previous = state.data.x.copy()
        self._milestones = deque([self._previous.copy()], maxlen=3)  # x where mu was adapted
        self._imbalances: list[float] = []  # ||e|| at each iteration
        self._adapt_at = float(_FIRST)

    def estimate(self, slack: float) -> float:
        """Return the estimate for a point with that slack; infinity if there is no telling."""
        state, x = self._state, self._state.data.x
        e = state.mu * state.Kt_u
        subgradient = dot(e, e) ** 0.5
        e += state.data.gradient
        imbalance = dot(e, e) ** 0.5
        self._imbalances.append(imbalance)
        k = len(self._imbalances)
        pace = squared_distance(x, self._previous) ** 0.5
        distance = min(k * pace, squared_distance(x, self._milestones[0]) ** 0.5)
        self._previous[...] = x

        if k >= self._adapt_at:
            self._adapt_at *= _GROWTH
            self._milestones.append(x.copy())
            e += state.data.residual  # an inexact data step is no fault of mu
            self._balance(slack, dot(e, e) ** 0.5 * distance)

        drifting = imbalance > _FALLEN * max(self._imbalances[k // 3 :])
        if imbalance > self._rounding and (drifting or imbalance > _CANCELLED * subgradient):
            return np.inf
        return slack + _AHEAD * imbalance * distance

    def _balance(self, slack: float, motion: float) -> None:
        """A larger mu shrinks the slack and slows x down, so keep the two terms level."""
        if motion > 0:
            factor = np.clip((max(slack, 0) / motion) ** 0.5, 1 / _MOST_CHANGE, _MOST_CHANGE)
            mu = max(self._state.mu * float(factor), self._least_mu)
            self._state.rescale(mu, self._state.mu / mu)
