"""The one kernel: a banded, possibly wrapped, matrix along each axis, as in X -> M1 X M2^T.

A sparse product visits a band entry by entry. We cut the band into small dense *blocks* instead,
16 rows high and just wide enough for their entries (x), so that BLAS does the arithmetic:

    [x x x .] . . . .      block 0: rows 0 and 1, columns 0 to 3
    [. x x x] . . . .
     . .[x x x .] . .      block 1: rows 2 and 3, columns 2 to 5
     . .[. x x x] . .

From the left, (M1 X)[rows] = block @ X[columns]: one product for each block.

From the right, (X M2^T)[:, rows] = X[:, columns] @ block^T. These products are thin, so a *run*
of blocks of one shape, each shifted by the same stride, goes to BLAS as one batch.

The image is processed in *strips* of rows, which stay in cache between the two products. A volume
is first multiplied from the left along its leading axis, and is then a stack of images.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import groupby, product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .buffers import copied, recycled
from .checks import Array
from .threads import parallel_map, piece_bytes
from .work import WORK

_BLOCK = 16  # rows of a band in one dense block
_DENSE = 64  # up to this size a matrix is a single block
_NEGLIGIBLE = 1 / 256  # of the rounding error of the largest entry: cannot change a sum
_PADDING = 16  # rows a power of two apart would compete for the same cache sets
_FEWEST_BLOCKS = 4  # in a strip; with fewer rows BLAS's products are too thin to be quick
_SMALLEST_PIECE = 1 << 16  # bytes; a wide block does much work on each
_EIGENVALUE_TOLERANCE = 1e-7  # far below the 1 % margin in a step of 0.99 / L


class _Block(NamedTuple):
    rows: slice
    columns: slice | Array  # an index array where the band wraps around
    values: Array


class _Run(NamedTuple):
    """Consecutive blocks of one shape, evenly spaced: a single batched product."""

    rows: slice
    columns: slice | Array  # those of the first block
    stride: int
    values: Array  # (blocks, columns, rows)


class _Plan(NamedTuple):
    blocks: list[_Block]  # for a product from the left
    runs: list[_Run]  # the same blocks, for a product from the right


class Banded:
    """A sparse 1-D matrix whose rows each touch a short, possibly wrapped, range of columns."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = sp.csr_array(matrix)
        self.shape: tuple[int, int] = self.matrix.shape
        self._plans: dict[np.dtype, _Plan] = {}
        self._dense: dict[np.dtype, Array] = {}
        self.entries: int = self.matrix.nnz
        self.small = max(self.shape) <= _DENSE

    def dense(self, dtype: np.dtype) -> Array:
        """Return the whole matrix in that precision."""
        if dtype not in self._dense:
            whole = self.matrix.toarray()
            whole[_negligible(whole, dtype)] = 0
            self._dense[dtype] = whole.astype(dtype)
        return self._dense[dtype]

    @cached_property
    def T(self) -> "Banded":
        return Banded(self.matrix.T)

    def __matmul__(self, other: "Banded") -> "Banded":
        return Banded(self.matrix @ other.matrix)

    def _cut(self, height: int, dtype: np.dtype) -> Iterator[_Block]:
        matrix = self.matrix
        kept = ~_negligible(matrix.data, dtype)
        data, indices = matrix.data[kept], matrix.indices[kept]
        m, n = self.shape
        row = np.repeat(np.arange(m), np.diff(matrix.indptr))[kept]
        starts = np.searchsorted(row, np.arange(0, m + height, height)).tolist()
        row %= height
        for i, top in enumerate(range(0, m, height)):
            bottom = min(top + height, m)
            entries = slice(starts[i], starts[i + 1])
            columns, width, places = _columns_of(indices[entries], n)
            values = np.zeros((bottom - top, width), dtype)
            values[row[entries], places] = data[entries]
            yield _Block(slice(top, bottom), columns, values)

    def plan(self, dtype: np.dtype) -> _Plan:
        """Return the matrix cut into dense blocks of that precision."""
        if dtype not in self._plans:
            height = _BLOCK if self.shape[0] > _DENSE else _DENSE
            blocks = list(self._cut(height, dtype))
            self._plans[dtype] = _Plan(blocks, list(_runs(blocks)))
        return self._plans[dtype]

    @cached_property
    def largest_eigenvalue(self) -> float:
        """Bound the top eigenvalue of a positive semi-definite matrix M closely from above.

        s exceeds it exactly when s I - M has a Cholesky factor, so bisect on s. Lanczos
        would approach from below, and slowly: a blur's top eigenvalues are clustered.
        """
        from scipy.linalg.lapack import dpbtrf

        band = _lower_band(-self.matrix)
        low = max(self.matrix.sum() / self.shape[0], self.matrix.diagonal().max())
        high = abs(self.matrix).sum(axis=1).max()
        while high - low > _EIGENVALUE_TOLERANCE * high:
            middle = (low + high) / 2
            shifted = band.copy(order="F")
            shifted[0] += middle
            _, failed = dpbtrf(shifted, lower=1, overwrite_ab=1)
            if failed:
                low = middle
            else:
                high = middle
        return float(high)


