import inspect
import time

import numpy as np
import oracles
import pytest
import pywt
from numpy.testing import assert_allclose
from oracles import dense

import mmfista_utils as mm
from mmfista_utils.backend.work import WORK
from mmfista_utils.experiments import Experiment, reached
from mmfista_utils.solvers.settings import Settings

STRATEGIES = ["smooth", "fb", "fista"]


@pytest.fixture(scope="module")
def optimum(tiny):
    A = dense(lambda x: oracles.blur(x, tiny.psf), (16, 16))
    return oracles.wavelet_minimum(A, tiny.z, 2e-3)


class DenseLevel:
    """Algorithm 1 with dense matrices, straight from the paper's equations."""

    def __init__(self, A, z, lam, n, L):
        self.A, self.z, self.lam, self.n, self.L, self.v = A, z, lam, n, L, 0
        self.W = dense(oracles.wavelet, (n, n))

    def prox(self, x, tau):
        return self.W.T @ pywt.threshold(self.W @ x, tau * self.lam)

    def gradient(self, x, gamma=None):
        envelope = (x - self.prox(x, gamma)) / gamma if gamma else 0
        return self.A.T @ (self.A @ x - self.z) + self.v + envelope

    def run(self, x, steps, p, levels, scheme, coarse, gamma, m=(5, 5)):
        y, tau = x, 0.99 / self.L
        for k in range(max(steps, 1)):
            if k < p and levels > 1:
                R = dense(lambda x: pywt.dwt2(x, "sym10", "periodization")[0], (self.n, self.n))
                below = DenseLevel(R @ self.A @ R.T, R @ self.z, self.lam / 4, self.n // 2, self.L)
                below.v = R @ self.gradient(y, gamma) - below.gradient(R @ y, 1.1)
                end = below.run(R @ y, m[0], 1, levels - 1, coarse, coarse, 1.1, m[1:])
                y = y + R.T @ (end - R @ y)
            if steps == 0:
                return y
            if scheme == "smooth":
                new = y - tau * self.gradient(y, gamma)
            else:
                new = self.prox(y - tau * self.gradient(y), tau)
            t, t_next = (k + 3) / 4 if k else 1, (k + 4) / 4
            x, y = new, new + (scheme == "fista") * (t - 1) / t_next * (new - x)
        return x


@pytest.mark.parametrize("p, m", [(0, 5), (1, 5), (4, 5), (3, (0, 7)), (3, (2, 0))])
@pytest.mark.parametrize("coarse", STRATEGIES)
def test_iterates_equal_a_dense_transcription_of_algorithm_1(tiny, coarse, p, m):
    A = dense(lambda x: oracles.blur(x, tiny.psf), (16, 16))
    top = DenseLevel(A, tiny.z.ravel(), 2e-3, 16, np.linalg.norm(A, 2) ** 2)
    expected = top.run(tiny.x0.ravel(), 8, p, 3, "fista", coarse, 1.0, np.broadcast_to(m, 2))
    result = mm.mmfista(
        tiny.problem, tiny.x0, levels=3, p=p, m=m, coarse=coarse, max_iter=8, tol=0, safeguard=False
    )
    assert_allclose(result.x.ravel(), expected, atol=1e-6)


def test_p_zero_is_fista(small):
    plain = mm.fista(small.problem, small.x0, max_iter=12, tol=0)
    for options in ({"p": 0}, {"levels": 1}):
        result = mm.mmfista(small.problem, small.x0, max_iter=12, tol=0, **options)
        assert np.array_equal(result.x, plain.x)


@pytest.mark.parametrize("options", [{}, {"line_search": "both"}, {"eta": 0.25}])
@pytest.mark.parametrize("coarse", STRATEGIES)
def test_every_strategy_reaches_cvxpys_optimum(tiny, optimum, coarse, options):
    result = mm.mmfista(
        tiny.problem, tiny.x0, levels=3, coarse=coarse, max_iter=5000, tol=1e-9, **options
    )
    assert result.converged
    assert tiny.problem.objective(result.x) == pytest.approx(optimum, rel=1e-7)


def test_mmfista_needs_fewer_iterations_on_the_photograph():
    *_, problem, x0 = Experiment(size=512).build()
    best = mm.solve(problem, tol=1e-6).objective[-1]

    def iterations(**options):
        F = mm.mmfista(problem, x0, max_iter=30, tol=0, **options).objective
        return np.array([reached((F - best) / (F[0] - best), percent) for percent in (5, 2)])

    plain = iterations(p=0)
    for coarse in STRATEGIES:
        assert (iterations(p=2, coarse=coarse) < plain).all()


@pytest.mark.parametrize("dtype, rtol", [(np.float64, 1e-11), (np.float32, 1e-4)])
def test_history_is_the_true_objective_and_precision_is_kept(small, dtype, rtol):
    z = small.z.astype(dtype)
    problem, x0 = mm.deblurring_problem(z, small.psf, 3e-4), mm.wiener_start(z)
    seen = [x0]
    result = mm.mmfista(problem, x0, max_iter=20, tol=0, callback=lambda k, x, F: seen.append(x))
    assert_allclose(result.objective, [small.problem.objective(x) for x in seen], rtol=rtol)
    assert result.x.dtype == dtype and not result.converged
    for clock in (result.wall_time, result.cpu_time):
        assert len(clock) == 21 and clock[0] == 0 and (np.diff(clock) >= 0).all()


def test_callbacks_are_off_the_clock(tiny, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: now[0])
    result = mm.fista(
        tiny.problem, tiny.x0, max_iter=3, callback=lambda *_: now.insert(0, now[0] + 9)
    )
    assert now[0] == 27 and not result.wall_time.any()


def test_stopping_rule_is_the_first_shortest_of_ten_small_steps(tiny):
    xs = [tiny.x0]
    result = mm.fista(tiny.problem, tiny.x0, tol=1e-3, callback=lambda k, x, F: xs.append(x))
    steps = np.linalg.norm(np.diff(xs, axis=0), axis=(1, 2))
    small = steps <= [1e-3 * np.linalg.norm(x - x.mean()) for x in xs[1:]]
    ends = range(10, len(xs))
    met = [k for k in ends if small[k - 10 : k].all() and steps[k - 10 : k].argmin() == 9]
    assert result.converged and met == [result.iterations]


def test_interrupt_keeps_the_last_iterate(tiny):
    class Impatient:
        value, calls = tiny.problem.g.value, 0

        def prox(self, x, tau):
            self.calls += 1
            if self.calls == 4:
                raise KeyboardInterrupt
            return tiny.problem.g.prox(x, tau)

    result = mm.fista(mm.Problem(tiny.problem.f, Impatient()), tiny.x0)
    assert result.interrupted and not result.converged and result.iterations == 3
    assert np.array_equal(result.x, mm.fista(tiny.problem, tiny.x0, max_iter=3).x)


def test_progress_bar_only_when_asked_or_on_a_terminal(tiny, capsys):
    mm.fista(tiny.problem, tiny.x0, max_iter=7)
    assert not capsys.readouterr().err
    mm.fista(tiny.problem, tiny.x0, max_iter=7, progress=True)
    assert "/7" in capsys.readouterr().err


def test_safeguard_repairs_the_literal_prolongation(small):
    options = {"eta": 0.25, "p": 1, "max_iter": 1}
    with pytest.raises(mm.DivergenceError):
        mm.mmfista(small.problem, small.x0, safeguard=False, **options)
    result = mm.mmfista(small.problem, small.x0, **options)
    assert 0 < result.tau_bar[0] < 1 and result.objective[1] < result.objective[0]
    with pytest.warns(UserWarning, match="discarded"):
        assert mm.mmfista(small.problem, small.x0, tau_bar=1e9, p=1, max_iter=1).tau_bar == [0]


@pytest.mark.parametrize("max_iter", [4, 3000])
def test_divergence_is_raised(small, max_iter):
    with pytest.raises(mm.DivergenceError, match="step"):
        mm.fista(small.problem, small.x0, step=3, max_iter=max_iter)


def test_inputs_are_neither_modified_nor_shared(small):
    z, psf, x0 = (v.copy() for v in (small.z, small.psf, small.x0))
    for v in (z, psf, x0):
        v.flags.writeable = False
    problem = mm.deblurring_problem(z, psf, 1e-3)
    for result in (
        mm.mmfista(problem, x0, max_iter=4),
        mm.fista(problem, x0, max_iter=0),
        mm.solve(problem, max_iter=4),
        mm.restore(z, psf),
    ):
        assert not np.shares_memory(result.x, x0) and not np.shares_memory(result.x, z)


@pytest.mark.parametrize("psf", [mm.disc_psf(4), mm.motion_psf(11, 25), mm.gaussian_psf(12, 3)])
def test_corrections_help_on_odd_shapes_with_any_psf(small, psf):
    z = mm.degrade(small.x[:101, :127], psf)
    problem = mm.deblurring_problem(z, psf, 3e-4)
    plain, multilevel = (mm.mmfista(problem, z, p=p, levels=4, max_iter=2) for p in (0, 2))
    assert multilevel.objective[-1] < plain.objective[-1]


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"a": 2}, "a must be greater than 2"),
        ({"levels": 6}, "too many levels"),
        ({"coarse": "newton"}, "unknown coarse strategy"),
        ({"transfer": "bior2.2"}, "not orthogonal"),
        ({"p": -1}, "p must"),
        ({"m": 2.5}, "m must"),
        ({"m": [5, 5]}, "one entry for each coarse grid"),
        ({"m": [0, 0, 0, 0]}, "at least one step"),
        ({"m": [1, -1, 1, 1]}, "each entry of m"),
        ({"gamma_H": 0}, "gamma_H"),
        ({"tol": np.nan}, "tol"),
        ({"line_search": True}, "line_search"),
        ({"x0": np.zeros((16, 15))}, "x0 has shape"),
        ({"x0": np.full((16, 16), np.inf)}, "x0 contains NaN or infinite"),
    ],
)
def test_bad_solver_arguments(tiny, options, cause):
    with pytest.raises(ValueError, match=cause):
        mm.mmfista(tiny.problem, **{"x0": tiny.x0, **options})


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"lam": -1}, "lam must not be negative"),
        ({"z": np.full((8, 8), np.nan)}, "z contains NaN"),
        ({"z": np.ones(8)}, "shape"),
        ({"z": np.ones((8, 8), complex)}, "real"),
        ({"wavelet": "bior4.4"}, "not orthogonal"),
        ({"wavelet": "dmey"}, "not orthogonal"),
        ({"wavelet": "nope"}, "unknown wavelet"),
        ({"psf": np.zeros((3, 3))}, "all zero"),
        ({"psf": np.ones((3, 17))}, "larger than the image"),
    ],
)
def test_bad_problem_arguments(tiny, options, cause):
    with pytest.raises(ValueError, match=cause):
        mm.deblurring_problem(**{"z": tiny.z, "psf": tiny.psf, "lam": 1e-3, **options})


