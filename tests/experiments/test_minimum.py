"""F* is right or in doubt, and costs about ten races at most."""

import time

import numpy as np
import pytest
from oracles import scene

import mmfista_utils as mm
from mmfista_utils.experiments import race

pytestmark = pytest.mark.filterwarnings("ignore:F. is known")
X, PSF = scene(32), mm.gaussian_psf(9, 2.0)


class Quadratic:
    """Each coordinate starts with its share of the gap, and bends by its weight. F* = 0."""

    lipschitz = 1.0

    def __init__(self, weights, shares):
        self.weights = np.array([weights], float)
        self.target = np.sqrt(2 * np.array([shares]) / self.weights)

    def value(self, x):
        return np.sum(self.weights * (x - self.target) ** 2) / 2

    def gradient(self, x):
        return self.weights * (x - self.target)


class Nothing:
    def value(self, x):
        return 0.0

    def prox(self, x, tau):
        return x


def iterations(problem, x0, percent, **options):
    return race(problem, x0, {}, [percent], **{"repeats": 1, **options}).rows()[0]["iterations"]


@pytest.mark.parametrize(
    "weights", [(1, 1e-5), (1, 1e-8), (1, 1e-13), (1, 0.3, 1e-9), (1, 0.05, 1e-9)]
)
def test_a_plateau_does_not_pass_for_the_minimum(weights):
    """A hundredth of the gap goes very slowly, so a gap of 0.5 % is far away."""
    shares = [*[0.99 / (len(weights) - 1)] * (len(weights) - 1), 0.01]
    problem, x0 = mm.Problem(Quadratic(weights, shares), Nothing()), np.zeros((1, len(weights)))
    assert iterations(problem, x0, 0.5) is None


def test_a_problem_that_is_solved_to_rounding_has_figures():
    problem, x0 = mm.Problem(Quadratic([1, 0.1], [1, 1]), Nothing()), np.zeros((1, 2))
    assert iterations(problem, x0, 1e-6) == iterations(problem, x0, 1e-6, F_star=0.0) > 10


def test_a_longer_race_pays_for_a_longer_search():
    weights = np.geomspace(1, 1e-4, 40)
    problem, x0 = mm.Problem(Quadratic(weights, weights**0.3), Nothing()), np.zeros((1, 40))
    assert iterations(problem, x0, 10) is None
    assert iterations(problem, x0, 10, repeats=5) == iterations(problem, x0, 10, F_star=0.0)


def test_a_prox_that_is_cut_short_does_not_set_the_minimum():
    seen = np.random.default_rng(0).random(X.shape) < 0.3
    f = mm.LeastSquares(mm.Mask(seen), seen * X)
    result = race(mm.Problem(f, mm.TotalVariation(0.1, 1)), f.z, {}, 1, repeats=1, max_iter=50)
    best = mm.solve(mm.Problem(f, mm.TotalVariation(0.1)), tol=1e-6).objective[-1]
    assert abs(result.F_star - best) < 1e-3 * (result.F0 - best)


class Fourier(mm.Operator):
    """A third of the frequencies, as real and imaginary parts."""

    kept = np.random.default_rng(0).random(X.shape) < 1 / 3
    shape_in, shape_out, norm_squared, calls = X.shape, (2 * kept.sum(),), 1.0, []

    def __call__(self, x):
        self.calls.append(1)
        return np.fft.fft2(x, norm="ortho")[self.kept].view(float)

    def adjoint(self, y):
        self.calls.append(1)
        spectrum = np.zeros(X.shape, complex)
        spectrum[self.kept] = y.view(complex)
        return np.fft.ifft2(spectrum, norm="ortho").real


@pytest.fixture
def mri():
    Fourier.calls.clear()
    f = mm.LeastSquares(Fourier(), Fourier()(X))
    return mm.Problem(f, mm.WaveletL1(mm.Wavelet(X.shape), 1e-3)), Fourier().adjoint(f.z)


@pytest.mark.parametrize("percent", [0.1, 0.01])
def test_the_search_costs_about_ten_races(mri, percent):
    k = iterations(*mri, percent)
    assert len(Fourier.calls) - 2 * k < 12 * 2 * k
    assert k == pytest.approx(
        iterations(*mri, percent, F_star=mm.fista(*mri, max_iter=20 * k, tol=0).objective.min()),
        rel=0.05,
    )


def test_the_search_obeys_max_time(mri, monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: len(Fourier.calls))  # a second for each call
    result = race(*mri, {}, 1, repeats=1, max_time=30, max_iter=10)
    assert len(Fourier.calls) < 30 + 2 * 10 + 20 and "in doubt" in repr(result)


@pytest.mark.parametrize("offset", [100, 1000])
@pytest.mark.parametrize("by_solve", [True, False])
def test_gaps_are_right_for_float32_on_an_offset(offset, by_solve):
    z = (mm.degrade(X, PSF) + offset).astype("f4")
    g = mm.WaveletL1(mm.Wavelet(X.shape), 1e-3) if by_solve else Nothing()
    single, double = (
        mm.Problem(mm.LeastSquares(mm.blur_operator(PSF, X.shape), u), g)
        for u in (z, z.astype(float))
    )
    result = race(single, z, {}, 2, repeats=1)
    gaps = result.histories["FISTA"]["gap"]
    x = mm.fista(single, z, max_iter=len(gaps) - 1, tol=0).x
    F0, F = (double.objective(u.astype(float)) for u in (z, x))
    F_star = mm.solve(double, tol=1e-6).objective[-1] if by_solve else result.F_star
    assert gaps[0] == 1 and gaps[-1] == pytest.approx((F - F_star) / (F0 - F_star), abs=5e-4)