def _negligible(values: Array, dtype: np.dtype) -> Array:
    """Find the long tails that products of bands grow, far below the rounding of their sums."""
    sizes = np.abs(values)
    return sizes < _NEGLIGIBLE * np.finfo(dtype).eps * sizes.max(initial=0)


def _lower_band(matrix: sp.csr_array) -> Array:
    """Return a symmetric matrix in LAPACK's band storage, reordered if the band wraps."""
    n = matrix.shape[0]
    entries = matrix.tocoo()
    i, j = entries.coords
    if np.abs(i - j).max(initial=0) > n // 2:  # interleave both ends to unwrap the band
        k = np.arange(n)
        place = np.where(2 * k < n, 2 * k, 2 * (n - k) - 1)
        i, j = place[i], place[j]
    diagonal = i - j
    lower = diagonal >= 0
    band = np.zeros((np.abs(diagonal).max(initial=0) + 1, n), order="F")
    band[diagonal[lower], j[lower]] = entries.data[lower]
    return band


def _columns_of(used: Array, n: int) -> tuple[slice | Array, int, Array]:
    """Return a block's columns, their number, and the place of each entry among them."""
    if not used.size:
        return slice(0, 1), 1, used
    first, last = int(used.min()), int(used.max()) + 1
    width = last - first
    if width > max(n // 2, _DENSE):  # the band may wrap around, with a wide hole in between
        touched = np.unique(used)
        if 2 * touched.size < width:
            return touched, touched.size, np.searchsorted(touched, used)
    return slice(first, last), width, used - first


def _runs(blocks: list[_Block]) -> Iterator[_Run]:
    starts = [b.columns.start if isinstance(b.columns, slice) else np.nan for b in blocks]
    strides = np.diff(starts, append=np.nan).tolist()  # NaN equals nothing: a run of one
    pairs = zip(strides, blocks, strict=True)
    for (stride, _), members in groupby(pairs, lambda pair: (pair[0], pair[1].values.shape)):
        run = [block for _, block in members]
        yield _Run(
            rows=slice(run[0].rows.start, run[-1].rows.stop),
            columns=run[0].columns,
            stride=int(stride) if len(run) > 1 else 0,
            values=np.ascontiguousarray([block.values.T for block in run]),
        )


def multiplied(factors: Sequence[Banded], x: Array) -> Array:
    """Return a float array with each factor applied along its own axis, in x's precision."""
    if x.size <= _DENSE**2 and all(factor.small for factor in factors):
        for factor in factors:  # each product turns the first axis into the last
            x = x.reshape(factor.shape[1], -1).T
            WORK.multiply_adds += factor.entries * len(x)
            x = x.dot(factor.dense(x.dtype).T)
        return x.reshape([factor.shape[0] for factor in factors])
    *leading, left, right = factors
    for axis, factor in enumerate(leading):
        x = along(axis, factor, x)
    return sandwich(left, x, right)


def along(axis: int, factor: Banded | Array, x: Array) -> Array:
    """Return x with a banded or a dense matrix applied along one axis."""
    before, after = x.shape[:axis], x.shape[axis + 1 :]
    if isinstance(factor, Banded):
        WORK.multiply_adds += factor.entries * math.prod(before + after)
        blocks = factor.plan(x.dtype).blocks
    else:
        blocks = [_Block(slice(None), slice(None), factor.astype(x.dtype, copy=False))]
    out = recycled((*before, factor.shape[0], *after), x.dtype)
    source, target = (u.reshape(math.prod(before), u.shape[axis], -1) for u in (x, out))
    if not after:
        source, target = source.T, target.T

    def multiply(piece: tuple[int, int]) -> None:
        i, j = slice(piece[0], piece[0] + depth), slice(piece[1], piece[1] + width)
        for rows, columns, values in blocks:
            np.matmul(values, source[i, columns, j], out=target[i, rows, j])

    size = min(piece_bytes(x.nbytes), max(x.nbytes // 2, _SMALLEST_PIECE))
    depth = max(size // source[0].nbytes, 1)
    width = max(size // source[0, :, 0].nbytes, _FEWEST_BLOCKS * _BLOCK)
    pieces = list(product(range(0, len(source), depth), range(0, source.shape[2], width)))
    parallel_map(multiply, pieces, x.nbytes + out.nbytes * max(blocks[0].values.shape[1] // 8, 1))
    return out


def sandwich(left: Banded, x: Array, right: Banded) -> Array:
    """Return left @ x @ right.T, for an image or for each image of a stack."""
    stack, width = x.shape[:-2], x.shape[-1]
    WORK.multiply_adds += math.prod(stack) * (left.entries * width + left.shape[0] * right.entries)
    blocks = left.plan(x.dtype).blocks
    runs = right.plan(x.dtype).runs
    x = (x if x.flags.c_contiguous else copied(x)).reshape(-1, *x.shape[-2:])
    out = recycled((len(x), left.shape[0], right.shape[0]), x.dtype)

    def multiply(piece: tuple[int, int]) -> None:
        images, strip = slice(piece[0], piece[0] + depth), blocks[piece[1] : piece[1] + height]
        top, bottom = strip[0].rows.start, strip[-1].rows.stop
        source, target = x[images], out[images, top:bottom].reshape(-1, right.shape[0])
        halfway = np.empty((len(source), bottom - top, width + _PADDING), x.dtype)
        for rows, columns, values in strip:
            part = halfway[:, rows.start - top : rows.stop - top, :width]
            np.matmul(values, source[:, columns], out=part)
        halfway = halfway.reshape(len(target), -1)
        for run in runs:
            part = target[:, run.rows].reshape(len(target), len(run.values), -1)
            np.matmul(_windows(halfway, run), run.values, out=part.transpose(1, 0, 2))

    # A piece is a strip of one image, or several whole images.
    height = max(_FEWEST_BLOCKS, piece_bytes(x.nbytes) // (_BLOCK * x[0, 0].nbytes))
    depth = max(1, piece_bytes(x.nbytes) // x[0].nbytes) if height >= len(blocks) else 1
    pieces = list(product(range(0, len(x), depth), range(0, len(blocks), height)))
    parallel_map(multiply, pieces, x.nbytes + out.nbytes)
    return out.reshape(*stack, *out.shape[1:])


def _windows(x: Array, run: _Run) -> Array:
    """Return the columns of x that each block of a run reads, as (blocks, rows, columns)."""
    if not isinstance(run.columns, slice):
        return x[None, :, run.columns]
    count, width, _ = run.values.shape
    return np.ndarray(
        shape=(count, len(x), width),
        dtype=x.dtype,
        buffer=x,
        offset=run.columns.start * x.itemsize,
        strides=(run.stride * x.itemsize, *x.strides),
    )
