"""The paper's algorithms: FISTA and MMFISTA."""

from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array, choice, integer, number
from ._functions import Differentiable, Proximable, smoothed
from ._hierarchy import CoarseModel, Level, Sum, hierarchy
from ._iteration import Iteration, Zero
from ._monitor import Callback, Monitor, Result
from ._problem import Problem, as_point

STRATEGIES = ("smooth", "fb", "fista")


@dataclass(frozen=True, repr=False)
class MultilevelResult(Result):
    """A `Result` with the record of the coarse corrections.

    Attributes
    ----------
    setup_time : wall seconds spent building the hierarchy, included in `wall_time`.
    tau_bar : the step used for each correction; 0 if it was skipped.
    correction_norm : ||y_bar - y|| for each correction.
    """

    setup_time: float
    tau_bar: Array
    correction_norm: Array


def mmfista(
    problem: Problem,
    x0: ArrayLike,
    *,
    levels: int = 5,
    p: int = 2,
    m: int = 5,
    coarse: str = "fista",
    max_iter: int = 300,
    tol: float = 1e-5,
    a: float = 4.0,
    gamma_h: float = 1.0,
    gamma_H: float = 1.1,
    transfer: str = "sym10",
    eta: float = 1.0,
    tau_bar: float = 1.0,
    safeguard: bool = True,
    lam_ratio: float = 0.25,
    step: float = 0.99,
    coarse_step: float = 0.99,
    line_search: str = "none",
    callback: Callback | None = None,
    progress: bool | None = None,
) -> MultilevelResult:
    """Minimise f + g by Algorithm 1: FISTA whose first p steps start with a V-cycle.

    Parameters
    ----------
    levels, p, m : grids (the finest included), V-cycles, and steps on each coarse grid.
    coarse : the coarse scheme Phi_H: "smooth", "fb" or "fista".
    max_iter, tol : stop once ||x_{k+1} - x_k|| <= tol ||x_{k+1}||, the paper's rule with a
        relative epsilon; `tol=0` runs exactly `max_iter` iterations.
    a : the inertia is alpha_k = (k - 1) / (k + a), with a > 2.
    gamma_h, gamma_H : the Moreau parameters of the finest grid and of the others.
    transfer, eta : R is the low-pass half of this wavelet, and P = eta R^T.
    tau_bar, safeguard : a correction's step, halved until F does not rise if safeguarded.
    lam_ratio : lambda_H / lambda_h.
    step, coarse_step : tau as a multiple of 1 / L_f.
    line_search : backtrack from four times that step on "none", "fine", "coarse" or "both".
    callback : called as `callback(k, x_k, F(x_k))` for k >= 1; a true value stops the run.
    progress : show a bar; by default only for long runs on a terminal.

    Raises
    ------
    DivergenceError
        If F blows up or ends above its starting value.
    """
    x0 = as_point(problem, "x0", x0)
    p, max_iter, tol = integer("p", p), integer("max_iter", max_iter), number("tol", tol)
    gamma_h, step = number("gamma_h", gamma_h, above=0), number("step", step, above=0)
    search = choice("line_search", line_search, ("none", "fine", "coarse", "both"))
    cycle = _VCycle(
        choice("coarse strategy", coarse, STRATEGIES),
        integer("m", m, 1),
        number("a", a, above=2),
        number("gamma_H", gamma_H, above=0),
        number("tau_bar", tau_bar, above=0),
        safeguard,
        number("coarse_step", coarse_step, above=0),
        search in ("coarse", "both"),
    )
    f, g, converged, corrections = problem.f, problem.g, False, []

    with Monitor(max_iter, callback, progress) as monitor:
        started = perf_counter()
        levels = levels if p else min(integer("levels", levels, 1), 1)
        ladder = hierarchy(
            problem, x0.shape, levels, transfer=transfer, eta=eta, lam_ratio=lam_ratio
        )
        setup_time = perf_counter() - started
        state = _start(f, g, x0, step / _lipschitz(f), cycle.a, search in ("fine", "both"))
        monitor.record(state.x, lambda: state.objective)
        for k in range(max_iter):
            if k < p and ladder:
                gradient = state.gradient_y + smoothed(g, gamma_h).gradient(state.y)
                corrections.append(cycle.correct(state, gradient, ladder))
                del gradient
            state.step()
            converged = bool(tol > 0 and state.movement <= tol * state.size)
            if monitor.record(state.x, lambda: state.objective) or converged:
                break

    history, taken = monitor.history(), np.reshape(corrections, (-1, 2)).T
    x = monitor.x.copy() if monitor.x is x0 else monitor.x
    return MultilevelResult(x, converged, monitor.interrupted, *history, setup_time, *taken)


def fista(problem: Problem, x0: ArrayLike, **options: Any) -> MultilevelResult:
    """Minimise f + g by FISTA, which is `mmfista` with p = 0.

    The options that apply are max_iter, tol, a, step, line_search, callback and progress.
    """
    return mmfista(problem, x0, p=0, **options)


@dataclass(frozen=True)
class _VCycle:
    strategy: str
    m: int
    a: float
    gamma: float
    tau_bar: float
    safeguard: bool
    step: float
    line_search: bool

    def correct(
        self, state: Iteration, gradient: Array, ladder: list[Level]
    ) -> tuple[float, float]:
        """Move state.y by m steps on ladder[0]; return the tau_bar used and the distance moved.

        `gradient` is that of the smoothed objective at state.y.
        """
        model = CoarseModel(ladder[0], state.y, gradient, self.gamma)
        below = self._phi(model)
        if ladder[1:]:
            self.correct(below, model.gradient0, ladder[1:])
        for _ in range(self.m):
            below.step()
        change, transfer = below.x - model.x0, ladder[0].transfer
        tau_bar = state.correct(transfer.P(change), self.tau_bar, self.safeguard)
        return tau_bar, tau_bar and tau_bar * transfer.eta * float(np.square(change).sum()) ** 0.5

    def _phi(self, model: CoarseModel) -> Iteration:
        tau = self.step / _lipschitz(model)
        if self.strategy == "smooth":
            F = Sum(model, model.envelope)
            return _start(F, Zero(), model.x0, min(tau, 1.98 / F.lipschitz), None, self.line_search)
        a = self.a if self.strategy == "fista" else None
        return _start(model, model.g, model.x0, tau, a, self.line_search)


def _lipschitz(f: Differentiable) -> float:
    return number("the Lipschitz constant", f.lipschitz, above=0)


def _start(
    f: Differentiable, g: Proximable, x0: Array, tau: float, a: float | None, line_search: bool
) -> Iteration:
    if line_search:
        return Iteration(f, g, x0, 4 * tau, a, safe_tau=min(tau, 0.99 / f.lipschitz))
    return Iteration(f, g, x0, tau, a)
