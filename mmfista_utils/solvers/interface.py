"""The solvers as users call them. The methods themselves are in algorithm1.py and nested.py."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from ..backend.checks import Array
from ..backend.stopwatch import Stopwatch
from ..terms.problem import Problem, as_point
from ..terms.protocols import has_value
from .algorithm1 import algorithm_1
from .hierarchy import Restriction, hierarchy
from .monitor import Callback, Iterate, Log, MultilevelResult, NestedResult, run
from .nested import nested_iterates
from .settings import Scheme, Settings
from .stopping import StepRule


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
        Halve tau_bar until the correction does not raise F. Under a constraint, F is judged after
        the step that follows. A warning says if a correction had to be discarded.
    lam_ratio : float
        lambda_H / lambda_h.
    step, coarse_step : float
        tau as a multiple of 1 / L_f, on the finest grid and on the others.
    line_search : {"none", "fine", "coarse", "both"}
        The grids that backtrack from four times that step, or from a longer one where f bends far
        less than L_f allows.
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
    settings = Settings(
        levels=levels, p=p, m=m, coarse=coarse, a=a, gamma_h=gamma_h, gamma_H=gamma_H,
        transfer=transfer, eta=eta, tau_bar=tau_bar, safeguard=safeguard, lam_ratio=lam_ratio,
        step=step, coarse_step=coarse_step, line_search=line_search,
    )  # fmt: skip
    x0, log = as_point(problem, "x0", x0), Log()
    iterates = mmfista_iterates(problem, x0, settings, tol, log)
    return run(iterates, log, max_iter, callback, progress, has_value(problem.g))


def mmfista_iterates(
    problem: Problem, x0: Array, settings: Settings, tol: float, log: Log
) -> Iterator[Iterate]:
    """Build the hierarchy, which FISTA does not need, and yield the iterates of Algorithm 1."""
    stopwatch = Stopwatch()
    levels = hierarchy(
        problem, x0.shape, settings.levels if settings.p else 1,
        transfer=settings.transfer, eta=settings.eta, lam_ratio=settings.lam_ratio,
    )  # fmt: skip
    log.setup_time, _ = stopwatch.read()
    rule = StepRule(tol)
    for state in algorithm_1(problem, x0, levels, settings, log):
        converged = rule.is_met(state)
        yield Iterate(partial(np.asarray, state.x), state.objective, converged, rule.doubt)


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
        With "fine", search for the step as `mmfista` does.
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

    Examples
    --------
    >>> from mmfista_utils.experiments import Experiment
    >>> case = Experiment(size=256).build()
    >>> mm.fista(case.problem, case.x0, max_iter=2).objective.round(1)
    array([17.2,  9.6,  7.4])
    """
    settings = Settings(p=0, a=a, step=step, line_search=line_search)
    x0, log = as_point(problem, "x0", x0), Log()
    iterates = mmfista_iterates(problem, x0, settings, tol, log)
    return run(iterates, log, max_iter, callback, progress, has_value(problem.g))


def nested_fista(
    problem: Problem,
    x0: ArrayLike,
    *,
    levels: int = 5,
    max_iter: int = 300,
    tol: float = 1e-5,
    a: float = 4.0,
    step: float = 0.99,
    line_search: str = "none",
    callback: Callback | None = None,
    progress: bool | None = None,
) -> NestedResult:
    """Minimise f + g by FISTA on the coarsest grid that will do, moving up as needed.

    The method is in mmfista_utils/solvers/nested.py, and is not the paper's. It gains most under
    a wide blur. Where a term has no cheaper coarse version it is plain FISTA, and says why.

    Parameters
    ----------
    problem : Problem
        The terms f and g.
    x0 : array_like
        The starting point. Its fine details are dropped if the first step makes up for that.
    levels : int
        The most grids, the finest included. With 1 it is `fista`.
    max_iter : int
        The most iterations, on all grids together. A coarse one is cheaper, and may achieve less.
    tol : float
        As in `mmfista`; only steps on the finest grid count. With 0, `max_iter` iterations run.
    a, step, line_search : float, float, str
        As in `fista`, on every grid.
    callback : callable, optional
        Called as `callback(k, x_k, F(x_k))` for k >= 1; a true value stops the run. It gets the
        full-size x_k, which costs more than a coarse step does, though not on the result's clock.
    progress : bool, optional
        Show a bar; by default only for long runs on a terminal or in Jupyter.

    Returns
    -------
    Result
        As from `fista`, with the `steps` on each grid and `why_not_coarser`. `x` has the full size,
        and `objective` is F of the full-size problem. Under a blur that is not separable, the
        entries of coarse iterates are estimates, except the last one or if there is a `callback`.

    Raises
    ------
    DivergenceError
        If F blows up or ends above its starting value.

    Examples
    --------
    >>> from mmfista_utils.experiments import Experiment
    >>> case = Experiment(size=256).build()
    >>> mm.nested_fista(case.problem, case.x0, max_iter=100).objective[[0, -1]].round(1)
    array([17.2,  3.4])
    """
    settings = Settings(levels=levels, p=0, a=a, step=step, line_search=line_search)
    x0, log = as_point(problem, "x0", x0), Log()
    iterates = nested_iterates(problem, x0, settings, tol, log)
    result = run(iterates, log, max_iter, callback, progress, has_value(problem.g))
    return NestedResult(**vars(result), steps=log.steps, why_not_coarser=log.why)
