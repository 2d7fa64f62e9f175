"""Operators and solvers for "Multilevel FISTA for Image Restoration". See docs/api.md."""

from ._adapters import as_operator, as_prior
from ._blur import blur_operator, degrade
from ._diagnostics import check_problem
from ._functions import LeastSquares, MoreauEnvelope, ProximableTerm, SmoothTerm, WaveletL1
from ._hierarchy import CoarseModel, hierarchy
from ._monitor import DivergenceError, Result
from ._operators import Mask, Operator, Transfer
from ._problem import Problem, deblurring_problem, snr, wiener_start
from ._psf import disc_psf, gaussian_psf, motion_psf
from ._read import read_image, read_picture
from ._read_psf import read_psf
from ._restore import restore
from ._solve import solve
from ._solvers import fista, mmfista
from ._tv import TotalVariation
from ._wavelets import Wavelet
from ._write import write_image

__all__ = [
    "CoarseModel", "DivergenceError", "LeastSquares", "Mask", "MoreauEnvelope", "Operator",
    "Problem", "ProximableTerm", "Result", "SmoothTerm", "TotalVariation", "Transfer", "Wavelet",
    "WaveletL1", "as_operator", "as_prior", "blur_operator", "check_problem", "deblurring_problem",
    "degrade", "disc_psf", "fista", "gaussian_psf", "hierarchy", "mmfista", "motion_psf",
    "read_image", "read_picture", "read_psf", "restore", "snr", "solve", "wiener_start",
    "write_image",
]  # fmt: skip
