"""What a V-cycle asks of a prior around the point y, worked out on the fine grid."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from ..backend.checks import Array
from ..backend.foreign import shortcut
from ..operators.base import Transfer
from .moreau import smoothed
from .protocols import Proximable


class NearbyPrior(Protocol):
    """A prior g, seen from a point y in the directions of the next coarser grid."""

    def envelope_mismatch(self, gamma_h: float, g_H: Proximable, gamma_H: float) -> Array:
        """Return R grad env g(y) - grad env g_H(R y), the priors' share of v_H."""

    def along(self, change: Array, gamma: float | None) -> Callable[[float], float]:
        """Return t -> g(y + t P change) up to a constant; with `gamma`, the same for env g."""


def prior_near(g: Proximable | None, y: Array, x_H: Array, transfer: Transfer) -> NearbyPrior:
    """Return g around y, where x_H = R y: by g's own shortcut if it has one that applies."""
    own = shortcut(g, "coarse_view")
    return (own and own(x_H, transfer)) or _OnTheFineGrid(g, y, x_H, transfer)


@dataclass(frozen=True)
class _OnTheFineGrid:
    g: Any  # None if the caller has added its share to the gradient of f
    y: Array
    x_H: Array
    transfer: Transfer

    def envelope_mismatch(self, gamma_h: float, g_H: Proximable, gamma_H: float) -> Array:
        coarse = smoothed(g_H, gamma_H).gradient(self.x_H)
        if self.g is None:
            return -coarse
        return self.transfer.R(smoothed(self.g, gamma_h).gradient(self.y)) - coarse

    def along(self, change: Array, gamma: float | None) -> Callable[[float], float]:
        term = self.g if gamma is None else smoothed(self.g, gamma)
        direction = self.transfer.P(change)
        return lambda t: term.value(self.y + t * direction)
