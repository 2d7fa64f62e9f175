"""The work of one entrant of a race, in two units.

Multiply-adds are known while everything runs on the package's banded products. Otherwise we count
*calls*: of the operator A or A^T, of which a gradient takes two, and of the prox. Each is weighted
by the pixels of the largest grid that it touches, so R A P costs as much as A does. A product
outside these, such as a transfer between grids, is a call too.
"""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..backend.checks import Shape
from ..backend.foreign import is_ours
from ..backend.work import WORK
from ..operators.base import Composition, Operator
from ..operators.kronecker import Kronecker
from ..operators.mask import Mask
from ..operators.wavelet import Wavelet
from ..solvers.coarse_model import CoarseModel
from ..terms.adapters import Lifted
from ..terms.least_squares import LeastSquares
from ..terms.wavelet_l1 import WaveletL1

_CALLS = {"gradient": 2, "gram": 2}  # each is A and then A^T
# These are banded products, element-wise, or leave their work to parts that report for themselves.
_TRANSPARENT = (Kronecker, Wavelet, Mask, Composition, LeastSquares, CoarseModel, WaveletL1, Lifted)


class Meter:
    """The work done inside `running`, on a problem whose images have this shape."""

    def __init__(self, shape: Shape) -> None:
        self._fine = _pixels(shape)
        self._largest = 0  # of the grids touched by the call under way; 0 between calls
        self.multiply_adds = 0
        self.sees_every_multiply_add = True
        self.calls: Counter[str] = Counter()  # in pixels, of the "prox" and of the "operator"

    @property
    def fine_calls(self) -> float:
        """The calls so far, of which one on the finest grid counts 1."""
        return self.calls.total() / self._fine

    @contextmanager
    def running(self) -> Iterator[None]:
        """Count what this thread does in a block."""
        before, other = WORK.multiply_adds, WORK.meter
        WORK.meter = self._call
        try:
            yield
        finally:
            WORK.meter = other
            self.multiply_adds += WORK.multiply_adds - before

    @contextmanager
    def _call(self, kind: str, arguments: list[Any]) -> Iterator[None]:
        owner = arguments[0]
        if not (isinstance(owner, _TRANSPARENT) and is_ours(owner)):
            self.sees_every_multiply_add = False
        outermost = not self._largest
        self._largest = max(self._largest, _grid(arguments))
        try:
            yield
        finally:
            if outermost:
                part = "prox" if kind == "prox" else "operator"
                self.calls[part] += _CALLS.get(kind, 1) * self._largest
                self._largest = 0


def _grid(arguments: list[Any]) -> int:
    """Return the pixels of the image in a call. The data of an operator need not lie on a grid."""
    owner = arguments[0]
    if isinstance(owner, Kronecker):  # it may be a prolongation
        return max(_pixels(owner.shape_in), _pixels(owner.shape_out))
    if isinstance(owner, Operator):
        return _pixels(owner.shape_in)
    return max(_pixels(np.shape(argument)) for argument in arguments)


def _pixels(shape: Shape) -> int:
    return math.prod(shape[:2])
