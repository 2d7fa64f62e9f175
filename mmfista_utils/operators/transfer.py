"""The restriction and the prolongation between two grids."""

from dataclasses import dataclass
from functools import cached_property

from ..kernels.banded import Banded
from .kronecker import Kronecker


@dataclass(frozen=True)
class Transfer:
    """The restriction to a coarser grid and the prolongation back from it.

    Attributes
    ----------
    R : Operator
        The paper's I_h^H. Its rows are orthonormal.
    eta : float
        The factor in P = eta R^T.
    """

    R: Kronecker
    eta: float = 1.0

    @cached_property
    def P(self) -> Kronecker:
        """The paper's I_H^h, which is eta R^T."""
        if self.eta == 1:
            return self.R.T
        return self.R.T.map(lambda factor: Banded(self.eta**0.5 * factor.matrix))
