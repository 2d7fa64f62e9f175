import cvxpy as cp
import numpy as np
import oracles
import pylops
import pyproximal
import pytest
from oracles import dense, noise
from scipy.sparse.linalg import aslinearoperator

import mmfista_utils as mm

SHAPE = (8, 8)
PSF = mm.gaussian_psf(3, 0.8)
KEEP = noise(*SHAPE) > -0.3
BLUR = dense(lambda x: oracles.blur(x, PSF), SHAPE)
Z = np.outer(np.arange(8) > 2, np.arange(8) > 3) + 0.05 * noise(*SHAPE)


def assert_reaches(problem, x0, optimum, strategies=("smooth", "fb", "fista")):
    for options in [{"p": 0}, *({"coarse": coarse} for coarse in strategies)]:
        result = mm.mmfista(problem, x0, levels=3, max_iter=1500, tol=1e-8, **options)
        assert problem.objective(result.x) == pytest.approx(optimum, rel=1e-5)
        assert result.objective[-1] == pytest.approx(problem.objective(result.x))


@pytest.mark.parametrize("prior", ["tv", "wavelet"])
@pytest.mark.parametrize("damage", ["blur", "mask", "both"])
def test_priors_and_operators_reach_cvxpys_optimum(damage, prior):
    blur, mask, M = mm.blur_operator(PSF, SHAPE), mm.Mask(KEEP), np.diag(1.0 * KEEP.ravel())
    A, matrix = {"blur": (blur, BLUR), "mask": (mask, M), "both": (mask @ blur, M @ BLUR)}[damage]
    f = mm.LeastSquares(A, A(Z))
    if prior == "tv":
        problem, best = (
            mm.Problem(f, mm.TotalVariation(0.02)),
            oracles.tv_minimum(matrix, f.z, 0.02),
        )
    else:
        problem = mm.Problem(f, mm.WaveletL1(mm.Wavelet(SHAPE), 0.02))
        best = oracles.wavelet_minimum(matrix, f.z, 0.02)
        assert mm.solve(problem, tol=1e-10).objective[-1] == pytest.approx(best)
    assert_reaches(problem, f.z, best)
    assert mm.check_problem(problem, Z, levels=3)


def test_colour_tv_reaches_cvxpys_optimum():
    z = Z[..., None] + 0.1 * noise(*SHAPE, 3)
    problem = mm.Problem(mm.LeastSquares(mm.blur_operator(PSF, SHAPE), z), mm.TotalVariation(0.02))
    assert_reaches(problem, z, oracles.tv_minimum(np.kron(BLUR, np.eye(3)), z, 0.02), ["smooth"])


@pytest.mark.parametrize("wrap", [aslinearoperator, pylops.MatrixMult])
@pytest.mark.parametrize("rows", [64, 45])
def test_foreign_operators_and_priors(wrap, rows):
    A = mm.as_operator(wrap(BLUR[:rows]), SHAPE)
    assert 1 <= A.norm_squared / np.linalg.norm(BLUR[:rows], 2) ** 2 <= 1.011
    f, x = mm.LeastSquares(A, A(Z)), cp.Variable(64)
    misfit = cp.sum_squares(BLUR[:rows] @ x - f.z.ravel()) / 2
    cases = [
        (mm.as_prior(pyproximal.L1(0.02)), 0.02 * cp.norm1(x), []),
        (
            mm.as_prior(pyproximal.L1(0.02), lambda _, w: pyproximal.L1(0.02 * w)),
            0.02 * cp.norm1(x),
            [],
        ),
        (mm.as_prior(pyproximal.Box(0, 0.8)), 0, [x >= 0, x <= 0.8]),
    ]
    for g, prior, constraints in cases:
        best = cp.Problem(cp.Minimize(misfit + prior), constraints).solve(cp.CLARABEL)
        assert_reaches(mm.Problem(f, g), Z, best, ["fista"])


class Huber:
    lipschitz = 1.0

    def __init__(self, z):
        self.z = z

    def value(self, x):
        r = np.abs(x - self.z)
        return np.where(r < 0.1, r**2 / 2, 0.1 * r - 0.005).sum()

    def gradient(self, x):
        return np.clip(x - self.z, -0.1, 0.1)

    def coarsen(self, transfer):
        return Huber(transfer.R(self.z))


@pytest.mark.parametrize("line_search", ["none", "both"])
def test_a_users_non_quadratic_term(line_search):
    problem, x = mm.Problem(Huber(Z), mm.WaveletL1(mm.Wavelet(SHAPE), 0.03)), cp.Variable(64)
    prior = 0.03 * cp.norm1(dense(oracles.wavelet, SHAPE) @ x)
    best = cp.Problem(cp.Minimize(cp.sum(cp.huber(x - Z.ravel(), 0.1)) / 2 + prior)).solve(
        cp.CLARABEL
    )
    result = mm.mmfista(problem, Z, levels=3, tol=1e-9, max_iter=3000, line_search=line_search)
    assert result.objective[-1] == pytest.approx(best, rel=1e-6)
    assert mm.check_problem(problem, Z + 0.1 * noise(*SHAPE, seed=5))


@pytest.mark.parametrize(
    "part, name, mistake, finding",
    [
        ("A", "adjoint", lambda right: lambda y: np.roll(right(y), 1, 0), (0, "adjoint")),
        ("f", "gradient", lambda right: lambda x: 0.9 * right(x), (0, "gradient")),
        ("f", "gradient", lambda right: lambda x: np.tanh(right(x)), (0, "quadratic")),
        ("A", "norm_squared", lambda right: right / 2, (0, "lipschitz")),
        ("g", "prox", lambda right: lambda x, tau: right(x, 1.0), (0, "prox")),
        ("g", "prox", lambda right: lambda x, tau: right(x, tau / 2), (0, "prox")),
        ("g", "prox", lambda right: lambda x, tau: x, (0, "prox")),
        ("f", "value", lambda right: lambda x: 2 * right(x), (1, "coherence")),
    ],
)
def test_checker_finds_planted_mistakes(part, name, mistake, finding):
    problem = mm.deblurring_problem(Z, PSF, 0.02)
    assert mm.check_problem(problem, Z)
    target = {"A": problem.f.A, "f": problem.f, "g": problem.g}[part]
    setattr(target, name, mistake(getattr(target, name)))
    report = mm.check_problem(problem, Z)
    assert not report and finding in report.failed and "FAILED" in repr(report)


def test_clear_errors():
    with pytest.raises(ValueError, match="cannot map"):
        mm.as_operator(aslinearoperator(BLUR), (8, 9))
    with pytest.raises(ValueError, match="no pixel"):
        mm.Mask(np.zeros(SHAPE))
    problem = mm.Problem(Huber(Z), pyproximal.L1())
    with pytest.raises(TypeError, match="L1 has no coarsen"):
        mm.mmfista(problem, Z, levels=2)


@pytest.mark.parametrize(
    "constraint",
    [pyproximal.EuclideanBall(0, 3.0), pyproximal.L1Ball(256, 30.0), pyproximal.Simplex(256, 30.0)],
    ids=["ball", "l1 ball", "simplex"],
)
def test_a_constraint_accepts_its_own_projections_and_no_more(tiny, constraint):
    problem = mm.Problem(tiny.problem.f, mm.as_prior(constraint))
    result = mm.mmfista(problem, tiny.z, levels=3, max_iter=50, tol=0)
    assert np.isfinite(result.objective[1:]).all() and np.isfinite(problem.objective(result.x))
    assert problem.objective(1.01 * result.x) == np.inf
