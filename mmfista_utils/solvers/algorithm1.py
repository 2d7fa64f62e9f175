"""Algorithm 1 of the paper, MMFISTA. Numbers in brackets are the paper's equations.

The arguments are checked before it (settings.py), and the arithmetic is fused below it
(iteration.py). R and P are the paper's I_h^H and I_H^h.
"""

import itertools
from collections.abc import Iterator

from ..kernels.checks import Array
from ..terms.moreau import smoothed
from ..terms.problem import Problem
from ..terms.protocols import lipschitz
from .hierarchy import CoarseModel, Level, Sum
from .iteration import Iteration, Zero, start
from .settings import Settings

_STABLE = 1.98  # gradient steps descend while tau < 2 / L


def algorithm_1(
    problem: Problem, x0: Array, levels: list[Level], settings: Settings
) -> Iterator[Iteration]:
    """Yield the state at x_0, x_1, ... for as long as the caller asks. With p = 0 it is FISTA."""
    f, g = problem.f, problem.g
    tau_h = settings.step / lipschitz(f)
    fine = start(f, g, x0, tau_h, settings.a, settings.searches("fine"))  # y_0 = x_0
    yield fine
    for k in itertools.count():
        if k < settings.p and levels:
            v_cycle(
                fine,
                fine.gradient_y + smoothed(g, settings.gamma_h).gradient(fine.y),
                levels,
                settings,
            )
        fine.forward_backward()  # (5d)  x_{k+1} = prox_{tau g}(y_bar - tau grad f(y_bar))
        fine.extrapolate()  # (5e)  y_{k+1} = x_{k+1} + alpha_k (x_{k+1} - x_k)
        yield fine


def v_cycle(fine: Iteration, gradient: Array, levels: list[Level], settings: Settings) -> None:
    """Turn y into y_bar, given the gradient of the smoothed objective at y."""
    level, *deeper = levels
    model = CoarseModel(level, fine.y, gradient, settings.gamma_H)  # (5a), (8), (9)
    coarse = phi_H(model, settings)
    if deeper:
        v_cycle(coarse, model.gradient0, deeper, settings)
    for _ in range(settings.m):  # (5b)  x_{H,m} = Phi_H(... Phi_H(x_{H,0}))
        coarse.forward_backward()
        coarse.extrapolate()
    # (5c)  y_bar = y + tau_bar P (x_{H,m} - x_{H,0})
    fine.move_y(level.transfer, coarse.x - model.x0, settings.tau_bar, settings.safeguard)


def phi_H(model: CoarseModel, settings: Settings) -> Iteration:
    """Return one of the three coarse schemes of section 2, standing at x_{H,0}."""
    tau_H = settings.coarse_step / lipschitz(model)
    search = settings.searches("coarse")
    if settings.coarse == "smooth":  # Phi_{H,S}: gradient steps on (10)
        F_H = Sum(model, model.envelope)
        return start(F_H, Zero(), model.x0, min(tau_H, _STABLE / F_H.lipschitz), None, search)
    if settings.coarse == "fb":  # Phi_{H,FB}: forward-backward steps on (8)
        return start(model, model.g, model.x0, tau_H, None, search)
    return start(model, model.g, model.x0, tau_H, settings.a, search)  # Phi_{H,FISTA}
