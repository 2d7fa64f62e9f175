"""How far the splitting loop is from the minimum.

The multiplier p = mu u always lies in the ball of radius lambda, so g(K x) >= <p, K x> for
every x. At the minimiser, grad f(x) + K^T p is zero. Until then it is K^T q for some q, whose norm
we call the *dual residual*. Convexity gives, for any point y,

    F(y) - F*  <=  [F(y) - f(x) - <p, K x>]  +  <q, K x - K x*>.

The bracket, the *slack*, is computed. In the last term only the distance to K x* is unknown. We
take it to be q / lambda, the share of the prior's gradient that is unbalanced, times a *reach*:

- An iteration moves K x by about q / lambda times the threshold lambda / mu. If the moves shrink
  like 1 / k^2, as much is left as the whole run would cover at the present dual residual. So
  the reach holds the sum of all thresholds so far.
- A young run, or one with too large a mu, has a small sum. So the reach also holds the typical
  size of K x, and lambda / ||A||^2, by which the prior moves even what the data see best.

That misses a *drift*. Along an image that A does not see, F can be nearly linear, and a few pixels
then move at a constant speed until they meet a corner of g. They may have the picture's whole
contrast to cross, so we add the contrast times the dual residual, with two caps. A drift
takes few entries of q, each less than lambda, so on a large picture the term matters little. And it
may multiply the reach only so many times, or a tight tolerance could never be met.

Every term scales as F does, and none knows of an offset or of the start. The factors are margins,
chosen on random problems; benchmarks/random_problems.py tests them on others.
"""

import math
from dataclasses import dataclass

import numpy as np

_UNBALANCED = 0.1  # with a larger root mean square of q / lambda, x* may be anywhere
_STEEPEST_DRIFT = 0.3  # the largest q / lambda that is put down to a drift
_LONGEST_DRIFT = 30  # in reaches


@dataclass
class Accuracy:
    """The scales of a problem, and the estimate of F - F* that is made from them."""

    lam: float
    curvature: float  # about ||A||^2
    size: float  # the typical size of an entry of K x
    contrast: float  # from the darkest pixel of x to the brightest
    norm: float  # ||x||
    pixels: int
    thresholds: float = 0.0  # the sum of lambda / mu over all iterations, earlier runs included

    def still_to_gain(self, dual_residual: float) -> float:
        """Return the estimate of <q, K x - K x*>; infinity if there is no telling."""
        rounding = 16 * np.finfo(float).eps * self.curvature * self.norm * self.pixels**0.5
        if dual_residual <= rounding:  # of grad f
            return 0.0
        if dual_residual > _UNBALANCED * self.lam * self.pixels**0.5:
            return math.inf
        return self.estimate(dual_residual)

    def estimate(self, dual_residual: float, longest_drift: float = _LONGEST_DRIFT) -> float:
        """Return the dual residual times the distance: that of the reach, plus that of a drift."""
        prior = (1.2 * self.thresholds + 2 * self.size) / self.lam if self.lam else 0.0
        settling = (prior + 10 / self.curvature) * dual_residual**2
        drifting = self.contrast * min(dual_residual, _STEEPEST_DRIFT * self.lam)
        return settling + min(drifting, longest_drift * settling)

    def rounding(self, dtype: np.dtype | type) -> float:
        """Return the most by which F rises if a point near the minimiser is rounded to `dtype`.

        Rounding moves x by at most delta. That changes g by ||K|| lambda sqrt(n) delta, where
        ||K|| < 3, and f by as much again, plus its curvature's part.
        """
        delta = float(np.finfo(dtype).eps) / 2 * self.norm
        return delta * (self.curvature * delta + 6 * self.pixels**0.5 * self.lam) if delta else 0.0
