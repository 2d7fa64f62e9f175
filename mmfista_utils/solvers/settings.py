"""The parameters of Algorithm 1, checked before it starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..backend.checks import Array, choice, integer, number
from .hierarchy import Restriction

Scheme = Callable[[Any, Any, Array, int], Array]  # (f_H, g_H, x0, m) -> x_{H,m}
STRATEGIES = ("smooth", "fb", "fista")
_LINE_SEARCHES = ("none", "fine", "coarse", "both")


@dataclass
class Settings:
    """The arguments of `mmfista` that decide the iterates, with its defaults. It explains each."""

    levels: int = 5
    p: int = 2
    m: int | Sequence[int] = 5
    coarse: str | Scheme = "fista"
    a: float = 4.0
    gamma_h: float = 1.0
    gamma_H: float = 1.1
    transfer: Restriction = "sym10"
    eta: float = 1.0
    tau_bar: float = 1.0
    safeguard: bool = True
    lam_ratio: float = 0.25
    step: float = 0.99
    coarse_step: float = 0.99
    line_search: str = "none"

    def __post_init__(self) -> None:
        self.levels = integer("levels", self.levels, 1)
        self.p = integer("p", self.p)
        self.m = _checked_steps(self.m, self.levels - 1)
        self.a = number("a", self.a, above=2)
        self.lam_ratio = number("lam_ratio", self.lam_ratio)
        for name in ("gamma_h", "gamma_H", "eta", "tau_bar", "step", "coarse_step"):
            setattr(self, name, number(name, getattr(self, name), above=0))
        if not callable(self.coarse):
            choice("coarse strategy", self.coarse, STRATEGIES)
        choice("line_search", self.line_search, _LINE_SEARCHES)

    def steps_on(self, depth: int) -> int:
        """Return m for a coarse grid; the largest has depth 0."""
        return self.m if isinstance(self.m, int) else self.m[depth]

    def searches(self, grid: str) -> bool:
        """Say whether the "fine" grid, or the "coarse" ones, find their steps by a line search."""
        return self.line_search in (grid, "both")


def _checked_steps(m: Any, grids: int) -> int | list[int]:
    if np.ndim(m) == 0:
        return integer("m", m, 1)
    steps = [integer("each entry of m", count) for count in m]
    if len(steps) != grids:
        raise ValueError(
            f"m must have one entry for each coarse grid: levels={grids + 1} makes {grids}, "
            f"not {len(steps)}"
        )
    if grids and not any(steps):
        raise ValueError("m must ask for at least one step")
    return steps