def test_fista_shows_its_own_parameters_with_the_defaults_of_mmfista(tiny):
    own, multilevel = (inspect.signature(solver).parameters for solver in (mm.fista, mm.mmfista))
    assert "max_iter" in own and "levels" not in own
    assert all(own[name] == multilevel[name] for name in own.keys() - {"options"})
    assert vars(Settings()).items() <= mm.mmfista.__kwdefaults__.items()
    for name in ("p", "max_itr"):
        with pytest.raises(TypeError, match=name):
            mm.fista(tiny.problem, tiny.x0, **{name: 1})


class PlainSquares(mm.LeastSquares):
    """A subclass that overrides a method inherits no shortcut, so it takes the general route."""

    def gradient(self, x):
        return super().gradient(x)


class PlainL1(mm.WaveletL1):
    def prox(self, x, tau):
        return super().prox(x, tau)


@pytest.mark.parametrize("options", [{}, {"eta": 0.25}, {"line_search": "both"}, {"tau_bar": 9}])
@pytest.mark.parametrize("coarse", STRATEGIES)
@pytest.mark.parametrize("shape", [(64, 64), (45, 70, 3)])
def test_shortcuts_change_nothing_but_the_work(small, shape, coarse, options, monkeypatch):
    z = small.z[: shape[0], : shape[1]]
    z = z if len(shape) == 2 else z[..., None] + 0.05 * oracles.noise(*shape)
    problem = mm.deblurring_problem(z, mm.gaussian_psf(12, 3), 3e-3)

    def run():
        before = WORK.multiply_adds
        result = mm.mmfista(problem, z, p=5, coarse=coarse, max_iter=6, tol=0, **options)
        return result, WORK.multiply_adds - before

    quick, less = run()
    monkeypatch.delattr(mm.WaveletL1, "coarse_view")
    monkeypatch.delattr(mm.LeastSquares, "hessian_operator")
    plain, more = run()
    assert_allclose(quick.x, plain.x, atol=1e-9)
    assert np.array_equal(quick.tau_bar, plain.tau_bar) and less < more


