"""What a grey picture's edges say about its blur, and about a PSF that is proposed for it."""

import numpy as np
from scipy import ndimage

from ..backend.checks import Array
from ..backend.threads import parallel_map
from . import excerpts
from .families import EstimatedPSF
from .shake import added_contrast, agreement, cropped, from_grid_to_grid

LENS = EstimatedPSF("gaussian", {"size": 7, "sigma": 0.8})  # the softness of a sharp picture
WINDOWS = 19, 35, 75  # a path needs a window that holds it, and is found best in a small one

_SIDE = 512  # pixels of a large picture that are read
_ROOM = 3.5  # windows across the picture, at the least
_CLEARLY_A_LENS = 0.92  # in `agreement`
_LEAST_CONTRAST = 1.5  # what undoing even the smallest PSF may add
_STEEPEST = 0.998  # the quantile that stands for the steepest slope
_NOISE_SLOPES = 3  # times the median slope: what noise may add to that


class Edges:
    """One path for each window that the picture has room for, the smallest first."""

    def __init__(self, z: Array, clipped: Array, windows: tuple[int, ...] = WINDOWS) -> None:
        part = excerpts.richest_part(z, clipped, _SIDE)
        self._z, self._clipped = z[part], clipped[part]

        def path(window: int) -> Array:
            *_, finest = from_grid_to_grid(self._z, self._clipped, window)
            return cropped(finest)

        fitting = [window for window in windows if window < min(z.shape) / _ROOM] or windows[:1]
        self.paths = parallel_map(path, fitting[::-1], 100 * self._z.nbytes)[::-1]
        self.sharpness = agreement(self.paths[0], LENS.psf)

    def agreement(self, found: EstimatedPSF) -> float:
        """Return how well the edges agree with a PSF; 0 if they clearly show a good lens."""
        scores = [agreement(path, found.psf) for path in self.paths]
        return 0.0 if self.sharpness > max(_CLEARLY_A_LENS, scores[0] - 0.01) else max(scores)

    def steepness(self, found: EstimatedPSF) -> float:
        """Return the steepest slope over the steepest that a PSF leaves of the picture's range.

        A texture has no clean edges to read a path from. But above 1 it contradicts the PSF.
        """
        padded, ratios = np.pad(found.psf, 6), []
        usable = ~ndimage.maximum_filter(self._clipped, 7)  # a lamp is brighter than the range
        for angle in np.radians(found.parameters.get("angle", 0) + 45 * np.arange(4)):
            usual, steepest = np.quantile(_slopes(self._z, angle) * usable, [0.5, _STEEPEST])
            ratios.append((steepest - _NOISE_SLOPES * usual) / (_slopes(padded, angle).sum() / 2))
        return float(max(ratios) / (np.ptp(self._z) or 1))

    def added_contrast(self, psf: Array) -> float:
        """Return the contrast that undoing a PSF adds, over what it would add to single points.

        No scene loses more contrast to a blur than one of single points.
        """
        of_points = max(float(np.linalg.norm(LENS.psf) / np.linalg.norm(psf)), _LEAST_CONTRAST)
        return added_contrast(self._z, self._clipped, psf) / of_points


def _slopes(z: Array, angle: float) -> Array:
    down, across = (ndimage.gaussian_filter(z, 1, order) for order in ((1, 0), (0, 1)))
    return np.abs(across * np.cos(angle) - down * np.sin(angle))
