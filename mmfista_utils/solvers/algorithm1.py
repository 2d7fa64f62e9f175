"""Algorithm 1 of the paper, MMFISTA. Numbers in brackets are the paper's equations.

The arguments are checked before it (settings.py), and the arithmetic is fused below it
(iteration.py). R and P are the paper's I_h^H and I_H^h, and "env" is the Moreau envelope.
"""

import itertools
from collections.abc import Iterator

from ..kernels.checks import Array
from ..terms.moreau import smoothed
from ..terms.nearby import prior_near
from ..terms.problem import Problem
from ..terms.protocols import Proximable, lipschitz
from .correction import Correction
from .hierarchy import Level, Tilted
from .iteration import Iteration, SmoothedIteration
from .settings import Settings

_STABLE = 1.98  # gradient steps descend while tau < 2 / L


def algorithm_1(
    problem: Problem, x0: Array, levels: list[Level], settings: Settings
) -> Iterator[Iteration]:
    """Yield the state at x_0, x_1, ... for as long as the caller asks. With p = 0 it is FISTA."""
    tau_h = settings.step / lipschitz(problem.f)
    fine = Iteration(problem.f, problem.g, x0, tau_h, settings.a)  # y_0 = x_0
    if settings.searches("fine"):
        fine.search_steps()
    yield fine
    for k in itertools.count():
        if k < settings.p and levels:
            v_cycle(fine, settings.gamma_h, levels, settings.coarse_steps, settings)  # (5a) to (5c)
        fine.forward_backward()  # (5d)  x_{k+1} = prox_{tau g}(y_bar - tau grad f(y_bar))
        fine.extrapolate()  # (5e)  y_{k+1} = x_{k+1} + alpha_k (x_{k+1} - x_k)
        yield fine


def v_cycle(
    fine: Iteration, gamma_h: float, levels: list[Level], steps: list[int], settings: Settings
) -> None:
    """Turn `fine.y` into y_bar, by m steps on the next grid, itself corrected from below."""
    level, *deeper = levels
    m, *deeper_steps = steps
    R, f_H, g_H = level.transfer.R, level.problem.f, level.problem.g

    # (5a)  x_{H,0} = R y
    x_H0 = R(fine.y)

    # (9)  v_H + grad f_H(x_{H,0}) = R grad f_h(y) + [R grad env g_h(y) - grad env g_H(x_{H,0})]
    g_h = prior_near(fine.g, fine.y, x_H0, level.transfer)
    slope = R(fine.gradient_y) + g_h.envelope_mismatch(gamma_h, g_H, settings.gamma_H)

    # (8)  F_H = f_H + <v_H, .> + g_H
    coarse = phi_H(Tilted(f_H, x_H0, slope), g_H, x_H0, settings)
    if deeper:
        v_cycle(coarse, settings.gamma_H, deeper, deeper_steps, settings)

    # (5b)  x_{H,m} = Phi_H(... Phi_H(x_{H,0}))
    for ell in range(m):
        if ell > 0:
            coarse.extrapolate()
        coarse.forward_backward()
    x_Hm = coarse.x if m > 0 else coarse.y

    # (5c)  y_bar = y + tau_bar P (x_{H,m} - x_{H,0})
    correction = Correction(fine, level, x_Hm - x_H0)
    tau_bar = settings.tau_bar
    if settings.safeguard:  # ours: halve tau_bar until F does not rise
        tau_bar = correction.safe_step(tau_bar, g_h)
    correction.apply(tau_bar)


def phi_H(f: Tilted, g: Proximable, x0: Array, settings: Settings) -> Iteration:
    """Return one of the three coarse schemes of section 2, standing at x0."""
    tau_H = settings.coarse_step / lipschitz(f)
    coarse: Iteration
    if settings.coarse == "smooth":  # Phi_{H,S}: gradient steps on (10)
        L = f.lipschitz + smoothed(g, settings.gamma_H).lipschitz
        coarse = SmoothedIteration(f, g, x0, min(tau_H, _STABLE / L), settings.gamma_H)
    elif settings.coarse == "fb":  # Phi_{H,FB}: forward-backward steps on (8)
        coarse = Iteration(f, g, x0, tau_H, a=None, measured=False)
    else:  # Phi_{H,FISTA}: the same with inertia
        coarse = Iteration(f, g, x0, tau_H, settings.a, measured=False)
    if settings.searches("coarse"):
        coarse.search_steps()
    return coarse
