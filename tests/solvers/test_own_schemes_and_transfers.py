"""A coarse scheme or a transfer of one's own gives the iterates of the built-in one."""

import numpy as np
import oracles
import pyproximal
import pytest
import pywt
from numpy.testing import assert_allclose
from oracles import Own, dense, noise

import mmfista_utils as mm


def forward_backward(f_H, g_H, x0, m):
    tau = 0.99 / f_H.lipschitz
    for _ in range(m):
        x0 -= tau * f_H.gradient(x0)  # in place, which must do no harm
        x0 = g_H.prox(x0, tau)
    return np.asfortranarray(x0)


def fista(f_H, g_H, x0, m):
    x = y = x0
    for k in range(m):
        x, previous = forward_backward(f_H, g_H, y.copy(), 1), x
        y = x + max(k - 1, 0) / (k + 4) * (x - previous)
    return x


def problems(small):
    z = small.z[:48, :64]
    colour = z[..., None] + 0.05 * noise(48, 64, 3)
    return {
        "grey": (mm.deblurring_problem(z, small.psf, 1e-3), z),
        "colour": (mm.deblurring_problem(colour, small.psf, 1e-3), colour),
        "disc": (mm.deblurring_problem(z, mm.disc_psf(3), 1e-3), z),
    }


@pytest.mark.parametrize("options", [{"levels": 2}, {}, {"m": [0, 3, 0, 7], "eta": 0.25}])
@pytest.mark.parametrize("kind", ["grey", "colour", "disc"])
@pytest.mark.parametrize("name, scheme", [("fb", forward_backward), ("fista", fista)])
def test_own_scheme(small, name, scheme, kind, options):
    problem, x0 = problems(small)[kind]
    ours, own = (mm.mmfista(problem, x0, coarse=c, max_iter=5, **options) for c in (name, scheme))
    assert_allclose(own.x, ours.x, atol=1e-11)
    assert np.array_equal(own.tau_bar, ours.tau_bar) and own.tau_bar.any()


def test_a_scheme_sees_the_coarse_model_of_the_paper(tiny):
    (level,) = mm.hierarchy(tiny.problem, (16, 16), 2)
    f, g = tiny.problem.f, tiny.problem.g
    gradient = f.gradient(tiny.x0) + mm.MoreauEnvelope(g, 1.0).gradient(tiny.x0)
    model, x, seen = mm.CoarseModel(level, tiny.x0, gradient), noise(8, 8), []

    def scheme(f_H, g_H, x0, m):
        seen.append((f_H.value(x), g_H.value(x), x0.sum(), m))
        return x0

    mm.mmfista(tiny.problem, tiny.x0, levels=2, p=1, m=3, coarse=scheme, max_iter=2)
    value = level.problem.f.value(x) + np.vdot(model.v, x)
    assert_allclose(seen, [(value, model.g.value(x), model.x0.sum(), 3)])


