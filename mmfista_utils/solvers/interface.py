"""`mmfista` and `fista` as users call them. The method itself is in algorithm1.py."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import wraps
from inspect import signature
from typing import ParamSpec, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.checks import Array, Shape, integer, number
from ..terms.problem import Problem, as_point
from .algorithm1 import algorithm_1
from .hierarchy import Level, Restriction, hierarchy
from .monitor import Callback, Monitor, Result
from .settings import Scheme, Settings
from .stopping import StepRule

_P = ParamSpec("_P")
_R = TypeVar("_R")


@dataclass(frozen=True, repr=False)
class MultilevelResult(Result):
    """A `Result` with the record of the coarse corrections.

    Attributes
    ----------
    setup_time : float
        Wall seconds spent building the hierarchy, included in `wall_time`.
    tau_bar : ndarray
        The step used for each correction; 0 if it was skipped.
    correction_norm : ndarray
        ||y_bar - y|| for each correction.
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
    m: int | Sequence[int] = 5,
    coarse: str | Scheme = "fista",
    max_iter: int = 300,
    tol: float = 1e-5,
    a: float = 4.0,
    gamma_h: float = 1.0,
    gamma_H: float = 1.1,
    transfer: Restriction = "sym10",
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
    """Minimise f + g by the paper's Algorithm 1: FISTA whose first p steps start with a V-cycle.

    The loop and the V-cycle are in mmfista_utils/solvers/algorithm1.py.

    Parameters
    ----------
    problem : Problem
        The terms f and g.
    x0 : array_like
        The starting point; the paper's is `wiener_start(z)`.
    levels : int
        The number of grids, the finest included.
    p : int
        The number of V-cycles.
    m : int or sequence of int
        The number of steps on each coarse grid, or one number for each of the `levels - 1`
        coarse grids, largest first. A grid with 0 only passes corrections on.
    coarse : {"smooth", "fb", "fista"} or callable
        The coarse scheme Phi_H. Your own is called on each coarse grid as
        `coarse(f_H, g_H, x0, m)`, and returns x_{H,m}. f_H has `value`, `gradient` and
        `lipschitz`, and includes <v_H, .>; g_H has `value` and `prox`; x0 is already corrected
        from the grid below. It chooses its own step, whatever `coarse_step` and `line_search` say.
    max_iter : int
        The most iterations.
    tol : float
        The paper's rule, with a relative epsilon: stop once ||x_{k+1} - x_k|| has been at most
        tol ||x_{k+1} - mean(x_{k+1})|| ten times in a row, and the last step was the shortest.
        With 0, exactly `max_iter` iterations run.
    a : float
        The inertia is alpha_k = (k - 1) / (k + a), with a > 2.
    gamma_h, gamma_H : float
        The Moreau parameters of the finest grid and of the others.
    transfer, eta : str or callable, float
        R is the low-pass half of this wavelet, or the `Operator` that `transfer(shape)` returns
        for each grid, and P = eta R^T. See `hierarchy`.
    tau_bar : float
        The step of a correction.
    safeguard : bool
        Halve tau_bar until the correction does not raise F.
    lam_ratio : float
        lambda_H / lambda_h.
    step, coarse_step : float
        tau as a multiple of 1 / L_f, on the finest grid and on the others.
    line_search : {"none", "fine", "coarse", "both"}
        The grids that backtrack from four times that step.
    callback : callable, optional
        Called as `callback(k, x_k, F(x_k))` for k >= 1; a true value stops the run.
    progress : bool, optional
        Show a bar; by default only for long runs on a terminal or in Jupyter.

    Returns
    -------
    Result
        With three more fields: `setup_time`, the seconds spent on the hierarchy, and for each
        correction its `tau_bar` (0 if it was skipped) and its `correction_norm`.

    Raises
    ------
    DivergenceError
        If F blows up or ends above its starting value.

    References
    ----------
    G. Lauga, E. Riccietti, N. Pustelnik and P. Gonçalves, "Multilevel FISTA for Image
    Restoration".

    Examples
    --------
    >>> from mmfista_utils.experiments import photograph
    >>> psf = mm.gaussian_psf(40, 7.3)
    >>> z = mm.degrade(photograph(256), psf, noise=0.01)
    >>> problem = mm.deblurring_problem(z, psf, lam=1.7e-4)
    >>> mm.mmfista(problem, mm.wiener_start(z), max_iter=2).objective.round(1)
    array([17.2,  4. ,  3.7])
    """
    x0 = as_point(problem, "x0", x0)
    max_iter = integer("max_iter", max_iter)
    tol = number("tol", tol)
    settings = Settings(
        levels=levels,
        p=p,
        m=m,
        coarse=coarse,
        a=a,
        gamma_h=gamma_h,
        gamma_H=gamma_H,
        transfer=transfer,
        eta=eta,
        tau_bar=tau_bar,
        safeguard=safeguard,
        lam_ratio=lam_ratio,
        step=step,
        coarse_step=coarse_step,
        line_search=line_search,
    )

    converged = False
    rule = StepRule(tol)
    with Monitor(max_iter, callback, progress) as monitor:
        ladder = coarse_levels(problem, x0.shape, settings)
        setup_time, _ = monitor.stopwatch.read()
        for k, state in enumerate(algorithm_1(problem, x0, ladder, settings)):
            converged = k > 0 and rule.is_met(state)
            stopped = monitor.record(state.x, state.objective)
            if stopped or converged or k == max_iter:
                break

    objective, wall_time, cpu_time = monitor.history()
    return MultilevelResult(
        x=monitor.x.copy() if monitor.x is x0 else monitor.x,
        converged=converged,
        interrupted=monitor.interrupted,
        objective=objective,
        wall_time=wall_time,
        cpu_time=cpu_time,
        setup_time=setup_time,
        tau_bar=np.array(state.tau_bars),
        correction_norm=np.array(state.correction_norms),
    )


