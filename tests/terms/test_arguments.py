"""Every public term and operator checks the shape and the type of what it is given."""

import numpy as np
import pyproximal
import pytest
from numpy.testing import assert_allclose
from oracles import Own, noise

import mmfista_utils as mm

SHAPE = (8, 8)
Z = noise(*SHAPE)
BYTES = np.random.default_rng(0).integers(0, 256, SHAPE, np.uint8)
W = mm.Wavelet(SHAPE)
OPERATORS = {
    "gaussian": mm.blur_operator(mm.gaussian_psf(3, 1), SHAPE),
    "disc": mm.blur_operator(mm.disc_psf(1.5), SHAPE),
    "mask": mm.Mask(Z > 0),
    "wavelet": W,
    "separable": mm.separable_operator(Z, Z),
    "matrix": mm.as_operator(noise(64, 64), SHAPE),
    "product": mm.Mask(Z > 0) @ Own(np.flipud, np.flipud, SHAPE),
}
F = mm.LeastSquares(OPERATORS["gaussian"], Z)
L1, TV, FOREIGN = mm.WaveletL1(W, 0.1), mm.TotalVariation(0.1), mm.as_prior(pyproximal.L1(0.1))


def coarse(g):
    (level,) = mm.hierarchy(
        mm.Problem(mm.LeastSquares(mm.Mask(np.eye(16)), np.eye(16)), g), (16, 16), 2
    )
    return level


SMOOTH = {
    "least squares": F,
    "own operator": mm.LeastSquares(Own(np.flipud, np.flipud, SHAPE), Z),
    "envelope": mm.MoreauEnvelope(L1, 1.0),
    "coarse f": coarse(TV).problem.f,
    "coarse model": mm.CoarseModel(coarse(TV), np.eye(16), np.eye(16)),
}
WITH_A_SHAPE = {
    f"{name}.{m}": getattr(A, m)
    for name, A in OPERATORS.items()
    for m in ("__call__", "adjoint", "gram")
}
WITH_A_SHAPE |= {
    f"{name}.{m}": getattr(f, m) for name, f in SMOOTH.items() for m in ("value", "gradient")
}
OF_ANY_SIZE = {"huber": TV.envelope(1).value, "huber.gradient": TV.envelope(1).gradient}
for doors, name, g in [
    (WITH_A_SHAPE, "l1", L1),
    (WITH_A_SHAPE, "lifted", coarse(FOREIGN).problem.g),
    (OF_ANY_SIZE, "tv", TV),
    (OF_ANY_SIZE, "as_prior", FOREIGN),
]:
    doors |= {f"{name}.value": g.value, f"{name}.prox": lambda x, g=g: g.prox(x, 1.0)}


@pytest.mark.parametrize("name", WITH_A_SHAPE | OF_ANY_SIZE)
def test_integers_are_scaled_and_complex_numbers_refused(name):
    method = (WITH_A_SHAPE | OF_ANY_SIZE)[name]
    for given in BYTES, (BYTES / 255).tolist(), (BYTES / 255).astype(">f8"):
        assert_allclose(method(given), method(BYTES / 255), atol=1e-12)
    with pytest.raises(ValueError, match="real numbers"):
        method(Z + 1j)


@pytest.mark.parametrize("name", WITH_A_SHAPE)
@pytest.mark.parametrize("shape", [(8, 7), (4, 16), (64,), (1, 8), (8, 8, 2, 2)])
def test_another_shape_is_refused(name, shape):
    with pytest.raises(ValueError, match="shape"):
        WITH_A_SHAPE[name](np.ones(shape))


@pytest.mark.parametrize("data, point", [((3,), ()), ((), (3,)), ((3,), (1,)), ((3,), (4,))])
@pytest.mark.parametrize("side", [8, 256])
def test_a_data_term_refuses_other_channels(data, point, side):
    f = mm.deblurring_problem(np.ones((side, side, *data)), mm.gaussian_psf(3, 1), 1e-3).f
    for method in f.value, f.gradient:
        with pytest.raises(ValueError, match="shape"):
            method(np.ones((side, side, *point)))


@pytest.mark.parametrize("method", [TV.value, L1.value, OPERATORS["gaussian"]])
def test_a_volume_is_not_taken_for_channels_in_silence(method):
    with pytest.warns(UserWarning, match="8 channels, not a volume"):
        method(np.ones((8, 8, 8)))


def test_the_pyramid_only_rearranges():
    for given in Z > 0, BYTES:
        arranged = W.pyramid(given)
        assert arranged.dtype == given.dtype
        assert sorted(arranged.flat) == sorted(given.flat)
    with pytest.raises(ValueError, match="shape"):
        W.pyramid(np.ones((8, 7)))
