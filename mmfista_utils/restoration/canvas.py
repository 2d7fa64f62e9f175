"""The scene that a blur sees, which reaches beyond the picture's frame."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.fft import next_fast_len

from ..backend.checks import Array
from ..backend.threads import squared_distance
from ..operators.base import Operator
from ..operators.blur import convolution, reflected
from ..operators.kronecker import Kronecker
from ..operators.mask import Mask
from ..splitting.admm import DataStep
from ..splitting.preconditioners import (
    diagonal_preconditioner,
    eigenvector_preconditioner,
    spectral_preconditioner,
)
from .fourier import in_fourier_coefficients
from .grids import coarser_psf, resized
from .spectrum import Spectrum

_SINGLE = np.dtype(np.float32)
_COARSER = 1.5  # a smaller change of grid is not worth its errors
_FEWEST_PIXELS = 16  # on a side of a coarser grid
_NARROW = 0.04  # of the picture's side: under a smaller PSF, knowing the border gains nothing
_MIRROR_EXCESS = 0.4  # noise variances, for each sample that the blur resolves along the border
_MIRROR_STEPS = 10  # of conjugate gradients, for each of the two fits


@dataclass(frozen=True)
class Plane:
    """Data in float32, with what they are worth."""

    z: Array  # with something plausible where the weight is 0
    psf: Array
    noise: float  # its standard deviation where the weight is 1
    weights: Array | None = None  # inverse variances, typically 1; None if all are

    def coarsened(self, factor: float) -> "Plane":
        """Return the data on a grid whose pixels are about `factor` times as wide."""
        if factor < _COARSER:
            return self
        fine = self.z.shape
        coarse = tuple(min(n, max(int(n / factor), _FEWEST_PIXELS)) for n in fine)
        return Plane(
            z=resized(self.z, coarse),
            psf=coarser_psf(self.psf, fine, coarse),
            noise=self.noise * (math.prod(coarse) / self.z.size) ** 0.5,
            weights=None if self.weights is None else resized(self.weights, coarse),
        )


class _Identity(Operator):
    def __call__(self, x: Array) -> Array:
        return x.copy()

    def adjoint(self, y: Array) -> Array:
        return y.copy()

    def gram(self, x: Array) -> Array:
        return x.copy()


class Canvas:
    """The frame and the margin that the blur sees, with the data term ||A x - z||^2 / 2.

    Around a real photograph the scene is unknown, and is solved for. In an experiment it is
    often a mirror image, which needs no margin.
    """

    def __init__(self, plane: Plane, mirrored: bool = False) -> None:
        self.shape = sides = plane.z.shape[:2]
        sources = reflected(sides, plane.psf.shape)
        corner = [0, 0]
        if not mirrored and plane.psf.size > 1:
            sources = [np.arange(len(source)) for source in sources]
            # A few pixels that nothing sees round each side up for the FFT.
            self.shape = tuple(next_fast_len(len(source), real=True) for source in sources)
            corner = [(k - 1) // 2 for k in plane.psf.shape]
        self.frame = tuple(slice(i, i + n) for i, n in zip(corner, sides, strict=True))

        self.plane = plane
        self.A = self.blur = convolution(plane.psf, sources, self.shape)
        self.z = plane.z
        if plane.weights is not None:
            M = Mask(np.sqrt(plane.weights))
            self.A = M if plane.psf.size == 1 else M @ self.blur
            self.z = M(plane.z)

    def extended(self, x: Array, mode: Literal["edge", "symmetric"]) -> Array:
        """Return a picture of the frame's size with a margin around it."""
        margins = [(s.start, n - s.stop) for s, n in zip(self.frame, self.shape, strict=True)]
        return np.pad(x, margins, mode)

    def data_step(self, x: Array, reduction: float) -> DataStep:
        """Return the splitting loop's data step from the scene x. Its scene is then `K(x)`."""
        A = self.A
        if isinstance(A, Mask):
            precondition = diagonal_preconditioner(A, _SINGLE)
        elif isinstance(self.blur, Kronecker):
            # The errors of its windows grow like 1 / mu, and the data cannot show them.
            precondition = eigenvector_preconditioner(self.blur, _SINGLE, least_mu=2e-5)
        elif self.shape != self.z.shape:  # the border is not mirrored
            plane = self.plane
            return in_fourier_coefficients(plane.z, plane.psf, plane.weights, x, reduction)
        else:
            precondition = spectral_preconditioner(A, self.shape, _SINGLE, order=0)
        return DataStep(A, _Identity(), x, A.adjoint(A(x) - self.z), precondition, reduction)

    def nearest_scene(self, mu: float, reduction: float, steps: int) -> Array:
        """Return the x that minimises ||A x - z||^2 + mu ||x - z||^2."""
        data = self.data_step(self.extended(self.plane.z, "edge"), reduction)
        data.minimise(mu, np.zeros_like(data.x), steps)
        return data.K(data.x)


def is_mirrored(plane: Plane, spectrum: Spectrum, coarsening: float) -> bool:
    """Say whether a mirrored scene explains the data about as well as an unknown one.

    A wrong mirror can fit the data by ringing, so the size of the change counts too.
    """
    if plane.psf.size == 1:
        return True
    if not spectrum.exact_psf or np.max(np.divide(plane.psf.shape, plane.z.shape)) < _NARROW:
        return False  # a PSF with errors is a sign of a real photograph
    resolved = 2 * sum(plane.z.shape) * 2 * spectrum.cutoff
    plane = plane.coarsened(coarsening)
    ridge = spectrum.error**2 / float(spectrum.signal(spectrum.cutoff))  # a Gaussian prior
    costs, x = [], plane.z
    for mirrored in (True, False):  # the second fit goes on from the first
        canvas = Canvas(plane, mirrored)
        data = canvas.data_step(canvas.extended(x, "symmetric"), reduction=1e-3)
        offset = data.K.adjoint(canvas.extended(plane.z - x, "symmetric"))
        data.minimise(ridge, offset, _MIRROR_STEPS)
        x = data.K(data.x)
        misfit, x = squared_distance(canvas.A(x), canvas.z), x[canvas.frame]
        costs.append(misfit + ridge * squared_distance(x, plane.z))
    variance = plane.noise**2 / spectrum.variance_factor  # the noise alone, with no allowance
    return costs[0] - costs[1] < _MIRROR_EXCESS * resolved * variance