def test_shortcuts_are_not_offered_where_they_would_be_wrong(tiny):
    f, g = tiny.problem.f, tiny.problem.g
    own, other = (mm.hierarchy(tiny.problem, (16, 16), 2, transfer=w)[0] for w in ("sym10", "db2"))
    x_H = own.transfer.R(tiny.z)
    assert g.coarse_view(x_H, own.transfer) and f.hessian_operator()
    assert g.coarse_view(x_H, other.transfer) is None
    assert PlainL1(g.W, g.lam).coarse_view(x_H, own.transfer) is None
    assert PlainSquares(f.A, f.z).hessian_operator() is None


@pytest.mark.parametrize("coarse", ["fb", "fista"])
def test_only_the_consistent_model_leaves_the_minimiser_alone(tiny, coarse):
    best = mm.fista(tiny.problem, tiny.x0, max_iter=5000, tol=1e-14).x

    def moved(**options):
        options |= {"levels": 3, "coarse": coarse, "max_iter": 1, "safeguard": False}
        return mm.mmfista(tiny.problem, best, m=1, **options).correction_norm[0]

    assert moved(lam_ratio=1, gamma_H=1) < 1e-9 < 1e-4 < moved()


def test_the_v_cycle_builds_the_model_that_the_notebooks_teach(tiny):
    seen = []
    mm.mmfista(tiny.problem, tiny.x0, levels=3, p=1, coarse=lambda f, g, x, m: seen.append(f) or x)
    assert [type(f) for f in seen] == [mm.CoarseModel] * 2
