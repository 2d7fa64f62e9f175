"""Operators and solvers for "Multilevel FISTA for Image Restoration".

The paper's method is in solvers/algorithm1.py. Importing the package loads that method and nothing
else; the names in `_LATER` load on first use. docs/development.md has the map.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from .backend.version import __version__ as __version__
from .operators.base import Operator, Transfer
from .operators.blur import blur_operator, degrade
from .operators.kronecker import separable_operator
from .operators.mask import Mask
from .operators.psf import disc_psf, gaussian_psf, motion_psf
from .operators.wavelet import Wavelet
from .solvers.checker import check_problem
from .solvers.coarse_model import CoarseModel
from .solvers.hierarchy import hierarchy
from .solvers.interface import fista, mmfista, nested_fista
from .solvers.monitor import DivergenceError, Result
from .terms.adapters import as_operator, as_prior
from .terms.deblurring import deblurring_problem, snr, wiener_start
from .terms.least_squares import LeastSquares
from .terms.moreau import MoreauEnvelope
from .terms.problem import Problem
from .terms.protocols import ProximableTerm, SmoothTerm
from .terms.total_variation import TotalVariation
from .terms.wavelet_l1 import WaveletL1

_LATER = {
    "read_image": ".files.read_image",
    "read_picture": ".files.read_image",
    "read_psf": ".files.read_psf",
    "write_image": ".files.write_image",
    "estimate_psf": ".restoration.estimate_psf",
    "restore": ".restoration.restore",
    "solve": ".splitting.solve",
}

if TYPE_CHECKING:  # for type checkers and editors, which do not run __getattr__
    from .files.read_image import read_image, read_picture
    from .files.read_psf import read_psf
    from .files.write_image import write_image
    from .restoration.estimate_psf import estimate_psf
    from .restoration.restore import restore
    from .splitting.solve import solve
else:

    def __getattr__(name: str) -> object:
        if name not in _LATER:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module(_LATER[name], __name__), name)
        return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *_LATER})


__all__ = [
    "CoarseModel", "DivergenceError", "LeastSquares", "Mask", "MoreauEnvelope", "Operator",
    "Problem", "ProximableTerm", "Result", "SmoothTerm", "TotalVariation", "Transfer", "Wavelet",
    "WaveletL1", "as_operator", "as_prior", "blur_operator", "check_problem", "deblurring_problem",
    "degrade", "disc_psf", "estimate_psf", "fista", "gaussian_psf", "hierarchy", "mmfista",
    "motion_psf", "nested_fista", "read_image", "read_picture", "read_psf", "restore",
    "separable_operator", "snr", "solve", "wiener_start", "write_image",
]  # fmt: skip
