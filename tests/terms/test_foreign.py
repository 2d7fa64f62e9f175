"""Other people's operators and terms give the right answer or a clear refusal."""

import pickle
from types import SimpleNamespace

import numpy as np
import oracles
import pylops
import pyproximal
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from oracles import Own, dense, noise, scene
from scipy import ndimage, sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import mmfista_utils as mm

SHAPE = (12, 16)
X = scene(64)[:48:4, ::4]
PSF = mm.gaussian_psf(5, 1.0)
BLUR = mm.blur_operator(PSF, SHAPE)
Z = mm.degrade(X, PSF)
SEEN = noise(*SHAPE) > -0.5
L1 = mm.WaveletL1(mm.Wavelet(SHAPE), 0.01)
SOLVERS = {
    "fista": lambda problem, x0: mm.fista(problem, x0, max_iter=120, line_search="fine"),
    "mmfista": lambda problem, x0: mm.mmfista(problem, x0, levels=3, max_iter=120),
    "nested_fista": lambda problem, x0: mm.nested_fista(problem, x0, max_iter=120),
    "solve": lambda problem, x0: mm.solve(problem, tol=1e-7),
}


def problem_of(A, z, g=L1):
    return mm.Problem(mm.LeastSquares(A, z), g)


def disguised(function, how):
    """Return the same function, with a habit that ours do not have."""
    buffers = {}

    def wrapper(x, *arguments):
        y = function(x, *arguments)
        if how == "fortran":
            return np.asfortranarray(y)
        if how == "reversed view":
            return y[::-1].copy()[::-1]
        if how == "strided view":
            return np.repeat(y, 2, axis=1)[:, ::2]
        if how == "complex":
            return y.astype(complex)
        if how == "read-only":
            y.flags.writeable = False
        if how == "spoils its input":
            x[...] = np.nan
        if how in ("in place", "reused buffer"):
            out = x if how == "in place" and x.shape == y.shape else buffers.setdefault(y.shape, y)
            out[...] = y
            return out
        return y

    return wrapper


HABITS = ["fortran", "reversed view", "strided view", "complex", "read-only", "in place"]
HABITS += ["spoils its input", "reused buffer"]


def disguised_operator(A, how):
    return Own(disguised(A, how), disguised(A.adjoint, how), A.shape_in, A.shape_out)


def disguised_term(term, how):
    own = SimpleNamespace(value=term.value)
    own.coarsen = lambda *arguments: disguised_term(term.coarsen(*arguments), how)
    if hasattr(term, "prox"):
        own.prox = disguised(term.prox, how)
    else:
        own.gradient = disguised(term.gradient, how)
        own.lipschitz, own.quadratic = term.lipschitz, True
    return own


@pytest.mark.parametrize("how", HABITS)
@pytest.mark.parametrize("part", ["A", "factor of A", "f", "g", "W"])
@settings(max_examples=3)
@given(data=st.data())
def test_a_disguise_changes_no_solvers_minimiser(part, how, data):
    rng = np.random.default_rng([data.draw(st.integers(0, 99)), HABITS.index(how)])
    A = [BLUR, mm.blur_operator(mm.motion_psf(3, 30), SHAPE), mm.Mask(1 + SEEN)][rng.integers(3)]
    z = Z if rng.random() < 0.6 else Z[..., None] + 0.1 * noise(*SHAPE, 3)
    z = z.astype([np.float32, np.float64][rng.integers(2)])
    tv = part in ("A", "factor of A", "f") and rng.random() < 0.3
    g = mm.TotalVariation(0.03, 10) if tv else mm.WaveletL1(mm.Wavelet(SHAPE), 0.03)
    plain = problem_of(A, z, g)
    identity = disguised_operator(mm.Mask(np.ones(SHAPE)), how)
    own = {
        "A": lambda: problem_of(disguised_operator(A, how), z, g),
        "factor of A": lambda: problem_of(A @ identity, z, g),
        "f": lambda: mm.Problem(disguised_term(plain.f, how), g),
        "g": lambda: mm.Problem(plain.f, disguised_term(g, how)),
        "W": lambda: problem_of(A, z, mm.WaveletL1(disguised_operator(g.W, how), 0.03)),
    }[part]()
    best = mm.solve(plain, tol=1e-9).x
    for name, solver in SOLVERS.items():
        if name == "solve" and "A" not in part:
            with pytest.raises(TypeError, match="use fista or mmfista"):
                solver(own, z)
            continue
        x0 = z.copy()
        result = solver(own, x0)
        assert np.array_equal(x0, z) and result.x.dtype == z.dtype
        assert_allclose(result.x, best, atol=0.02, err_msg=name)
        assert plain.objective(result.x) == pytest.approx(plain.objective(best), rel=1e-4), name
        assert result.objective[-1] == pytest.approx(plain.objective(result.x), rel=1e-4), name


@pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)
@pytest.mark.parametrize("view", [lambda x: x, lambda x: x[::-1]], ids=["itself", "flipped"])
def test_an_operator_may_return_a_view_of_its_input(view, solver):
    x0 = Z.copy()
    result = solver(problem_of(Own(view, view, SHAPE), view(Z)), x0)
    assert_allclose(result.x, L1.prox(Z, 1.0), atol=1e-3)
    assert np.array_equal(x0, Z)


def test_a_blur_between_two_transposes():
    def blur(x):
        return ndimage.gaussian_filter1d(x.T.copy(), 1.0, axis=1).T

    problem = problem_of(Own(blur, blur, SHAPE), Z, mm.TotalVariation(0.01))
    best = oracles.tv_minimum(dense(blur, SHAPE), Z, 0.01)
    assert mm.solve(problem, tol=1e-7).objective[-1] == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize("prior", ["wavelet", "tv"])
@pytest.mark.parametrize("declared", [(6, 8), (6, 8, 3)])
def test_operators_that_mix_channels(declared, prior):
    M = np.random.default_rng(0).random((3, 3)) + 0.5 * np.eye(3)
    B = mm.blur_operator(mm.gaussian_psf(3, 0.6), (6, 8))
    A = Own(lambda x: B(x) @ M, lambda y: B.adjoint(y @ M.T), declared)
    z = A(X[:6, :8, None] * [1, 0.5, 0.2] + [0, 1, 2]) + 0.01 * noise(6, 8, 3)
    matrix = dense(A, z.shape)
    if prior == "tv":
        g, best = mm.TotalVariation(0.02, 20), oracles.tv_minimum(matrix, z, 0.02)
    else:
        g = mm.WaveletL1(mm.Wavelet(z.shape), 0.02)
        best = oracles.wavelet_minimum(matrix, z, 0.02, dense(g.W, z.shape))
    problem = problem_of(A, z, g)
    result = mm.solve(problem)
    assert result.converged and problem.objective(result.x) == pytest.approx(best, rel=1e-3)
    rough = mm.solve(problem, max_iter=2)
    assert problem.objective(rough.x) - best <= rough.gap
    multilevel = mm.mmfista(problem, z, levels=2, max_iter=600)
    assert problem.objective(multilevel.x) == pytest.approx(best, rel=1e-3)
    assert mm.check_problem(problem, z)


def test_a_blur_through_a_volume():
    x = np.stack([scene(32, seed) for seed in range(8)], axis=-1)

    def blur(x):
        return ndimage.gaussian_filter(x, 1.0)

    z = blur(x) + 0.005 * noise(*x.shape)
    problem = problem_of(Own(blur, blur, x.shape), z, mm.WaveletL1(mm.Wavelet(x.shape), 1e-3))
    low = mm.fista(problem, z, max_iter=600, tol=0).objective[-1]
    result = mm.solve(problem)
    assert result.converged
    assert problem.objective(result.x) - low <= 7e-5 * (problem.objective(z) - low)


class Ridge:
    """Adds ||x||^2 / 4 to the prior that follows it among the bases."""

    def value(self, x):
        return super().value(x) + np.vdot(x, x) / 4

    def prox(self, x, tau):
        return super().prox(x / (1 + tau / 2), tau / (1 + tau / 2))


