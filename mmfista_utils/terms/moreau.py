"""The Moreau envelope, which gives any prior a gradient."""

from ..kernels.checks import Array, number
from ..kernels.threads import squared_distance
from .protocols import Differentiable, Proximable


class MoreauEnvelope:
    """The smooth function min_y g(y) + ||x - y||^2 / (2 gamma), equation (6) of the paper.

    Parameters
    ----------
    g : ProximableTerm
        Only its `value` and `prox` are used.
    gamma : float
        The larger it is, the wider the zone in which the kinks of g are rounded.

    Attributes
    ----------
    lipschitz : float
        1 / gamma.

    Examples
    --------
    The envelope of the absolute value is a parabola near zero.

    >>> absolute = mm.WaveletL1(mm.Wavelet((1, 1)), lam=1.0)
    >>> mm.MoreauEnvelope(absolute, gamma=1.0).value(np.array([[0.5]]))
    0.125
    """

    def __init__(self, g: Proximable, gamma: float) -> None:
        self.g = g
        self.gamma = number("gamma", gamma, above=0)
        self.lipschitz = 1 / self.gamma

    def value(self, x: Array) -> float:
        """Return the minimum, which y = prox_{gamma g}(x) attains."""
        y = self.g.prox(x, self.gamma)
        return self.g.value(y) + squared_distance(x, y) / (2 * self.gamma)

    def gradient(self, x: Array) -> Array:
        """Return (x - prox_{gamma g}(x)) / gamma, equation (7)."""
        gradient = x - self.g.prox(x, self.gamma)
        gradient /= self.gamma
        return gradient


def smoothed(g: Proximable, gamma: float) -> Differentiable:
    """Return g's own smoothing if it has one, else its Moreau envelope."""
    return g.envelope(gamma) if hasattr(g, "envelope") else MoreauEnvelope(g, gamma)
