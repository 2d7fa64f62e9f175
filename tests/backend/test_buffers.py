"""Memory is used again, and given back."""

import subprocess
import sys

import numpy as np
import pytest

import mmfista_utils as mm

MEMORY = """
import gc, tracemalloc, numpy as np, mmfista_utils as mm
def run():
    z = np.random.default_rng(0).standard_normal((1024, 1024))
    problem = mm.deblurring_problem(z, mm.gaussian_psf(9, 2), 1e-3)
    {call}
run()  # the imports and the wavelet's matrices stay
tracemalloc.start()
run()
gc.collect()
print(*tracemalloc.get_traced_memory())
"""


def test_memory_is_recycled_only_when_no_view_is_left():
    shape = (1500, 1500)
    A = mm.blur_operator([[4.0]], shape)
    in_use = A(np.ones(shape))  # spares are kept only while some array of their size is
    corner = A(np.ones(shape))[:2, :2].T
    address = corner.ctypes.data
    assert A(np.zeros(shape)).ctypes.data != address and (corner == 4).all()
    del corner
    assert A(np.zeros(shape)).ctypes.data == address != in_use.ctypes.data


@pytest.mark.parametrize(
    "call", ["mm.solve(problem, max_iter=2)", "mm.mmfista(problem, z, max_iter=2)"]
)
def test_memory_is_given_back_with_the_problem(call):
    """In a fresh process, since another test's arrays would keep spares of their size alive."""
    output = subprocess.check_output([sys.executable, "-c", MEMORY.format(call=call)])
    held, peak = map(int, output.split())
    assert peak > 50e6 and held < 1e6