DEFAULTS = {
    field.name: signature(mmfista).parameters[field.name].default for field in fields(Settings)
}


def coarse_levels(problem: Problem, shape: Shape, settings: Settings) -> list[Level]:
    """Return the hierarchy that these settings use, which is empty for FISTA."""
    if settings.p == 0:
        return []
    return hierarchy(
        problem,
        shape,
        settings.levels,
        transfer=settings.transfer,
        eta=settings.eta,
        lam_ratio=settings.lam_ratio,
    )


def _ignoring_multilevel_options(solver: Callable[_P, _R]) -> Callable[_P, _R]:
    """Let `solver` take, and drop, the options that only matter to V-cycles.

    One dictionary of options can then serve both solvers, and the signature stays short.
    """
    unused = {field.name for field in fields(Settings)} - {"p", *signature(solver).parameters}

    @wraps(solver)
    def tolerant(*arguments: _P.args, **options: _P.kwargs) -> _R:
        for name in unused:
            options.pop(name, None)
        return solver(*arguments, **options)

    return tolerant


@_ignoring_multilevel_options
def fista(
    problem: Problem,
    x0: ArrayLike,
    *,
    max_iter: int = 300,
    tol: float = 1e-5,
    a: float = 4.0,
    step: float = 0.99,
    line_search: str = "none",
    callback: Callback | None = None,
    progress: bool | None = None,
) -> MultilevelResult:
    """Minimise f + g by FISTA, equations (3) and (4) of the paper. It is `mmfista` with p = 0.

    Parameters
    ----------
    problem : Problem
        The terms f and g.
    x0 : array_like
        The starting point.
    max_iter : int
        The most iterations.
    tol : float
        As in `mmfista`. With 0, exactly `max_iter` iterations run.
    a : float
        The inertia is alpha_k = (k - 1) / (k + a), with a > 2.
    step : float
        tau as a multiple of 1 / L_f.
    line_search : {"none", "fine"}
        With "fine", backtrack from four times that step.
    callback : callable, optional
        Called as `callback(k, x_k, F(x_k))` for k >= 1; a true value stops the run.
    progress : bool, optional
        Show a bar; by default only for long runs on a terminal or in Jupyter.

    Returns
    -------
    Result
        The last iterate `x`, and F and the time at every iterate.

    Raises
    ------
    DivergenceError
        If F blows up or ends above its starting value.

    Notes
    -----
    The multilevel options of `mmfista`, apart from `p`, are accepted and have no effect.

    Examples
    --------
    >>> from mmfista_utils.experiments import Experiment
    >>> case = Experiment(size=256).build()
    >>> mm.fista(case.problem, case.x0, max_iter=2).objective.round(1)
    array([17.2,  9.6,  7.4])
    """
    return mmfista(
        problem,
        x0,
        p=0,
        max_iter=max_iter,
        tol=tol,
        a=a,
        step=step,
        line_search=line_search,
        callback=callback,
        progress=progress,
    )
