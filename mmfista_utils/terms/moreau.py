"""The Moreau envelope, which gives any prior a gradient."""

from ..backend.checks import Array, as_argument, number
from ..backend.foreign import shortcut
from ..backend.threads import squared_distance
from .protocols import Differentiable, Proximable, guarded_term


class MoreauEnvelope:
    """The smooth function min_y g(y) + ||x - y||^2 / (2 gamma), equation (6) of the paper.

    Parameters
    ----------
    g : ProximableTerm
        Only its `value` and `prox` are used.
    gamma : float
        The larger it is, the smoother the envelope is, and the further it lies below g.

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
        self._g = guarded_term(g)
        self.gamma = number("gamma", gamma, above=0)
        self.lipschitz = 1 / self.gamma

    def value(self, x: Array) -> float:
        """Return the minimum, which y = prox_{gamma g}(x) attains."""
        if own := shortcut(self.g, "envelope_value"):  # of a prior whose prox is only a stand-in
            return own(x, self.gamma)
        x = as_argument(x)
        y = self._g.prox(x, self.gamma)
        return self._g.value(y) + squared_distance(x, y) / (2 * self.gamma)

    def gradient(self, x: Array) -> Array:
        """Return (x - prox_{gamma g}(x)) / gamma, equation (7)."""
        x = as_argument(x)
        gradient = x - self._g.prox(x, self.gamma)
        gradient /= self.gamma
        return gradient


def smoothed(g: Proximable, gamma: float) -> Differentiable:
    """Return g's own smoothing if it has one, else its Moreau envelope."""
    own = shortcut(g, "envelope")
    return guarded_term(own(gamma)) if own else MoreauEnvelope(g, gamma)


class Smoothed:
    """f + env g, the smoothed objective of equation (10)."""

    def __init__(self, f: Differentiable, g: Proximable, gamma: float) -> None:
        self._f = f
        self.envelope = smoothed(g, gamma)
        self.lipschitz = f.lipschitz + self.envelope.lipschitz

    def value(self, x: Array) -> float:
        return self._f.value(x) + self.envelope.value(x)

    def gradient(self, x: Array) -> Array:
        gradient = self._f.gradient(x)
        gradient += self.envelope.gradient(x)
        return gradient


class Zero:
    """g = 0, which is all that is left for the prox once the prior has been smoothed."""

    def value(self, x: Array) -> float:
        return 0.0

    def prox(self, x: Array, tau: float) -> Array:
        return x
