"""The inverse of A^T A + mu K^T K, in a basis where that matrix is diagonal or nearly so.

K^T K is a power of the Laplacian D^T D: its `order` is 0 for wavelets, and 1 for total variation.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..backend.banded import Banded
from ..backend.checks import Array, Shape
from ..backend.threads import FFT_PASSES, threads_for
from ..operators.base import Composition, Operator, per_channel
from ..operators.kronecker import Kronecker
from ..operators.mask import Mask

Transform = Callable[[Array], Array]

_WHOLE = 320  # up to this side one eigenbasis is cheapest; its cost grows as the cube
_WINDOW = 256  # the side of the overlapping pieces of a longer axis
_OVERLAP = 48
_NEGLIGIBLE = 1e-9  # of the largest value of an impulse response
_SYMMETRIC = 1e-3  # the same, for its difference from its mirror image


class Preconditioner:
    """r -> backward(forward(r) / (gain + mu stiffness)), on each channel."""

    in_cosines = False  # whether `forward` is the cosine transform, and A sees flat images

    def __init__(
        self,
        forward: Transform,
        backward: Transform,
        gain: Array,
        stiffness: Array | float,
        dtype: np.dtype,
    ) -> None:
        self._forward = forward
        self._backward = backward
        self.gain = np.maximum(gain, 0).astype(dtype)
        self._stiffness = np.asarray(stiffness, dtype)
        self.gain[(self.gain == 0) & (self._stiffness == 0)] = np.inf  # nothing sees this wave
        self._diagonal = np.empty_like(self.gain)
        self._mu = np.nan

    def __call__(self, r: Array, mu: float) -> Array:
        if mu != self._mu:
            self._diagonal = np.multiply(self._stiffness, mu, out=self._diagonal)
            self._diagonal += self.gain
            self._mu = mu
        return per_channel(self._apply, r, r.shape[:2])

    def well_posed_penalty(self) -> float:
        """Return the best mu if A alone determined x. It is about 0 for most blurs."""
        gain = float(self.gain.min()) ** 0.5 * float(self.gain.max()) ** 0.5
        return 0.0 if self._stiffness.ndim else gain

    def _apply(self, r: Array) -> Array:
        spectrum = self._forward(r)
        spectrum /= self._diagonal
        return np.ascontiguousarray(self._backward(spectrum))


def diagonal_preconditioner(A: Mask, dtype: np.dtype) -> Preconditioner:
    """Exact for a mask and K^T K = I."""
    return Preconditioner(np.copy, np.asarray, A.weights**2, 1.0, dtype)


def spectral_preconditioner(
    A: Operator, shape: Shape, dtype: np.dtype, order: int
) -> Preconditioner:
    """Treat A^T A as a convolution. It is exact for a symmetric blur with a mirrored border.

    Cosines have that border built in, but cannot tell a slant from its mirror image, so an
    oblique blur gets the Fourier basis of a grid with a margin.
    """
    from scipy import fft

    height, width = shape[:2]
    kernel, down, across = _impulse_response(A, shape)
    symmetric = np.abs(kernel - kernel[::-1]).max() <= _SYMMETRIC * np.abs(kernel).max()
    if symmetric:
        rows, columns = np.pi * np.arange(height) / height, np.pi * np.arange(width) / width
        gain = np.cos(np.outer(rows, down)) @ kernel @ np.cos(np.outer(across, columns))
        forward, backward = cosine_transforms(height * width, dtype)
    else:
        workers = threads_for(FFT_PASSES * height * width * dtype.itemsize)
        grid = [fft.next_fast_len(n + k, True) for n, k in zip(shape, kernel.shape, strict=False)]
        rows, columns = 2 * np.pi * fft.fftfreq(grid[0]), 2 * np.pi * fft.rfftfreq(grid[1])
        waves = np.exp(1j * np.outer(rows, down)), np.exp(1j * np.outer(across, columns))
        gain = (waves[0] @ kernel @ waves[1]).real
        forward = partial(fft.rfft2, s=grid, workers=workers)

        def backward(spectrum: Array) -> Array:  # type: ignore[misc]
            return fft.irfft2(spectrum, grid, workers=workers, overwrite_x=True)[:height, :width]

    stiffness = _laplacian(rows, columns, dtype) ** order if order else 1.0
    preconditioner = Preconditioner(forward, backward, gain, stiffness, dtype)
    preconditioner.in_cosines = symmetric and gain[0, 0] > 1e-6 * gain.max()
    return preconditioner


def cosine_transforms(size: int, dtype: np.dtype) -> tuple[Transform, Transform]:
    """Return the orthogonal cosine transform and its inverse, which overwrites its argument."""
    from scipy import fft

    workers = threads_for(FFT_PASSES * size * dtype.itemsize)
    options = {"axes": (0, 1), "norm": "ortho", "workers": workers}
    return partial(fft.dctn, **options), partial(fft.idctn, overwrite_x=True, **options)


def inverse_laplacian(e: Array) -> Array:
    """Solve D^T D x = e, for an e that sums to zero in each channel."""
    forward, backward = cosine_transforms(e.size, e.dtype)
    stiffness = laplacian_in_cosines(e.shape, e.dtype)
    stiffness[0, 0] = np.inf
    return backward(forward(e) / stiffness.reshape(e.shape[:2] + (1,) * (e.ndim - 2)))


def laplacian_in_cosines(shape: Shape, dtype: np.dtype) -> Array:
    """Return the eigenvalue of D^T D for each cosine wave."""
    rows, columns = (np.pi * np.arange(n) / n for n in shape[:2])
    return _laplacian(rows, columns, dtype)


def _laplacian(rows: Array, columns: Array, dtype: np.dtype) -> Array:
    """Return the eigenvalues of D^T D at these angular frequencies."""
    return np.add.outer(*((4 * np.sin(w / 2) ** 2).astype(dtype) for w in (rows, columns)))


def _impulse_response(A: Operator, shape: Shape) -> tuple[Array, Array, Array]:
    """Return what A^T A makes of a central pixel, and the offsets of its rows and columns.

    A mask counts as its mean.
    """
    if isinstance(A, Mask):
        return np.full((1, 1), np.mean(A.weights**2)), np.zeros(1), np.zeros(1)
    if isinstance(A, Composition) and isinstance(A.outer, Mask):
        kernel, down, across = _impulse_response(A.inner, shape)
        return np.mean(A.outer.weights**2) * kernel, down, across
    middle = shape[0] // 2, shape[1] // 2
    impulse = np.zeros(A.shape_in)
    impulse[middle] = 1
    response = np.atleast_3d(A.gram(impulse))[..., 0]
    large = np.abs(response) > _NEGLIGIBLE * np.abs(response).max()
    offsets = []
    for lines, centre in zip((large.any(axis=1), large.any(axis=0)), middle, strict=True):
        reach = min(np.abs(np.flatnonzero(lines) - centre).max(initial=0), (len(lines) - 1) // 2)
        offsets.append(np.arange(-reach, reach + 1))
    down, across = offsets
    return response[np.ix_(middle[0] + down, middle[1] + across)], down, across


class _Piece(NamedTuple):
    span: slice | Array
    values: Array
    vectors: Array


def eigenvector_preconditioner(
    A: Kronecker, dtype: np.dtype, least_mu: float = 0.0
) -> Preconditioner:
    """Use the eigenvectors of both factors of A^T A; for K^T K = I.

    It is exact on a small grid. A large one is covered by windows, which keeps the cost linear;
    `least_mu` is then added to mu.
    """
    down, across = A.normal.factors
    rows = _pieces(down, dtype)
    columns = rows if across is down else _pieces(across, dtype)
    height, width = A.shape_in

    def forward(r: Array) -> Array:
        return _analyse(columns, _analyse(rows, r).T).T

    def backward(spectrum: Array) -> Array:
        return _synthesise(rows, _synthesise(columns, spectrum.T, width).T, height)

    values = [np.concatenate([piece.values for piece in axis]) for axis in (columns, rows)]
    gain = np.outer(*values).T + least_mu * (len(rows) + len(columns) > 2)
    return Preconditioner(forward, backward, gain, 1.0, dtype)


def _pieces(factor: Banded, dtype: np.dtype) -> list[_Piece]:
    """Return tapered eigenvectors on each window. The squares of the tapers add up to 1.

    Periodic wavelets tie the two ends of an axis together, so the first window spans both.
    """
    n = factor.shape[0]
    if n <= _WHOLE:
        return [_piece(factor, slice(n), 1.0, dtype)]
    count = -(-n // (_WINDOW - _OVERLAP))
    starts = np.linspace(0, n, count + 1).astype(int) - _WINDOW // 2
    ramp = np.sin(np.pi / 2 * (np.arange(_OVERLAP) + 0.5) / _OVERLAP)
    pieces = []
    for start, stop in pairwise(starts):
        span = np.arange(start, stop + _OVERLAP) % n
        taper = np.r_[ramp, np.ones(len(span) - 2 * _OVERLAP), ramp[::-1]]
        pieces.append(_piece(factor, span, taper[:, None], dtype))
    return pieces


def _piece(factor: Banded, span: slice | Array, taper: Array | float, dtype: np.dtype) -> _Piece:
    values, vectors = np.linalg.eigh(factor.matrix[span][:, span].toarray().astype(dtype))
    vectors *= taper
    return _Piece(span, np.maximum(values, 0), vectors)


def _analyse(pieces: list[_Piece], x: Array) -> Array:
    parts = [piece.vectors.T @ x[piece.span] for piece in pieces]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _synthesise(pieces: list[_Piece], spectrum: Array, n: int) -> Array:
    x = np.zeros((n, spectrum.shape[1]), spectrum.dtype)
    top = 0
    for span, values, vectors in pieces:
        x[span] += vectors @ spectrum[top : top + len(values)]
        top += len(values)
    return x
