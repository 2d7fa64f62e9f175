import numpy as np
import oracles
from numpy.testing import assert_allclose
from oracles import noise
from threadpoolctl import threadpool_limits

import mmfista_utils as mm


def test_threaded_kernel_is_right_and_independent_of_the_thread_count():
    x, psf = noise(700, 900), mm.gaussian_psf(6, 2)
    A = mm.blur_operator(psf, x.shape)
    with threadpool_limits(2):
        threaded = A(x)
    with threadpool_limits(1):
        assert np.array_equal(A(x), threaded)
    assert_allclose(threaded, oracles.blur(x, psf), atol=1e-13)


def test_memory_is_recycled_only_when_no_view_is_left():
    shape = (1500, 1500)
    A = mm.blur_operator([[4.0]], shape)
    corner = A(np.ones(shape))[:2, :2].T
    address = corner.ctypes.data
    assert A(np.zeros(shape)).ctypes.data != address and (corner == 4).all()
    del corner
    assert A(np.zeros(shape)).ctypes.data == address
