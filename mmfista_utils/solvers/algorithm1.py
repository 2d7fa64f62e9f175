"""Algorithm 1 of the paper, MMFISTA. Numbers in brackets are the paper's equations.

Read this file first. coarse_model.py has (5a), (8) and (9), correction.py has (5c), iteration.py
has (5d) and (5e), and hierarchy.py builds the coarse problems. R and P are the paper's I_h^H and
I_H^h, and "env" is the Moreau envelope.
"""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np

from ..backend.buffers import recycled
from ..backend.checks import Array
from ..backend.foreign import adopted
from ..backend.vectors import plus
from ..terms.moreau import Smoothed, Zero
from ..terms.problem import Problem
from ..terms.protocols import Differentiable, Proximable, guarded_term, has_value, lipschitz
from .coarse_model import CoarseModel
from .correction import Correction, correct
from .hierarchy import Level
from .iteration import Iteration, Point
from .monitor import Log
from .settings import Settings


def algorithm_1(
    problem: Problem, x0: Array, levels: list[Level], settings: Settings, log: Log
) -> Iterator[Iteration]:
    """Yield the state at x_0, x_1, ... for as long as the caller asks. With p = 0 it is FISTA."""
    f, g = guarded_term(problem.f), guarded_term(problem.g)
    tau = settings.step / lipschitz(f)
    fine = Iteration(f, g, Point(x0, f.gradient(x0)), tau, settings.a, settings.searches("fine"))
    # While one array of a size exists, the memory of the others waits for the next V-cycle.
    channels = x0.shape[problem.ndim :]
    _kept = [recycled(level.transfer.R.shape_out + channels, x0.dtype) for level in levels]
    yield fine
    for k in itertools.count():
        if k < settings.p and levels:
            fine.y, tau_bar, norm = v_cycle(f, g, fine.y, levels, settings, 0)  # (5a) to (5c)
            log.tau_bar.append(tau_bar)
            log.correction_norm.append(norm)
        fine.forward_backward()  # (5d)  x_{k+1} = prox_{tau g}(y_bar - tau grad f(y_bar))
        log.arrived()
        fine.extrapolate()  # (5e)  y_{k+1} = x_{k+1} + alpha_k (x_{k+1} - x_k)
        yield fine


def v_cycle(
    f: Differentiable, g: Proximable, y: Point, levels: list[Level], settings: Settings, depth: int
) -> Correction:
    """Correct y for f + g, by m steps on the grid `levels[depth]`, itself corrected from below."""
    level = levels[depth]
    gamma_h = settings.gamma_H if depth else settings.gamma_h

    # (5a), (8) and (9)  F_H = f_H + <v_H, .> + g_H around x_{H,0} = R y. Our f_H includes <v_H, .>.
    f_H = CoarseModel(level, y.image, y.gradient, settings.gamma_H, g_h=g, gamma_h=gamma_h)
    g_H, start = guarded_term(f_H.g), f_H.start
    if depth + 1 < len(levels):
        start = v_cycle(f_H, g_H, start, levels, settings, depth + 1).y_bar

    # (5b)  x_{H,m} = Phi_H(... Phi_H(x_{H,0}))
    m = settings.steps_on(depth)
    x_Hm = phi_H(f_H, g_H, start, m, settings) if m else start.image
    d = plus(x_Hm, -1.0, f_H.x0)

    # (5c)  y_bar = y + tau_bar P (x_{H,m} - x_{H,0}). The safeguard watches the objective that
    # the grid of y minimises, which under Phi_{H,S} is the smoothed one on every coarse grid.
    smoothing = gamma_h if depth and settings.coarse == "smooth" else None
    g_along = f_H.g_near_y.along(d, smoothing) if settings.safeguard and has_value(g) else None
    return correct(f, g, y, level, d, settings.tau_bar, g_along)


def phi_H(f: Differentiable, g: Proximable, start: Point, m: int, settings: Settings) -> Array:
    """Return the result of m steps of the caller's own scheme, or of one from section 2."""
    x0, gradient = start
    if callable(settings.coarse):
        x = adopted(settings.coarse(f, g, x0.copy(), m), x0.shape, x0.dtype, settings.coarse)
        if not np.isfinite(x).all():
            warnings.warn(f"the coarse scheme returned NaN or infinity on {x.shape}", stacklevel=1)
        return x

    tau = settings.coarse_step / lipschitz(f)
    search = settings.searches("coarse")
    if settings.coarse == "smooth":  # Phi_{H,S}: gradient steps on (10), which descend if tau < 2/L
        F = Smoothed(f, g, settings.gamma_H)
        start = Point(x0, gradient + F.envelope.gradient(x0))
        coarse = Iteration(F, Zero(), start, min(tau, 1.98 / F.lipschitz), None, search)
    elif settings.coarse == "fb":  # Phi_{H,FB}: forward-backward steps on (8)
        coarse = Iteration(f, g, start, tau, None, search)
    else:  # Phi_{H,FISTA}: the same with inertia
        coarse = Iteration(f, g, start, tau, settings.a, search)
    coarse.forward_backward()
    for _ in range(m - 1):
        coarse.extrapolate(watched=False)
        coarse.forward_backward()
    return coarse.x
