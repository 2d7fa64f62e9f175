"""What lenses, microscopes and scanners do to a picture, and a stack of cells to do it to."""

import numpy as np
import scipy.sparse as sp
from scipy import fft, special

import mmfista_utils as mm


def airy(first_zero: int) -> np.ndarray:
    """Return the PSF of a perfect lens, out to four times the radius of its first dark ring."""
    offsets = np.arange(-4 * first_zero, 4 * first_zero + 1)
    r = np.hypot(offsets[:, None], offsets) * special.jn_zeros(1, 1) / first_zero
    psf = (special.j0(r) + special.jv(2, r)) ** 2  # (2 J_1(r) / r)^2, also at r = 0
    return psf / psf.sum()


def widefield(aperture: float = 0.15, tilt: float = 0.0) -> np.ndarray:
    """Return the PSF of notebook 21. A `tilt` moves it sideways by so many pixels in each slice."""
    across = fft.fftfreq(63)
    rho = np.hypot(across[:, None], across) / aperture
    depth = np.arange(-23, 24)[:, None, None]
    pupil = (rho < 1) * np.exp(1j * depth * (1.2 * rho**2 - 2 * np.pi * tilt * across))
    psf = fft.fftshift(np.abs(fft.ifft2(pupil)) ** 2, axes=(1, 2))
    return psf / psf.sum()


def measured() -> np.ndarray:
    """Return that PSF as a bead would show it: tilted by 3 degrees, and with 1 % of noise."""
    psf = widefield(tilt=0.05)
    psf *= 1 + 0.01 * np.random.default_rng(0).standard_normal(psf.shape)
    return psf / psf.sum()


def cells(shape: tuple[int, ...], seed: int) -> np.ndarray:
    """Return dim balls with bright membranes, one for every 8000 voxels."""
    rng, x = np.random.default_rng(seed), np.zeros(shape)
    for _ in range(x.size // 8000):
        centre, radius, glow = rng.uniform(0, shape), rng.uniform(3, 12), rng.uniform(0, 0.3)
        box = tuple(slice(max(int(c) - 14, 0), min(int(c) + 15, n)) for c, n in zip(centre, shape))  # noqa: B905
        r = np.linalg.norm(np.moveaxis(np.mgrid[box], 0, -1) - centre, axis=-1)
        x[box] += glow * (r < radius) + 0.4 * (np.abs(r - radius) < 1)
    return x


class MRI(mm.Operator):
    """A third of the rows of the Fourier transform, as real and imaginary parts."""

    def __init__(self, side: int) -> None:
        chance = np.random.default_rng(0).random(side)
        self.rows = (chance < 0.25) | (np.abs(fft.fftfreq(side)) < 0.05)
        self.shape_in, self.shape_out = (side, side), (2, int(self.rows.sum()), side)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        spectrum = fft.fft2(x, norm="ortho")[self.rows]
        return np.stack([spectrum.real, spectrum.imag])

    def adjoint(self, y: np.ndarray) -> np.ndarray:
        spectrum = np.zeros(self.shape_in, complex)
        spectrum[self.rows] = y[0] + 1j * y[1]
        return fft.ifft2(spectrum, norm="ortho").real


def ct(side: int, views: int = 45) -> mm.Operator:
    """Return sums along parallel rays. Each pixel is shared between the two nearest."""
    y, x = np.indices((side, side)).reshape(2, -1) - side / 2
    angles = np.linspace(0, np.pi, views, endpoint=False)[:, None]
    ray = (
        x * np.cos(angles) + y * np.sin(angles) + side * (1 + 2 * np.arange(views))[:, None]
    ).ravel()
    pixels, share = np.tile(np.arange(side**2), 2 * views), ray % 1
    entries = np.r_[1 - share, share] / side, (np.r_[ray, ray + 1].astype(int), pixels)
    return mm.as_operator(sp.csr_array(entries, (2 * side * views, side**2)), (side, side))
