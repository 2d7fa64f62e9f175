"""D as an operator, which is the K of total variation in the splitting loop."""

import numpy as np

from ..backend.checks import Array, Shape
from ..operators.base import Operator
from ..operators.differences import differences, divergence


class Differences(Operator):
    """The differences between neighbours. The output has a new first axis: down, then across."""

    def __init__(self, shape: Shape) -> None:
        self.shape_in = shape
        self.shape_out = (2, *shape)

    def __call__(self, x: Array) -> Array:
        return differences(x)

    def adjoint(self, y: Array) -> Array:
        x = divergence(y)
        return np.negative(x, out=x)
