"""Operators and solvers for "Multilevel FISTA for Image Restoration".

The paper's method is in solvers/algorithm1.py. docs/development.md has the map.
"""

from .files.read_image import read_image, read_picture
from .files.read_psf import read_psf
from .files.write_image import write_image
from .operators.base import Operator, Transfer
from .operators.blur import blur_operator, degrade
from .operators.kronecker import separable_operator
from .operators.mask import Mask
from .operators.psf import disc_psf, gaussian_psf, motion_psf
from .operators.wavelet import Wavelet
from .restoration.estimate_psf import estimate_psf
from .restoration.restore import restore
from .solvers.checker import check_problem
from .solvers.hierarchy import CoarseModel, hierarchy
from .solvers.interface import fista, mmfista, nested_fista
from .solvers.monitor import DivergenceError, Result
from .splitting.solve import solve
from .terms.adapters import as_operator, as_prior
from .terms.deblurring import deblurring_problem, snr, wiener_start
from .terms.least_squares import LeastSquares
from .terms.moreau import MoreauEnvelope
from .terms.problem import Problem
from .terms.protocols import ProximableTerm, SmoothTerm
from .terms.total_variation import TotalVariation
from .terms.wavelet_l1 import WaveletL1

__all__ = [
    "CoarseModel", "DivergenceError", "LeastSquares", "Mask", "MoreauEnvelope", "Operator",
    "Problem", "ProximableTerm", "Result", "SmoothTerm", "TotalVariation", "Transfer", "Wavelet",
    "WaveletL1", "as_operator", "as_prior", "blur_operator", "check_problem", "deblurring_problem",
    "degrade", "disc_psf", "estimate_psf", "fista", "gaussian_psf", "hierarchy", "mmfista",
    "motion_psf", "nested_fista", "read_image", "read_picture", "read_psf", "restore",
    "separable_operator", "snr", "solve", "wiener_start", "write_image",
]  # fmt: skip