class RidgeWavelets(Ridge, mm.WaveletL1):
    pass


class RidgeVariation(Ridge, mm.TotalVariation):
    pass


class Robust(mm.LeastSquares):
    def value(self, x):
        return np.log(np.cosh(self.A(x) - self.z)).sum()

    def gradient(self, x):
        return self.A.adjoint(np.tanh(self.A(x) - self.z))


class Delegate:
    """Has its own value and prox, and passes every other request on to our prior."""

    def __init__(self):
        ridge = RidgeWavelets(L1.W, L1.lam)
        self.value, self.prox = ridge.value, ridge.prox

    def __getattr__(self, name):
        return getattr(L1, name)


def patched():
    g, ridge = mm.WaveletL1(L1.W, L1.lam), RidgeWavelets(L1.W, L1.lam)
    g.value, g.prox = ridge.value, ridge.prox
    return g


OVERRIDDEN = {
    "wavelets": problem_of(BLUR, Z, RidgeWavelets(L1.W, 0.01)),
    "variation": problem_of(BLUR, Z, RidgeVariation(1e-3)),
    "data term": mm.Problem(Robust(BLUR, 4 * Z), L1),
    "delegate": problem_of(BLUR, Z, Delegate()),
    "patched": problem_of(BLUR, Z, patched()),
}


@pytest.mark.parametrize("problem", OVERRIDDEN.values(), ids=OVERRIDDEN)
def test_overridden_methods_are_used_or_refused(problem):
    f, g = problem.f, problem.g
    x = y = Z
    for k in range(60):
        x, previous = g.prox(y - 0.99 / f.lipschitz * f.gradient(y), 0.99 / f.lipschitz), x
        y = x + max(k - 1, 0) / (k + 4) * (x - previous)
    result = mm.fista(problem, Z, max_iter=60, tol=0)
    assert_allclose(result.x, x, atol=1e-9)
    assert result.objective[-1] == pytest.approx(f.value(x) + g.value(x))
    for solver in (mm.mmfista, mm.nested_fista):
        multilevel = solver(problem, Z, levels=3, max_iter=60)
        assert multilevel.objective[-1] == pytest.approx(f.value(x) + g.value(x), rel=1e-3)
        assert multilevel.objective[-1] == pytest.approx(problem.objective(multilevel.x))
    with pytest.raises(TypeError, match="use fista or mmfista"):
        mm.solve(problem)
    assert mm.check_problem(problem, Z, levels=1)


def test_a_subclass_that_overrides_nothing_is_still_ours():
    class Named(mm.WaveletL1):
        def __init__(self, lam):
            super().__init__(mm.Wavelet(SHAPE), lam)

    plain = mm.solve(problem_of(BLUR, Z))
    assert np.array_equal(mm.solve(problem_of(BLUR, Z, Named(0.01))).x, plain.x)


class TripleMask(mm.Mask):
    def __call__(self, x):
        return 3 * super().__call__(x)


class DoubleWavelet(mm.Wavelet):
    def __call__(self, x):
        return 2 * super().__call__(x)

    def adjoint(self, y):
        return 2 * super().adjoint(y)


@pytest.mark.parametrize("solver", SOLVERS.values(), ids=SOLVERS)
@pytest.mark.parametrize("A", [TripleMask(1 + SEEN), DoubleWavelet(SHAPE)], ids=type)
def test_subclasses_of_our_operators_inherit_no_norm_or_product(A, solver):
    matrix = dense(A, SHAPE)
    assert 1 <= A.norm_squared / np.linalg.norm(matrix, 2) ** 2 <= 1.011
    best = oracles.wavelet_minimum(matrix, A(Z), 0.01, dense(L1.W, SHAPE))
    problem = problem_of(A, A(Z))
    assert problem.objective(solver(problem, 0 * Z).x) == pytest.approx(best, rel=1e-5)


def reusing(function):
    buffer = np.empty(X.size)
    return lambda x: np.add(function(x.reshape(SHAPE)).ravel(), 0, out=buffer)


