"""The line search, and the value of F that the iteration carries along."""

import numpy as np
import pytest
from oracles import Poisson, Positive, scene
from scipy.optimize import minimize

import mmfista_utils as mm

PSF = mm.gaussian_psf(9, 1.5)
A = mm.blur_operator(PSF, (32, 32))


@pytest.mark.parametrize("ground", [1e-4, 0.01, 1])
@pytest.mark.parametrize("start", ["data", "zero"])
@pytest.mark.parametrize("floor", [0, 0.4], ids=["grey", "black ground"])
def test_poisson_noise_from_the_textbooks_bound(ground, start, floor):
    light = A(200 * (scene(32) - floor).clip(0)).clip(0)
    z = np.random.default_rng(0).poisson(light + ground).astype(float)
    problem = mm.Problem(f := Poisson(A, z, ground), Positive(0.01))

    def F_and_gradient(x):
        return problem.objective(x := x.reshape(z.shape)), f.gradient(x).ravel() + 0.01

    best = minimize(F_and_gradient, z.ravel() + 1, jac=True, bounds=[(0, None)] * z.size).fun
    x0 = A(z).clip(0) if start == "data" else 0 * z
    F = mm.fista(problem, x0, line_search="fine", max_iter=400, tol=0).objective
    assert F[-1] - best < 0.02 * (problem.objective(A(z).clip(0)) - best)


@pytest.mark.parametrize("looseness", [1e2, 1e6, 1e12])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("solver", [mm.fista, mm.mmfista])
def test_a_loose_bound_on_a_quadratic_costs_little(small, solver, dtype, looseness):
    z, x0 = small.z.astype(dtype), small.x0.astype(dtype)
    problem = mm.deblurring_problem(z, small.psf, 3e-4)
    tight = solver(problem, x0, max_iter=20).objective[-1]
    problem.f.A.norm_squared = looseness
    assert solver(problem, x0, max_iter=40, line_search="both").objective[-1] < tight


def test_the_step_stays_finite_at_a_minimiser():
    problem = mm.Problem(Poisson(A, np.zeros((32, 32)), 1.0), Positive(0.0))
    problem.f.lipschitz = 1.0
    result = mm.fista(problem, np.zeros((32, 32)), line_search="fine", max_iter=200, tol=0)
    assert not result.x.any()


@pytest.mark.parametrize("solver", [mm.fista, mm.mmfista, mm.nested_fista])
@pytest.mark.parametrize("dtype, offset", [("f4", 10), ("f4", 100), ("f8", 1e6)])
@pytest.mark.filterwarnings("ignore:the safeguard")
def test_every_recorded_objective_is_true_from_a_far_start(small, solver, dtype, offset):
    z, seen = (small.z + offset).astype(dtype), []
    problem = mm.deblurring_problem(z, small.psf, 1.7e-4)
    result = solver(problem, 0 * z, max_iter=40, callback=lambda k, x, F: seen.append(x))
    exact = mm.deblurring_problem(z.astype(float), small.psf, 1.7e-4)
    assert result.objective[1:] == pytest.approx([exact.objective(x) for x in seen], rel=2e-3)


@pytest.mark.parametrize("options", [{"max_iter": 37}, {"tol": 1e-3}])
def test_the_last_objective_is_computed_afresh(tiny, options, monkeypatch):
    asked, value = [], mm.LeastSquares.value
    monkeypatch.setattr(mm.LeastSquares, "value", lambda f, x: asked.append(x) or value(f, x))
    result = mm.fista(tiny.problem, tiny.x0, **options)
    assert asked[-1] is result.x and len(asked) < result.iterations / 4
