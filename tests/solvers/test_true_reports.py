"""What a solver or the checker reports is true, also where L_f is far too large."""

import numpy as np
import pytest
from oracles import Poisson, scene
from scipy import optimize

import mmfista_utils as mm

PSF = mm.gaussian_psf(5, 1.2)
DARK = (scene(12) - 0.3).clip(0)
MU = 1e-4


class Ridge:
    """MU ||x||^2 / 2 beside the constraint x >= 0."""

    def value(self, x):
        return MU * np.sum(x**2) / 2 if x.min() >= 0 else np.inf

    def prox(self, x, tau):
        return x.clip(0) / (1 + tau * MU)


def with_its_gap(problem, x0):
    """Also return a function that gives the gap, by the minimum that L-BFGS-B finds."""

    def both(v):
        x = v.reshape(x0.shape)
        return problem.objective(x), (problem.f.gradient(x) + MU * x).ravel()

    limits = {"bounds": [(0, None)] * x0.size, "options": {"ftol": 1e-14}}
    best = optimize.minimize(both, x0.ravel(), jac=True, **limits).fun
    return problem, x0, lambda F: (F - best) / (problem.objective(x0) - best)


def photons(x, peak, ground, seed):
    A = mm.blur_operator(PSF, x.shape)
    light = A(peak * x).clip(0)
    z = np.random.default_rng(seed).poisson(light + ground).astype(float)
    return with_its_gap(mm.Problem(Poisson(A, z, ground), Ridge()), A(z).clip(0))


@pytest.mark.parametrize("seed", range(3))
def test_a_line_search_keeps_what_it_has_found(seed):
    problem, x0, gap = photons(np.full((9, 9), 0.26), 300, 1, seed)
    gaps = gap(mm.fista(problem, x0, line_search="fine", max_iter=1000, tol=0).objective)
    assert abs(gaps[300:]).max() < 1e-6


@pytest.mark.parametrize("seed", [1, 2, 4])
def test_steps_that_are_short_for_a_huge_constant_are_not_convergence(seed):
    problem, x0, gap = photons(DARK, 30, 0.003, seed)
    result = mm.fista(problem, x0, max_iter=1000)
    assert gap(result.objective[-1]) > 0.5 and not result.converged


def test_nor_are_steps_that_are_lost_in_rounding():
    problem, x0, _ = photons(DARK, 300, 1e-8, 0)
    assert not mm.fista(problem, x0, max_iter=50).converged


@pytest.mark.parametrize("gain", [1e-2, 1, 1e2, 1e4])
def test_the_checker_tries_the_prox_at_the_solvers_steps(gain):
    class L1:
        def value(self, x):
            return gain**2 * abs(x).sum() / 10

        def prox(self, x, tau):
            return x - x.clip(-tau * gain**2 / 10, tau * gain**2 / 10)

    class Forgetful(L1):
        def prox(self, x, tau):
            return super().prox(x, 2)

    f = mm.LeastSquares(mm.blur_operator(gain * PSF, (16, 16)), gain * scene(16))
    right, wrong = (mm.check_problem(mm.Problem(f, g), scene(16), 1) for g in (L1(), Forgetful()))
    assert right and wrong.failed == [(0, "prox")]