MATRIX = dense(BLUR, SHAPE)
MATRICES = {
    "dense": MATRIX,
    "sparse array": sparse.csr_array(MATRIX),
    "sparse matrix": sparse.coo_matrix(MATRIX),
    "complex type": MATRIX.astype(complex),
    "reused buffer": LinearOperator(
        MATRIX.shape, reusing(BLUR), reusing(BLUR.adjoint), dtype=float
    ),
}


@pytest.mark.parametrize("z", [Z, np.dstack([Z, 1 - Z])], ids=["grey", "two channels"])
@pytest.mark.parametrize("matrix", MATRICES.values(), ids=MATRICES)
def test_matrices_as_operators(matrix, z):
    plain, own = problem_of(BLUR, z), problem_of(mm.as_operator(matrix, SHAPE), z)
    low = mm.solve(plain, tol=1e-9).objective[-1]
    for solver in SOLVERS.values():
        assert plain.objective(solver(own, z).x) == pytest.approx(low, rel=1e-4)


def test_a_signal_with_a_prior_and_a_transfer_of_its_own():
    z = X[0]
    A = mm.as_operator(np.eye(16), z.shape)
    problem = problem_of(A, z, mm.as_prior(pyproximal.L1(0.3)))

    def pairs(shape):
        return mm.as_operator(np.kron(np.eye(shape[0] // 2), [0.5, 0.5]), shape)

    result = mm.mmfista(problem, z, levels=3, transfer=pairs, eta=2)
    assert_allclose(result.x, np.maximum(z - 0.3, 0), atol=1e-5)


def truncating(y):
    return y.astype(int)


SIGNAL = mm.LeastSquares(mm.as_operator(aslinearoperator(np.eye(16)), (16,)), X[0])
FOURIER = mm.as_operator(pylops.signalprocessing.FFT2D(SHAPE), SHAPE)
REFUSED = {
    "must be an array of floats": lambda: mm.solve(problem_of(Own(np.copy, truncating, SHAPE), Z)),
    "is complex": lambda: mm.solve(problem_of(FOURIER, Z)),
    "Own is complex": lambda: mm.fista(problem_of(Own(np.fft.fft2, np.fft.fft2, SHAPE), Z), Z),
    "has shape": lambda: mm.fista(problem_of(Own(np.transpose, np.transpose, SHAPE), Z), Z),
    "as_operator": lambda: mm.LeastSquares(MATRIX, Z),
    "as_prior": lambda: mm.fista(problem_of(BLUR, Z, pyproximal.L1()), Z),
    "variation needs an image": lambda: mm.fista(mm.Problem(SIGNAL, mm.TotalVariation(1)), X[0]),
    "solve needs an image": lambda: mm.solve(mm.Problem(SIGNAL, mm.TotalVariation(1))),
    "wavelets need an image": lambda: mm.Wavelet((16,)),
    "orthogonal": lambda: mm.WaveletL1(DoubleWavelet(SHAPE), 1.0),
    "real numbers": lambda: mm.separable_operator(1j * np.eye(2), np.eye(2)),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_refusals_name_their_cause(cause):
    with pytest.raises(ValueError, match=cause):
        REFUSED[cause]()


def test_a_mask_keeps_its_own_weights():
    weights = SEEN.astype(float)
    A = mm.Mask(weights)
    weights *= 3
    assert A(np.ones(SHAPE)).max() == A.norm_squared == 1


def test_foreign_parts_stay_reachable_and_survive_pickling():
    A, g = TripleMask(SEEN), RidgeWavelets(L1.W, 0.01)
    problem = problem_of(A @ mm.as_operator(MATRIX, SHAPE), Z, g)
    assert problem_of(A, Z).f.A is A and problem.g is g
    value = problem.objective(Z)
    assert pickle.loads(pickle.dumps(problem)).objective(Z) == value
    envelope = mm.MoreauEnvelope(g, 1.0)
    assert pickle.loads(pickle.dumps(envelope)).value(Z) == envelope.value(Z)
