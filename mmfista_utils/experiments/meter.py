"""The work of one entrant of a race, in two units.

Multiply-adds are known while everything runs on the package's banded products. Otherwise we count
*calls*: of the operator A or A^T, of which a gradient takes two, and of the prox. Each is weighted
by the pixels or voxels of the largest grid that it touches, so R A P costs as much as A. A product
outside these, such as a transfer between grids, is a call too.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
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
    """The work done inside `running`, on a problem whose images lie on this grid."""

    def __init__(self, grid: Shape) -> None:
        self._fine, self._ndim = math.prod(grid), len(grid)
        self._multiply_adds = 0
        self._pixels = {"operator": 0, "prox": 0}  # of all calls so far
        self._largest = 0  # of the grids touched by the call under way; 0 between calls
        self._sees_multiply_adds = self._sees_calls = True
        self._seen_through: dict[type, bool] = {}

    @contextmanager
    def running(self) -> Iterator[None]:
        """Count what this thread does in a block."""
        self._origin, other = WORK.multiply_adds - self._multiply_adds, WORK.meter
        WORK.meter = self._call
        try:
            yield
        finally:
            WORK.meter = other
            self._multiply_adds = WORK.multiply_adds - self._origin

    def read(self) -> dict[str, float | None]:
        """Return, inside `running`, the "work" in multiply-adds and the "calls"; None if unknown.

        A call on the finest grid counts 1.
        """
        multiply_adds = WORK.multiply_adds - self._origin
        calls = round(sum(self._pixels.values()) / self._fine, 4)
        return {
            "work": multiply_adds if self._sees_multiply_adds and multiply_adds else None,
            "calls": calls if self._sees_calls and calls else None,
        }

    def watched(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Wrap a step of the caller's, which may work in NumPy or SciPy where we cannot see it.

        Its multiply-adds are unknown. So are its calls, unless it goes through both terms.
        """
        self._sees_multiply_adds = False

        @wraps(function)
        def step(*arguments: Any) -> Any:
            before = dict(self._pixels)
            result = function(*arguments)
            self._sees_calls &= all(self._pixels[part] > before[part] for part in before)
            return result

        return step

    def _call(self, kind: str, method: Callable[..., Any], arguments: tuple, named: dict) -> Any:
        owner = arguments[0]
        if type(owner) not in self._seen_through:
            self._seen_through[type(owner)] = isinstance(owner, _TRANSPARENT) and is_ours(owner)
        self._sees_multiply_adds &= self._seen_through[type(owner)]
        outermost = not self._largest
        for shape in _shapes(owner, [*arguments, *named.values()]):
            self._largest = max(self._largest, math.prod(shape[: self._ndim]))
        try:
            return method(*arguments, **named)
        finally:
            if outermost:  # the padding of a blur makes no larger grid
                part = "prox" if kind == "prox" else "operator"
                self._pixels[part] += _CALLS.get(kind, 1) * min(self._largest, self._fine)
                self._largest = 0


def _shapes(owner: Any, arguments: list[Any]) -> list[Shape]:
    """Return the shapes of the images in a call. The data of an operator need not lie on a grid."""
    if isinstance(owner, Kronecker):  # it may be a prolongation
        return [owner.shape_in, owner.shape_out]
    if isinstance(owner, Operator) and hasattr(owner, "shape_in"):
        return [owner.shape_in]
    return [(1,), *(x.shape for x in arguments if isinstance(x, np.ndarray))]
