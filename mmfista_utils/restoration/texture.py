"""Give back the faint texture that the denoiser took for noise.

Where a scene is like a smooth random field, nothing stands out enough to survive a threshold,
and a linear estimate does better. So the result takes a small, bounded step towards one.
"""

import numpy as np

from ..backend.checks import Array, Shape
from ..operators.base import Operator
from ..splitting.admm import DataStep
from ..splitting.differences import Differences
from ..splitting.preconditioners import spectral_preconditioner
from .canvas import Canvas
from .estimator import is_on_the_floor

_STIFFER = 5  # than a Wiener filter, since x already explains most of the data
_FADE = 0.4  # of x's curvature in the prior's mean: 1 would make it the plain linear estimate
_SHARE = 0.6  # of the step that is taken
_BOUND = 3  # times its median size: a larger step is the linear estimate's ringing at an edge
_STEPS = 3  # of conjugate gradients


class _Laplacian(Operator):
    def __init__(self, shape: Shape) -> None:
        self._D = Differences(shape)

    def __call__(self, x: Array) -> Array:
        return self._D.gram(x)

    def adjoint(self, y: Array) -> Array:
        return self(y)


def with_texture(canvas: Canvas, x: Array, ridge: float, cutoff: float) -> Array:
    """Move x towards the minimiser of ||A y - z||^2 + nu ||L y - (1 - fade) L x||^2.

    L is the Laplacian. At the frequency `cutoff`, in cycles per pixel, a Wiener filter has the
    weight `ridge`.
    """
    if is_on_the_floor(x, canvas.plane):
        return x  # lights on an even sky: a linear estimate would fill it with their rings
    A, L = canvas.A, _Laplacian(x.shape)
    nu = _STIFFER * ridge / float(2 * np.sin(np.pi * min(cutoff, 0.5))) ** 4
    precondition = spectral_preconditioner(A, x.shape, x.dtype, order=2)
    linear = DataStep(A, L, x.copy(), A.adjoint(A(x) - canvas.z), precondition)
    linear.minimise(nu, -_FADE * L.gram(x), _STEPS)
    step = linear.x - x
    bound = _BOUND * np.median(np.abs(step[canvas.frame][::3, ::3]))
    return x + _SHARE * np.clip(step, -bound, bound)
