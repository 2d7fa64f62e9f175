"""A restriction that mirrors the image at its border, where a wavelet would wrap it around."""

from functools import cache

import numpy as np
import scipy.sparse as sp

from ..backend.banded import Banded
from ..backend.checks import Shape
from .kronecker import LowPass

_REACH = 5  # coarse pixels on either side, which makes it as long as sym10


def halving(grid: Shape) -> LowPass:
    """Return the R for which R^T is Lanczos interpolation. Its rows are nearly orthonormal."""
    return LowPass(*map(cache(_halving), grid))


def _halving(n: int) -> Banded:
    m = (n + 1) // 2
    places = (np.arange(n)[:, None] + 0.5) * m / n - 0.5  # of the fine pixels, on the coarse grid
    near = np.floor(places).astype(int) + np.arange(1 - _REACH, _REACH + 1)
    weights = np.sinc(places - near) * np.sinc((places - near) / _REACH)
    weights *= (m / n) ** 0.5 / weights.sum(axis=1, keepdims=True)
    mirrored = np.pad(np.arange(m), _REACH, "symmetric")[near + _REACH]
    columns = np.repeat(np.arange(n), 2 * _REACH)
    return Banded(sp.coo_array((weights.ravel(), (mirrored.ravel(), columns)), (m, n)))
