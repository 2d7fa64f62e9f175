"""The one kernel: X -> M1 X M2^T for banded, possibly wrapped, 1-D matrices.

Each band is cut into dense blocks, so BLAS does the arithmetic. The image is processed in
strips of rows that stay in cache between the two products.
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ._checks import Array
from ._memory import copied, recycled
from ._threads import piece_bytes, spread

_BLOCK = 16  # rows of a band in one dense block
_DENSE = 64  # up to this size a matrix is a single block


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


class Banded:
    """A sparse 1-D matrix whose rows each touch a short, possibly wrapped, range of columns."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = sp.csr_array(matrix)
        self.shape: tuple[int, int] = self.matrix.shape
        self._plans: dict[np.dtype, tuple[list[_Block], list[_Run]]] = {}

    @cached_property
    def T(self) -> "Banded":
        return Banded(self.matrix.T)

    def __matmul__(self, other: "Banded") -> "Banded":
        return Banded(self.matrix @ other.matrix)

    def _cut(self, height: int, dtype: np.dtype) -> Iterator[_Block]:
        # Products of bands grow long tails that lie far below the rounding of their sums.
        matrix, sizes = self.matrix.copy(), np.abs(self.matrix.data)
        matrix.data[sizes < np.finfo(dtype).eps / 256 * sizes.max(initial=0)] = 0
        matrix.eliminate_zeros()
        (m, n), pointers, indices = self.shape, matrix.indptr, matrix.indices
        row = np.repeat(np.arange(m) % height, np.diff(pointers))
        for start in range(0, m, height):
            stop = min(start + height, m)
            entries = slice(pointers[start], pointers[stop])
            used = indices[entries]
            first, last = (int(used.min()), int(used.max()) + 1) if used.size else (0, 1)
            columns: slice | Array = slice(first, last)
            width, place = last - first, used - first
            if width > max(n // 2, _DENSE) and 2 * (touched := np.unique(used)).size < width:
                columns, width, place = touched, touched.size, np.searchsorted(touched, used)
            values = np.zeros((stop - start, width), dtype)
            values[row[entries], place] = matrix.data[entries]
            yield _Block(slice(start, stop), columns, values)

    def plan(self, dtype: np.dtype) -> tuple[list[_Block], list[_Run]]:
        """Return the blocks, for a product from the left, and their runs, for the right."""
        if dtype not in self._plans:
            blocks = list(self._cut(_BLOCK if self.shape[0] > _DENSE else _DENSE, dtype))
            self._plans[dtype] = blocks, list(_runs(blocks))
        return self._plans[dtype]

    @cached_property
    def largest_eigenvalue(self) -> float:
        """Bound the top eigenvalue of a positive semi-definite matrix from above, to 1e-7.

        s exceeds it exactly when s I - M has a Cholesky factor, so bisect on s. Lanczos
        would approach from below, and slowly: a blur's top eigenvalues are clustered.
        """
        from scipy.linalg.lapack import dpbtrf

        n, entries = self.shape[0], self.matrix.tocoo()
        i, j = entries.coords
        if np.abs(i - j).max(initial=0) > n // 2:  # interleave both ends to unwrap the band
            i, j = (np.where(2 * k < n, 2 * k, 2 * (n - k) - 1) for k in (i, j))
        band = np.zeros((np.abs(i - j).max(initial=0) + 1, n), order="F")
        band[(i - j)[i >= j], j[i >= j]] = -entries.data[i >= j]
        low = max(self.matrix.sum() / n, self.matrix.diagonal().max())
        high = abs(self.matrix).sum(axis=1).max()
        while high - low > 1e-7 * high:
            middle, shifted = (low + high) / 2, band.copy(order="F")
            shifted[0] += middle
            failed = dpbtrf(shifted, lower=1, overwrite_ab=1)[1]
            low, high = (middle, high) if failed else (low, middle)
        return float(high)


def _runs(blocks: list[_Block]) -> Iterator[_Run]:
    starts = [b.columns.start if isinstance(b.columns, slice) else np.nan for b in blocks]
    strides = np.diff(starts, append=np.nan).tolist()  # NaN equals nothing: a run of one
    pairs = zip(strides, blocks, strict=True)
    for (stride, _), members in groupby(pairs, lambda pair: (pair[0], pair[1].values.shape)):
        run = [block for _, block in members]
        rows = slice(run[0].rows.start, run[-1].rows.stop)
        values = np.ascontiguousarray([block.values.T for block in run])
        yield _Run(rows, run[0].columns, int(stride) if run[1:] else 0, values)


def sandwich(left: Banded, x: Array, right: Banded) -> Array:
    """Return left @ x @ right.T for a 2-D float array, in x's precision."""
    blocks, runs, size = left.plan(x.dtype)[0], right.plan(x.dtype)[1], x.itemsize
    if max(left.shape + right.shape) <= _DENSE:
        block, run = blocks[0], runs[0]
        return block.values @ x[block.columns, run.columns] @ run.values[0]
    x = x if x.flags.c_contiguous else copied(x)
    out = recycled((left.shape[0], right.shape[0]), x.dtype)
    pitch = x.shape[1] + 16  # rows a power of two apart would compete for the same cache sets

    def strip(blocks: list[_Block]) -> None:
        top, bottom = blocks[0].rows.start, blocks[-1].rows.stop
        buffer = np.empty((bottom - top, pitch), x.dtype)
        for rows, columns, values in blocks:
            target = buffer[rows.start - top : rows.stop - top, : x.shape[1]]
            np.matmul(values, x[columns], out=target)
        for rows, columns, stride, values in runs:
            count, width, height = values.shape
            if isinstance(columns, slice):
                shape, strides = (count, bottom - top, width), (stride * size, pitch * size, size)
                windows = np.ndarray(shape, x.dtype, buffer, columns.start * size, strides)
            else:
                windows = buffer[None, :, columns]
            target = out[top:bottom, rows].reshape(-1, count, height).transpose(1, 0, 2)
            np.matmul(windows, values, out=target)

    count = max(4, piece_bytes(x.nbytes) // (_BLOCK * x.shape[1] * size))
    strips = [blocks[i : i + count] for i in range(0, len(blocks), count)]
    spread(strip, strips, max(x.nbytes, out.nbytes))
    return out