def pywavelets(shape):
    height, width = shape
    return Own(
        lambda x: pywt.dwt2(x, "sym10", "periodization")[0],
        lambda y: pywt.idwt2((y, (None,) * 3), "sym10", "periodization"),
        shape,
        (height // 2, width // 2),
    )


@pytest.mark.parametrize("eta", [1, 0.25])
@pytest.mark.parametrize("coarse", ["smooth", "fista"])
@pytest.mark.parametrize("kind", ["grey", "colour"])
def test_own_transfer(small, kind, coarse, eta):
    problem, x0 = problems(small)[kind]
    options = {"max_iter": 5, "eta": eta, "coarse": coarse}
    ours, own = (mm.mmfista(problem, x0, transfer=t, **options) for t in ("sym10", pywavelets))
    assert_allclose(own.x, ours.x, atol=1e-9)
    assert_allclose(own.correction_norm, ours.correction_norm)


def hat(n, factor):
    """Full weighting: each coarse sample is a triangular mean of the fine ones around it."""
    weights = np.maximum(factor - np.abs(np.arange(n) - np.arange(0, n, factor)[:, None]), 0)
    return weights / weights.sum(axis=1, keepdims=True)


def bilinear(shape, factor=2):
    return mm.separable_operator(*(hat(n, factor) for n in shape))


def bilinear_in_numpy(shape):
    M1, M2 = (hat(n, 2) for n in shape)
    return Own(lambda x: M1 @ x @ M2.T, lambda y: M1.T @ y @ M2, shape, (len(M1), len(M2)))


@pytest.mark.parametrize("eta", [1, 4])
@pytest.mark.parametrize("transfer", [bilinear, bilinear_in_numpy])
def test_a_bilinear_correction_equals_dense_matrices(tiny, transfer, eta):
    A = dense(lambda x: oracles.blur(x, tiny.psf), (16, 16))
    R = np.kron(hat(16, 2), hat(16, 2))
    (level,) = mm.hierarchy(tiny.problem, (16, 16), 2, transfer=transfer, eta=eta)
    A_H, z, y = eta * R @ A @ R.T, tiny.z.ravel(), tiny.x0.ravel()
    assert_allclose(dense(level.transfer.P, (8, 8)), eta * R.T)
    assert_allclose(dense(level.problem.f.A, (8, 8)), A_H, atol=1e-13)
    assert 1 <= level.problem.f.lipschitz / np.linalg.norm(A_H, 2) ** 2 < 1.02

    def prox(x, threshold):
        W = dense(oracles.wavelet, (round(x.size**0.5),) * 2)
        return W.T @ pywt.threshold(W @ x, threshold)

    x = R @ y
    own = A_H.T @ (A_H @ x - R @ z) + (x - prox(x, 1.1 * 5e-4)) / 1.1
    v = R @ (A.T @ (A @ y - z) + y - prox(y, 2e-3)) - own
    tau_H, tau = 0.99 / level.problem.f.lipschitz, 0.99 / tiny.problem.f.lipschitz
    for _ in range(5):
        x = prox(x - tau_H * (A_H.T @ (A_H @ x - R @ z) + v), tau_H * 5e-4)
    options = {"levels": 2, "coarse": "fb", "max_iter": 1, "transfer": transfer, "eta": eta}
    result = mm.mmfista(tiny.problem, tiny.x0, **options)
    change = result.tau_bar[0] * eta * R.T @ (x - R @ y)
    y_bar = y + change
    assert_allclose(result.x.ravel(), prox(y_bar - tau * A.T @ (A @ y_bar - z), tau * 2e-3))
    assert result.correction_norm[0] == pytest.approx(np.linalg.norm(change)) and change.any()


@pytest.mark.parametrize(
    "transfer, eta", [(bilinear, 4), (bilinear_in_numpy, 4), (lambda shape: bilinear(shape, 3), 9)]
)
@pytest.mark.parametrize("prior", ["wavelet", "tv", "foreign"])
@pytest.mark.parametrize("damage", ["gaussian", "disc", "mask"])
def test_other_transfers_pass_the_checks_and_help(small, damage, prior, transfer, eta):
    x = small.x[:45, :52]
    A = mm.blur_operator(mm.disc_psf(6) if damage == "disc" else small.psf, x.shape)
    if damage == "mask":
        A = mm.Mask(noise(*x.shape) > -1) @ A
    g = {
        "wavelet": mm.WaveletL1(mm.Wavelet(x.shape), 3e-4),
        "tv": mm.TotalVariation(1e-4),
        "foreign": mm.as_prior(pyproximal.L1(3e-4)),
    }[prior]
    problem, x0 = mm.Problem(mm.LeastSquares(A, A(x)), g), small.x0[:45, :52]
    options = {"levels": 3, "transfer": transfer, "eta": eta}
    assert mm.check_problem(problem, x0, **options)
    plain, corrected = (mm.mmfista(problem, x0, p=p, max_iter=2, **options) for p in (0, 2))
    assert corrected.objective[-1] < plain.objective[-1]


def test_the_checker_finds_a_wrong_prolongation(tiny):
    def careless(shape):
        return Own(lambda x: x[::2, ::2], lambda y: np.kron(y, np.ones((2, 2))), shape, (8, 8))

    assert (1, "transfer") in mm.check_problem(tiny.problem, tiny.z, transfer=careless).failed


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"coarse": lambda f, g, x, m: None}, "must be an array of floats"),
        ({"coarse": lambda f, g, x, m: x.ravel()}, "has shape"),
        ({"transfer": lambda shape: np.eye(4)}, "no Operator"),
        ({"transfer": lambda shape: bilinear((16, 16))}, "restriction's input"),
        ({"transfer": lambda shape: mm.Mask(np.ones(shape))}, "smaller"),
        ({"transfer": bilinear((16, 16))}, "not R itself"),
        ({"transfer": bilinear, "levels": 10**9}, "too many levels"),
        ({"levels": 10**9}, "too many levels"),
    ],
)
def test_clear_errors(tiny, options, cause):
    with pytest.raises(ValueError, match=cause):
        mm.mmfista(tiny.problem, tiny.x0, **options)
